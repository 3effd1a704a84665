"""The methods and plots that a result of `ClusteredRoy` adds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcausal.data.design import Design
from jaxcausal.data.types import Data
from jaxcausal.errors import checks_names
from jaxcausal.models.clustered import parameters as naming
from jaxcausal.models.clustered import plots
from jaxcausal.models.common.instruments.checks import InstrumentedResult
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
        design = self.design
        chosen = np.arange(len(design.labels["clusters"]))
        index = cluster_index(design, self.model.options()["cluster"], chosen, naming.equations(design), "equation")
        return self.table(Estimand(effects.cluster_intercepts, (chosen,), index), level)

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
