"""The methods and plots that a result of `ClusteredRoy` adds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data.design import Design
from jaxcausal.data.types import Data, Numbers
from jaxcausal.errors import SpecError, check_choice, checks_names
from jaxcausal.models.clustered import parameters as naming
from jaxcausal.models.clustered import plots, subjects
from jaxcausal.models.common import subject_plots, units
from jaxcausal.models.common.instruments.checks import InstrumentedResult
from jaxcausal.models.common.subjects import Assumption, Rows, subject_effects
from jaxcausal.results.estimand import Estimand
from jaxcausal.results.plots import Plots
from jaxcausal.results.plots.axes import Panels
from jaxcausal_kernels.models.clustered import effects


def cluster_index(design: Design, cluster: str, chosen: np.ndarray, names: Sequence[str], kind: str) -> pd.MultiIndex:
    """The index of a table that has these names for each chosen cluster."""
    labels = [design.labels["clusters"][number] for number in chosen]
    return pd.MultiIndex.from_product([labels, names], names=[cluster, kind])


class ClusteredResult(InstrumentedResult):
    """What an estimate and a posterior of `ClusteredRoy` both report."""

    @checks_names
    def effects(  # type: ignore[override]
        self, *, level: float = 0.95, data: Data | None = None, clusters: str = "sample", by: str | None = None
    ) -> pd.DataFrame:
        """Return `ATE[b - a]`, the average of Pr(y_b = 1) - Pr(y_a = 1), for each pair of treatment levels.

        Parameters
        ----------
        level
            The probability of the intervals.
        data
            Other rows to average over, such as a subgroup. By default they are the rows of the fit.
        clusters
            "sample" keeps each row in its own cluster, and "new" puts it in a cluster that is drawn afresh.
        by
            "cluster" gives the effects within each cluster.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> fit = jc.load("clustered.estimate.jcz")
        >>> fit.effects().columns.tolist()
        ['estimate', 'se', 'lower', 'upper']
        """
        return super().effects(level=level, data=data, clusters=clusters, by=by)

    def cluster_effects(self, level: float = 0.95) -> pd.DataFrame:
        """Return each cluster's shift of each equation's intercept on the probit scale.

        The intervals have the probability `level`.
        """
        if not self.model.options()["cluster_effects"]:
            raise SpecError("This model has no cluster effects. Fit it with cluster_effects=True.")
        design = self.design
        chosen = np.arange(len(design.labels["clusters"]))
        index = cluster_index(design, self.model.options()["cluster"], chosen, naming.equations(design), "equation")
        return self.table(Estimand(effects.cluster_intercepts, (chosen,), index), level)

    def subject_effects(
        self,
        *,
        scale: str = "observed",
        correlation: float | None = None,
        partial_correlation: float | None = None,
        given: str | None = None,
        data: Data | None = None,
        rows: Rows | None = None,
        quantiles: Numbers = (),
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return the posterior mean, sd and interval of each row's own effects, and Pr(effect > 0).

        The table is indexed by the pair of levels, as in `.loc["1 - 0"]`, and then by the row. It depends on the
        correlations of the outcomes' errors, which no data can identify. Unless they are fixed, each column comes as
        `_min` and `_max` over their feasible values. `columns.name` states what was assumed.

        Parameters
        ----------
        scale
            "observed" gives y_k - y_j, which is -1, 0 or 1. "latent" gives z_k - z_j, where z_k = x'beta_k + b_k + e_k
            and y_k = 1{z_k > 0}, as Chib and Hamilton (2000) do. That takes every level's error to have the same sd.
        correlation
            corr(e_j, e_k), for every pair of levels. Draws whose rhos rule it out are left out. A prior with
            `zero_covariance` sets it to 0 by default.
        partial_correlation
            The same given also the selection error. With L levels, any value from -1 / (L - 1) to 1 suits every draw.
        given
            "outcome", the default, uses the row's treatment and observed outcome; "covariates" describes
            anyone with its covariates in its cluster.
        data
            Other rows, which are known by their covariates alone. A cluster that was not fitted counts as new.
        rows
            Labels from the table's index. Only those rows are computed.
        quantiles
            Probabilities. 0.5 adds the column `q50`.
        level
            The probability between `lower` and `upper`.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> post = jc.load("clustered.posterior.jcz")
        >>> post.subject_effects(scale="latent", partial_correlation=0, rows=[0, 1]).columns.tolist()
        ['estimate', 'se', 'lower', 'upper', 'pr_positive']
        """
        check_choice("scale", scale, ["observed", "latent"])
        design, assumption = self.design, Assumption(correlation, partial_correlation)
        step = units.outcome_step(design) if scale == "observed" else None
        model = subjects.of_levels(len(design.labels["treatment"]), naming.contrasts(design), step)
        return pd.concat(
            subject_effects(self, model, assumption, given, data, rows, quantiles, level), names=["effect"]
        )

    @property
    def plot(self) -> "ClusteredPlots":
        """The plots of every result, and those of this model."""
        return ClusteredPlots(self)


class ClusteredPlots(Plots):
    """The plots of a `ClusteredRoy` result."""

    _result: ClusteredResult

    def clusters(self, *, level: float = 0.95, ax: Panels = None, data: Data | None = None) -> np.ndarray:
        """Draw each cluster's effects in rank order, against their average.

        `level` and `data` are as for `effects()`. `ax` holds an axes for each pair of treatment levels.
        """
        return plots.by_cluster(self._result, level, ax, data)

    def subject_effects(
        self, *, kind: str = "ranked", level: float = 0.95, ax: Panels = None, **options: Any
    ) -> np.ndarray:
        """Draw the table of `subject_effects`, to which `level` and `options` are passed.

        Parameters
        ----------
        kind
            "ranked" draws each row's effect, and its probability of being positive, in rising order. "densities"
            draws the spread of the rows' posterior means, in all and within each arm. "boxes" draws the posterior of
            each of the `rows=`. The last two assume `partial_correlation=0` where nothing else is assumed.
        ax
            For each pair of treatment levels, two axes for "ranked", and otherwise one.
        """
        result = self._result
        if kind == "boxes":
            options.setdefault("scale", "latent")  # The quartiles of an effect that is -1, 0 or 1 say little.
        effects = naming.contrasts(result.design)
        return subject_plots.subjects(result, result.subject_effects, effects, kind, level, ax, options)
