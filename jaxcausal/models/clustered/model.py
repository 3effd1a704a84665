"""The clustered Roy model: an ordinal treatment, a binary outcome, and cluster effects in every equation."""

import copy
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from jaxcausal.data import as_frame, complete_rows, groups
from jaxcausal.data.design import CLUSTER, Design
from jaxcausal.data.types import Data
from jaxcausal.engine.findings import FEW_CLUSTERS
from jaxcausal.engine.sampling import Plan
from jaxcausal.errors import DataError, SpecError, check_choice, check_count, check_number
from jaxcausal.models.clustered import clusters as coding
from jaxcausal.models.clustered import parameters as naming
from jaxcausal.models.clustered.results import ClusteredResult, cluster_index
from jaxcausal.models.common import switching, units
from jaxcausal.models.common.base import Model
from jaxcausal.models.common.instruments import fitted_means
from jaxcausal.models.common.instruments.checks import InstrumentChecks
from jaxcausal.models.common.simulation import Parameters, parameter_vector, simulate_rows
from jaxcausal.priors import as_prior
from jaxcausal.priors.prior import GivenPrior
from jaxcausal.priors.training import Laws
from jaxcausal.results.estimand import Estimand
from jaxcausal.results.fits import Estimate, Posterior
from jaxcausal.runtime.batches import Task, pad
from jaxcausal.runtime.shapes import is_padded
from jaxcausal_kernels.approx.integrated import IntegratedLaplace, IntegratedLikelihood
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.block import CORRELATION, PROBABILITY
from jaxcausal_kernels.core.layout import Choice
from jaxcausal_kernels.estimators.likelihood import Estimator
from jaxcausal_kernels.mcmc.hamiltonian import NUTS
from jaxcausal_kernels.models.clustered import effects
from jaxcausal_kernels.models.clustered.gibbs import Reduced
from jaxcausal_kernels.models.clustered.model import Clustered, Pooled, Probits

USUAL_POINTS, MOST_POINTS = 400, 20_000
"""Of a cluster's quadrature rule: what the default `nodes` aims at, and the limit."""


def _cov(arguments: Sequence[object], options: Mapping[str, object]) -> str:
    """The `cov` among the arguments that follow the data in a call of `fit`."""
    return str(arguments[1] if len(arguments) > 1 else options.get("cov", "hessian"))


class ClusteredRoyPosterior(ClusteredResult, Posterior):
    """What `ClusteredRoy.sample` returns."""

    model: "ClusteredRoy"


class ClusteredRoyEstimate(ClusteredResult, Estimate):
    """What `ClusteredRoy.fit` returns."""

    model: "ClusteredRoy"


class ClusteredRoy(
    InstrumentChecks[ClusteredRoyPosterior, ClusteredRoyEstimate], Model[ClusteredRoyPosterior, ClusteredRoyEstimate]
):
    """The model of Chib and Hamilton (2000) for people who choose a level of treatment within clusters.

    The treatment is an ordered probit in w'gamma + a + u. At level k the outcome is 1{x'beta_k + b_k + e_k > 0},
    and rho_k = corr(u, e_k). Each cluster has its own (a, b_0, b_1, ...), which are jointly normal.

    Parameters
    ----------
    outcome
        A formula with a binary left side, or a list with one for each treatment level from the lowest up.
    treatment
        A formula whose left side has two values, or is whole numbers or an ordered categorical. Its
        variables that the outcome formula leaves out are the instruments.
    cluster
        The column that says which cluster each row is in.
    cluster_effects
        False sets every cluster's effects to 0. `jc.compare` then says whether the data need them.
    rho
        Fix the correlations at a number, or at one for each level. 0 assumes that treatment is as good as
        random given the covariates and the cluster.
    integration, nodes
        How `fit` integrates the cluster effects out: by "laplace", or by adaptive "quadrature" with `nodes`
        points for each effect, which is slower but also accurate in small clusters. `fit` takes both too.
    prior
        A `jc.priors.Prior`, or a dict of laws by parameter name. The cutpoints take theirs through the width
        of an inner level, as `"gap[1]"`, or of all of them, as `"gaps"`. `"cluster_corr": Beta(a, a)` is LKJ(a).
        `jc.priors.chib_hamilton("ClusteredRoy")` is the paper's, with its Wishart law and uncorrelated outcomes.
    treated
        Of a treatment with two values, the higher one, where that is not plain.
    missing
        The default policy for gaps: "drop" or "raise".

    Notes
    -----
    Clusters may have any size, and may lack a level. An outcome of two numbers keeps its units. `predict()` takes a
    cluster that was not fitted as new. A posterior is on the `boundary` when most of it has a rho beyond 0.995 in size.
    With `cluster_effects=False`, robust errors are still clustered, and any laws of the effects go unused, so that both
    models can take one prior.

    **Priors.** By default each log gap is N(0, 1.5^2), each `cluster_sd[...]` is half-normal(1), and their correlations
    are LKJ(2). "rhos" names all the correlations. `"cluster_precision": Wishart(df, scale)` replaces the laws of the
    effects' sds and correlations. It gives very little probability to variances near 0, so look at `sample_prior`
    first. `zero_covariance` truncates the correlations to rho0^2 + rho1^2 + ... < 1.

    **Samplers.** "auto" runs "hmc", and then "nuts" if that mixed poorly. Their chains start around one mode. "reduced"
    is the paper's Algorithm 2, corrected. It needs cluster effects, and usually more than the default draws. Choosing
    "nuts" or "reduced" also runs "hmc", to check the result.

    **Estimates.** Quadrature has by default 7 nodes for two levels, 4 for three, and 3 for more. Effects in fitted
    clusters average over those clusters' conditional law, and their standard errors include its variance.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> model = jc.ClusteredRoy("home ~ age", "delay ~ age + C(weekday)", cluster="hospital")
    >>> model.methods
    ('ml', 'laplace')
    >>> fit = jc.load("clustered.estimate.jcz")  # saved from an earlier fit
    >>> fit.cluster_effects().index.names[1]
    'equation'
    """

    samplers: ClassVar[tuple[str, ...]] = ("auto", "hmc", "nuts", "reduced")
    rescales_weights: ClassVar[bool] = False
    _lacking: ClassVar[dict[str, str]] = dict.fromkeys(
        ("common_slopes", "common_errors"),
        "Each level of its treatment has its own equation and errors. For a binary treatment, use OrderedRoy with "
        "that option, and give cluster= to its fit() or sample().",
    )
    _sandwich = False  # whether the fit under way takes its errors from the spread between clusters
    posterior_class, estimate_class = ClusteredRoyPosterior, ClusteredRoyEstimate

    def __init__(
        self,
        outcome: str | Sequence[str],
        treatment: str,
        *,
        cluster: str,
        cluster_effects: bool = True,
        rho: float | Sequence[float] | None = None,
        integration: str = "laplace",
        nodes: int | None = None,
        prior: GivenPrior = None,
        treated: object = None,
        missing: str = "drop",
    ) -> None:
        texts: list[Any] = list(outcome) if isinstance(outcome, list | tuple) and outcome else [outcome]
        checked = [switching.formulas([texts[0], text], treatment) for text in texts]
        self.outcomes, self.treatment = tuple(pair[1] for pair, _ in checked), checked[0][1]
        self.outcome = self.outcomes[0]
        if not isinstance(cluster, str):
            raise SpecError(f'cluster={cluster!r} is not valid. Give the name of a column, as in cluster="school".')
        if cluster in super().variables():
            raise SpecError(
                f"{cluster!r} is the cluster, and is in a formula too. Remove it: its effects are built in."
            )
        if isinstance(rho, list | tuple | np.ndarray):
            rho = tuple(check_number("rho", each, -1, 1) for each in rho)
        elif rho is not None:
            rho = check_number("rho", rho, -1, 1)
        check_choice("cluster_effects", cluster_effects, [False, True])
        self.cluster, self.cluster_effects, self.rho = cluster, bool(cluster_effects), rho
        self._set_integration(integration, nodes)
        self.prior, self.treated, self.missing = as_prior(prior), treated, self._check_missing(missing)

    def _set_integration(self, integration: str, nodes: int | None) -> None:
        check_choice("integration", integration, ["laplace", "quadrature"])
        if nodes is not None and integration != "quadrature":
            raise SpecError(f'nodes={nodes!r} needs integration="quadrature". Add that, or leave nodes out.')
        self.integration, self.nodes = integration, None if nodes is None else check_count("nodes", nodes, 1)

    def _for_fit(self, integration: str | None, nodes: int | None, cov: str) -> Self:
        model = copy.copy(self)
        model._sandwich = cov != "hessian"
        model._set_integration(
            integration or self.integration, self.nodes if (integration, nodes) == (None, None) else nodes
        )
        return model

    def fit(
        self, data: Data, *arguments: Any, integration: str | None = None, nodes: int | None = None, **options: Any
    ) -> ClusteredRoyEstimate:
        """Compute a point estimate on `data`. The other `arguments` and `options` are those of every model's `fit`.

        `integration` and `nodes` replace the model's own for this call.

        The independent units are the model's clusters, so `cov="robust"` is clustered on them and the
        bootstrap resamples them. `cluster=` may name larger groups that contain them. `weights=` count
        repeated rows within a cluster, whatever `cov` is. Sampling weights are refused.
        """
        return Model.fit(self._for_fit(integration, nodes, _cov(arguments, options)), data, *arguments, **options)

    def fit_many(
        self,
        datasets: Iterable[Data],
        *arguments: Any,
        integration: str | None = None,
        nodes: int | None = None,
        **options: Any,
    ) -> list[ClusteredRoyEstimate]:
        """Call `fit` on each of the `datasets`, with these `arguments`, `integration`, `nodes` and `options`."""
        model = self._for_fit(integration, nodes, _cov(arguments, options))
        return Model.fit_many(model, datasets, *arguments, **options)

    def options(self) -> dict[str, Any]:
        plain = ("cluster", "cluster_effects", "rho", "integration", "nodes", "treated", "missing")
        texts = [outcome.text for outcome in self.outcomes]
        formulas = {"outcome": texts if len(texts) > 1 else texts[0], "treatment": self.treatment.text}
        return formulas | {name: vars(self)[name] for name in plain}

    def variables(self) -> tuple[str, ...]:
        return (*super().variables(), self.cluster)

    def describe(self, design: Design) -> str:
        levels = design.labels["treatment"]
        ordered = f"{self.treatment.response} ({switching.order(levels)})"
        treatment = switching.contrast(self.treatment, design) if len(levels) == 2 else ordered
        clusters = f"{len(design.labels['clusters']):,} clusters by {self.cluster}"
        return (
            f"a clustered Roy model ({clusters}{', without cluster effects' * (not self.cluster_effects)}): the "
            f"effect of {treatment} on {units.outcome_phrase(self.outcome.response, design)}"
        )

    def encode(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        return coding.encode_clustered(self.outcomes, self.treatment, self.cluster, self.treated, frame, weight)

    def for_sampling(self, design: Design) -> Design:
        if CLUSTER in design.arrays:
            raise SpecError(
                f"The posterior of ClusteredRoy already allows for the clusters of {self.cluster!r}, and has no "
                "sandwich for others. Leave cluster= out of sample(), or use fit(cluster=)."
            )
        return self.for_method(design, "sample")

    def for_method(self, design: Design, method: str) -> Design:
        if design.labels.get("weights") == "sampling":
            raise DataError(
                "ClusteredRoy takes weights only as counts of repeated rows, and these are sampling weights. Their "
                "scale would change how much each cluster seems to know of its own effects. Give whole numbers, "
                "leave them out, or use OrderedRoy with weights= and cluster=."
            )
        return dataclasses.replace(design, labels=design.labels | {"sandwich": True}) if self._sandwich else design

    def findings(self, design: Design, parameters: np.ndarray) -> dict[str, str]:
        found, count = super().findings(design, parameters), len(design.labels["clusters"])
        if design.labels.get("sandwich") and count < FEW_CLUSTERS:
            found["few_clusters"] = f"There are {count} clusters."
        return found

    def _rho_is_fixed(self) -> bool:
        return self.rho is not None

    def _fitted_means(self, design: Design, parameters: np.ndarray) -> fitted_means.Means:
        levels = len(design.labels["treatment"])
        outcomes = [design.arrays[key] for key in coding.outcome_keys(design.codings, levels)]
        return fitted_means.clustered(
            parameters, design.arrays["w"], outcomes, self._fixed_rho(levels), self.cluster_effects
        )

    def _fixed_rho(self, levels: int) -> tuple[float, ...] | None:
        rho = (self.rho,) * levels if isinstance(self.rho, float) else self.rho
        if rho is not None and len(rho) != levels:
            raise SpecError(f"rho={rho!r} has {len(rho)} values, but the treatment has {levels} levels. Give one each.")
        if rho is not None and self.prior.zero_covariance:
            naming.check_uncorrelated(np.array(rho))
        return rho

    def kernel(self, design: Design, with_prior: bool = True) -> Probits:
        levels, padded = len(design.labels["treatment"]), is_padded(design)
        keys = dict.fromkeys(["w", *coding.outcome_keys(design.codings, levels)])
        columns = tuple(len(design.codings[key].columns) for key in keys)
        clusters = coding.padded_clusters(len(design.labels["clusters"]), levels, coarse=padded)
        # The coordinates of a ball cannot be held one at a time.
        holdable, uncorrelated = padded and not self.prior.zero_covariance, with_prior and self.prior.zero_covariance
        form = columns, levels, clusters, None if holdable else self._fixed_rho(levels), padded, holdable, uncorrelated
        return Clustered(*form, free_root=not with_prior) if self.cluster_effects else Pooled(*form)

    def widths(self) -> tuple[int, ...]:
        return 8, 16, 32

    def task(self, design: Design, with_prior: bool = True) -> Task:
        task = super().task(design, with_prior)
        if CLUSTER not in task.rows:
            return task
        outer = coding.outer_clusters(design, self.kernel(design).clusters, self.cluster)
        return task._replace(rows={**task.rows, CLUSTER: outer})

    def choice(self, design: Design) -> Choice:
        return naming.choice(self.kernel(design), self.labels(design), self.prior)

    def _trained_laws(self, design: Design, draws: dict[str, np.ndarray], laws: Laws, inflation: float) -> Laws:
        vectors = np.column_stack(list(draws.values()))
        return naming.trained_laws(self.kernel(design), design, self.prior, vectors, laws, inflation)

    def estimator(self, method: str, design: Design) -> tuple[protocol.Model, Estimator]:
        kernel = self.kernel(design, with_prior=method == "laplace")
        if not isinstance(kernel, Clustered):
            return super().estimator(method, design)
        dimension, nodes = kernel.levels + 1, 1
        if self.integration == "quadrature":
            nodes = self.nodes or max(3, int(USUAL_POINTS ** (1 / dimension)))
        if nodes**dimension > MOST_POINTS:
            raise SpecError(
                f"Quadrature with {nodes} nodes for each of {dimension} effects needs {nodes**dimension:,} points, and "
                f'the limit is {MOST_POINTS:,}. Lower nodes=, or use integration="laplace" or sample().'
            )
        return kernel, (IntegratedLaplace if method == "laplace" else IntegratedLikelihood)(kernel, nodes)

    def plan(self, sampler: str, kernel: Any) -> Plan:
        if sampler in ("auto", "hmc"):
            return Plan(ladder=(NUTS(kernel),) * (sampler == "auto"))
        if sampler == "reduced" and not self.cluster_effects:
            raise SpecError('The sampler "reduced" is for the model with cluster effects. Use sampler="auto".')
        return Plan(NUTS(kernel) if sampler == "nuts" else Reduced(kernel))

    def effects(
        self, design: Design, *, data: Data | None = None, clusters: str = "sample", by: str | None = None
    ) -> Estimand:
        check_choice("clusters", clusters, ["sample", "new"])
        check_choice("by", by, [None, "cluster"])
        if by is not None and clusters == "new":
            raise SpecError('by="cluster" describes the clusters that were fitted. Leave clusters="new" out.')
        rows = coding.population(design, self.cluster, data, clusters == "new")
        names = [f"ATE[{pair}]" for pair in naming.contrasts(design)]
        if by is None:
            return units.in_units(Estimand(effects.average_effects, (pad(rows),), names), design, [True] * len(names))
        chosen = np.unique(rows["group"])
        index = cluster_index(design, self.cluster, chosen, names, "effect")
        estimand = Estimand(effects.effects_by_cluster, (pad(rows), chosen), index, [CORRELATION] * len(index))
        return units.in_units(estimand, design, [True] * len(index))

    def new_rows(self, design: Design, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        return design.matrices(frame) | {"group": coding.fitted_clusters(design, self.cluster, frame)}

    def predictions(self, design: Design) -> Estimand:
        count, pairs = len(design.labels["treatment"]), naming.contrasts(design)
        probabilities = [f"y{rank}" for rank in range(count)]
        probabilities += ["propensity"] if count == 2 else [f"propensity{rank}" for rank in range(1, count)]
        differences = ["effect"] if count == 2 else [f"effect[{pair}]" for pair in pairs]
        ranges = [PROBABILITY] * len(probabilities) + [CORRELATION] * len(differences)
        labels = probabilities + differences
        kinds = ([label.startswith(prefix) for label in labels] for prefix in ("effect", "y"))
        return units.in_units(Estimand(effects.predictions, (), labels, ranges), design, *kinds)

    def selection(self, design: Design) -> Estimand:
        if self.rho is not None:
            return super().selection(design)
        return Estimand(effects.selection_correlations, (), [f"rho{k}" for k in range(len(design.labels["treatment"]))])

    def simulate(self, data: Data, parameters: Parameters, seed: int = 0) -> pd.DataFrame:
        """Return `data` with treatments and outcomes that are drawn from the model, under fresh cluster effects.

        The treatment is its level's rank from 0. For an outcome `y`, the columns `y_0`, `y_1`, ... hold every potential
        outcome.

        Parameters
        ----------
        data
            A table of the covariates and the clusters.
        parameters
            A result, whose estimates are used, or a value for each parameter's name.
        seed
            The seed of the draws.
        """
        frame = as_frame(data)
        predictors = [name for formula in (*self.outcomes, self.treatment) for name in formula.predictors]
        used, _ = complete_rows(frame, [*predictors, self.cluster], "raise")
        group, labels = groups(used[self.cluster])
        design = coding.design_to_simulate(self.outcomes, self.treatment, used, parameters, labels)
        values, kernel = parameter_vector(parameters, self.parameter_ranges(design)), self.kernel(design)
        naming.check_possible(kernel, values)
        rows, name = simulate_rows(kernel, values, design.arrays | {"group": group}, seed), self.outcome.response
        outcomes = {name: rows["y"]} | {f"{name}_{rank}": column for rank, column in enumerate(rows["potential"].T)}
        drawn = {name: units.outcome_values(design, column.astype(int)) for name, column in outcomes.items()}
        return frame.assign(**{self.treatment.response: rows["d"].astype(int)}, **drawn)
