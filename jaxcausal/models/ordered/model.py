"""The ordered Roy model: a binary treatment that people choose, and ordered categories in each arm."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxcausal.data import as_frame, response
from jaxcausal.data.design import Design
from jaxcausal.data.merging import merged
from jaxcausal.data.types import Data, Late, Numbers
from jaxcausal.engine.sampling import Plan
from jaxcausal.errors import SpecError, check_choice
from jaxcausal.models.common import mixtures, sharing, switching, units
from jaxcausal.models.common.base import Model
from jaxcausal.models.common.instruments import fitted_means
from jaxcausal.models.common.instruments.checks import InstrumentChecks
from jaxcausal.models.common.simulation import Parameters, parameter_vector, simulate_rows
from jaxcausal.models.ordered import outcome as outcome_coding
from jaxcausal.models.ordered.priors import kernel_prior, partial_law
from jaxcausal.models.ordered.results import (
    BOUNDS,
    POPULATIONS,
    OrderedResult,
    distinct_population,
    event_labels,
    lattice,
)
from jaxcausal.priors import as_prior
from jaxcausal.priors.papers import COVARIANCE
from jaxcausal.priors.prior import GivenPrior
from jaxcausal.results.estimand import Estimand
from jaxcausal.results.fits import Estimate, Posterior
from jaxcausal.runtime.batches import pad
from jaxcausal.runtime.shapes import WIDTHS, is_padded
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.block import CORRELATION, PROBABILITY, REAL
from jaxcausal_kernels.core.layout import Choice
from jaxcausal_kernels.estimators.likelihood import Estimator
from jaxcausal_kernels.mcmc.darting import Darting
from jaxcausal_kernels.models.mixture.gibbs import Blocks
from jaxcausal_kernels.models.mixture.search import MixtureLaplace, MixtureML
from jaxcausal_kernels.models.selection import family
from jaxcausal_kernels.models.selection.model import Selection
from jaxcausal_kernels.models.selection.ordinal import effects, joint
from jaxcausal_kernels.models.selection.ordinal.gibbs import NandramChen, PaperNandramChen
from jaxcausal_kernels.models.selection.ordinal.mixture import OrderedMixture

_GIBBS = {sampler.name: sampler for sampler in (NandramChen, PaperNandramChen)}
STUDY_POINTS = 256
"""How many values of the selection error the rows share in a study's joint probabilities. Each gets at least one."""


class OrderedRoyPosterior(OrderedResult, Posterior):
    """What `OrderedRoy.sample` returns."""

    model: "OrderedRoy"


class OrderedRoyEstimate(OrderedResult, Estimate):
    """What `OrderedRoy.fit` returns."""

    model: "OrderedRoy"


class OrderedRoy(
    InstrumentChecks[OrderedRoyPosterior, OrderedRoyEstimate], Model[OrderedRoyPosterior, OrderedRoyEstimate]
):
    """The Roy model for an ordered outcome, as in Li and Tobias.

        D = 1{w'gamma + u > 0},     y_d = j  if  cut_d[j - 1] < x'beta_d + e_d <= cut_d[j]

    The errors have scale 1, and rho_d = corr(u, e_d). Each arm has its own cutpoints, of which the first is 0. A binary
    outcome is the case of two categories.

    Parameters
    ----------
    outcome
        A formula with an intercept, or a pair of them: the untreated arm's, then the treated arm's. Its left side
        holds whole numbers, booleans or an ordered categorical.
    treatment
        A formula. Its variables that the outcome formula leaves out are the instruments.
    errors
        "normal", "t", or "mixture": normals that differ in sigma_d and rho_d, with each Var e_d = 1 overall.
    nu
        The degrees of freedom of t errors, above 1. They are estimated unless given.
    components
        The number of components of a mixture, which is 2 unless given.
    own_coefficients
        Make each component of a mixture a whole model, with its own coefficients, cutpoints and correlations.
    common_slopes
        Give both arms one set of slopes and cutpoints, so that only the intercept differs.
    common_errors
        Give both arms one `rho`. With `common_slopes` too, a binary outcome follows Stata's recursive `biprobit`.
    rho
        Fix the correlations at a number or a pair. 0 assumes no selection on unobservables.
    prior
        A `jc.priors.Prior`, such as `jc.priors.li_tobias()`, or a dict of laws by parameter name. The cutpoints
        take theirs through the width of an inner category, as `"gap0[good]"`, or of all of them, as `"gaps"`.
    treated
        The level of the treatment that counts as treated, where that is not plain.
    missing
        The default policy for gaps: "drop" or "raise".

    Notes
    -----
    The outcome has at most 50 categories, and levels that no row has are dropped. `cut0[fair|good]` parts those two
    categories among the untreated. `predict()` gives the mean rank, and each category's probability as `p0[good]` and
    `p1[good]`. An outcome of two numbers keeps its units, except in effects with `by=`. With `common_slopes`, a
    category needs rows in one arm only.

    **Mixtures.** By default the components share their coefficients and cutpoints, and u is standard normal in each.
    With `own_coefficients`, the labels and effects are those of a mixture in `Roy`. That is wider than the paper's
    model, whose components share the ratios of their cutpoints. The data place a component's cutpoints only weakly, so
    expect slow sampling.

    **Priors.** By default each log gap is N(0, 1.5^2), the weights are Dirichlet(2, ...), and each orthonormal contrast
    of a mixture's log sigmas is N(0, 0.5^2). The correlation rho10 of the two outcomes is uniform within its bounds.
    `li_tobias()` gives every component of a mixture the same inverse Wishart law.

    **Samplers.** The default uses no latent variables, and merges equal rows. "nandram-chen" is the paper's Gibbs
    sampler, with a random walk for the cutpoints, whose `acceptance` it reports. "nandram-chen-paper" keeps the paper's
    proposal, which stalls in large samples. Both need three or more categories and free correlations. They and
    `li_tobias()` take neither common option.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> model = jc.OrderedRoy("health ~ 1", "trained ~ offer")
    >>> truth = {"treatment[Intercept]": -1, "treatment[offer]": 2, "outcome0[Intercept]": 0, "outcome1[Intercept]": 1}
    >>> truth |= {"cut0[fair|good]": 1, "cut1[fair|good]": 1, "rho0": 0.3, "rho1": 0.3}
    >>> people = model.simulate({"offer": [0, 1] * 50}, truth, categories=["poor", "fair", "good"])
    >>> people.columns.tolist()
    ['offer', 'trained', 'health', 'health_0', 'health_1']
    """

    samplers: ClassVar[tuple[str, ...]] = (*Model.samplers, *_GIBBS)
    posterior_class, estimate_class = OrderedRoyPosterior, OrderedRoyEstimate

    def __init__(
        self,
        outcome: str | Sequence[str],
        treatment: str,
        *,
        errors: str = "normal",
        nu: float | None = None,
        components: int | None = None,
        own_coefficients: bool = False,
        common_slopes: bool = False,
        common_errors: bool = False,
        rho: float | tuple[float, float] | None = None,
        prior: GivenPrior = None,
        treated: object = None,
        missing: str = "drop",
    ) -> None:
        self.outcomes, self.treatment = switching.formulas(outcome, treatment)
        self.errors, self.nu = errors, switching.checked_nu(errors, nu, ["normal", "t", "mixture"])
        self.components, self.rho = mixtures.checked_components(errors, components), switching.fixed_correlations(rho)
        self.prior, self.treated, self.missing = as_prior(prior), treated, self._check_missing(missing)
        self.common_slopes, self.common_errors = sharing.checked(common_slopes, common_errors, self.outcomes, self.rho)
        check_choice("own_coefficients", own_coefficients, [False, True])
        if own_coefficients and not self.components:
            raise SpecError('own_coefficients=True is for the components of a mixture. Add errors="mixture".')
        self.own_coefficients = bool(own_coefficients)
        if COVARIANCE in self.prior.parameters:
            sharing.refuse("li_tobias()", "Use the default prior.", self.common_slopes, self.common_errors)
        if self.prior.zero_covariance:
            raise SpecError("OrderedRoy leaves the outcomes' correlation free. Use a prior without zero_covariance.")
        if COVARIANCE in self.prior.parameters and self.rho is not None:
            raise SpecError("li_tobias() is a prior of the correlations that rho= fixes. Leave one of the two out.")

    def options(self) -> dict[str, Any]:
        law = ("errors", "nu", "components", "own_coefficients")
        plain = (*law, "common_slopes", "common_errors", "rho", "treated", "missing")
        return switching.formula_texts(self.outcomes, self.treatment) | {name: vars(self)[name] for name in plain}

    def describe(self, design: Design) -> str:
        errors = (
            f"t({self.nu:g})" if self.nu else f"{self.components}-normal mixture" if self.components else self.errors
        )
        errors = sharing.phrase(errors, self.common_slopes, self.common_errors)
        errors += ", and each component's own coefficients" * self.own_coefficients
        name, categories = self.outcomes[0].response, design.labels["outcome"]
        scale = f"the rank of {name} ({switching.order(categories)})"
        return (
            f"an ordered Roy model with {errors}: the effect of {switching.contrast(self.treatment, design)} "
            f"on {scale if len(categories) > 2 else units.outcome_phrase(name, design)}"
        )

    def encode(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        design = switching.encode_switching(self.outcomes, self.treatment, self.treated, frame, weight)
        outcome_coding.add_outcome(design, response(self.outcomes[0], frame))
        if self.common_slopes:
            outcome_coding.check_pooled(design, self.outcomes[0].response, self.treatment.response)
        else:
            switching.check_arms(design)
            outcome_coding.check_outcome(design, self.outcomes[0].response)
        return design

    def _rho_is_fixed(self) -> bool:
        return self.rho is not None

    def _fitted_means(self, design: Design, parameters: np.ndarray) -> fitted_means.Means:
        parameters, count = parameters[self.kernel(design).by_arm], self.components or 1
        law = design.arrays, len(design.labels["outcome"]), self.rho, self.errors == "t", self.nu
        if not self.own_coefficients:
            return fitted_means.ordered(parameters, *law, count)
        parts = [fitted_means.ordered(part, *law, 1) for part in parameters[:-count].reshape(count, -1)]
        return fitted_means.Means(*np.tensordot(parameters[-count:], parts, 1))

    def condensed(self, design: Design, sampler: str = "auto") -> Design:
        if sampler in _GIBBS:
            return design
        # A small saving would not repay the compilation of another shape.
        return dataclasses.replace(design, arrays=merged(design.arrays, 3 * design.n_obs // 4))

    def kernel(self, design: Design, with_prior: bool = True) -> Selection | OrderedMixture:
        if self.common_slopes:
            sharing.check_intercept(design)
        padded, categories, count = is_padded(design), len(design.labels["outcome"]), self.components or 1
        holdable = padded and not self.components
        law = family.errors(self.errors == "t", self.nu, self.rho, holdable=holdable, common=self.common_errors)
        make = family.ordered_mixture if self.own_coefficients else family.ordered_roy
        return make(switching.columns(design), categories, law, count, padded, self.common_slopes)

    def widths(self) -> tuple[int, ...]:
        return mixtures.WIDTHS if self.components else WIDTHS

    def observed(self, design: Design) -> dict[str, np.ndarray]:
        return {"discrete outcome": design.arrays["y"], "treatment": design.arrays["d"]}

    def choice(self, design: Design) -> Choice:
        return kernel_prior(self.prior, self.kernel(design), self.labels(design))

    def estimator(self, method: str, design: Design) -> tuple[protocol.Model, Estimator]:
        if isinstance(kernel := self.kernel(design), OrderedMixture):
            return kernel, (MixtureML if method == "ml" else MixtureLaplace)(kernel)
        return super().estimator(method, design)

    def plan(self, sampler: str, kernel: Any) -> Plan:
        if sampler == "auto" and self.components:
            return Plan(ladder=(Darting(kernel),))
        if sampler not in _GIBBS:
            return super().plan(sampler, kernel)
        sharing.refuse(f'sampler="{sampler}"', 'Use sampler="auto".', self.common_slopes, self.common_errors)
        single = kernel.component if self.own_coefficients else kernel
        if not single.outcome.gaps.size:
            raise SpecError(
                f'sampler="{sampler}" divides by the top cutpoint, which is 0 with two categories. Use sampler="auto".'
            )
        if self.rho is not None:
            raise SpecError(f'sampler="{sampler}" draws the correlations that rho= fixes. Use sampler="auto".')
        sweep = _GIBBS[sampler](single)
        return Plan(Blocks(kernel, sweep) if self.own_coefficients else sweep)

    def effects(
        self, design: Design, *, data: Data | None = None, late: Late | None = None, by: str = "rank"
    ) -> Estimand:
        contrasts, labels = outcome_coding.named_contrasts(design, [by], late is not None)
        return Estimand(
            effects.average_effects, (pad(distinct_population(design, self.treatment, data, late)), contrasts), labels
        )

    def studied(self, design: Design, options: Mapping[str, Any], wanted: Sequence[str], sampling: bool) -> Estimand:
        """Effects on every scale, the bounds on rho10, and for a posterior rho10 and the joint probabilities.

        A study names them as `ATE[3]`, `LATE[>=2]`, `rho10_min`, `rho10` and `treated[y1 > y0]`. The last kind needs
        the design's key `at`. An estimator with `cov="bootstrap"` reports only the rows of its `effects` option.
        """
        check_choice("by", options.get("by", "rank"), outcome_coding.SCALES)
        late = options.get("late") if any(name.startswith(("LATE", "compliers[")) for name in wanted) else None
        rows = distinct_population(design, self.treatment, options.get("data"), late)
        contrasts, labels = outcome_coding.named_contrasts(design, outcome_coding.SCALES, late is not None)
        drawn = sampling and any(name.startswith(("rho10", *POPULATIONS)) for name in wanted)
        compared = sampling and any(name.startswith(POPULATIONS) for name in wanted)
        law = partial_law(self.choice(design)) if drawn else None
        points = lattice(rows, rows["w"].sum(axis=1), STUDY_POINTS) if compared else None
        bounded = [*BOUNDS, *["rho10"] * drawn]
        events = list(event_labels(late)) if compared else []
        ranges = [REAL] * len(labels) + [CORRELATION] * len(bounded) + [PROBABILITY] * len(events)
        arguments = pad(rows), contrasts, law, points
        return Estimand(joint.everything, arguments, [*labels, *bounded, *events], ranges, random=drawn)

    def marginal_effects(
        self, design: Design, points: Numbers | None, *, data: Data | None = None, by: str = "rank"
    ) -> Estimand:
        contrasts, labels = outcome_coding.contrasts(design, by)
        index, rows = switching.resistance_points(points), distinct_population(design, self.treatment, data)
        arguments = pad(merged({name: rows[name] for name in ("x0", "x1", "weight")})), index.to_numpy(), contrasts
        index = index if by == "rank" else pd.MultiIndex.from_product([labels, index], names=[by, "p"])
        return Estimand(effects.marginal_effects, arguments, index)

    def predictions(self, design: Design) -> Estimand:
        categories = design.labels["outcome"]
        scores = np.array(design.labels.get("units", np.arange(len(categories)) + (len(categories) > 2)), float)
        labels = ["y0", "y1", "propensity", "effect", *(f"p{arm}[{label}]" for arm in (0, 1) for label in categories)]
        ranges = [(scores[0], scores[-1])] * 2 + [PROBABILITY, REAL] + [PROBABILITY] * 2 * len(categories)
        return Estimand(effects.predictions, (scores,), labels, ranges)

    def selection(self, design: Design) -> Estimand:
        names = [name for name in self.parameter_ranges(design) if name.startswith("rho")]
        return Estimand(effects.selection_correlations, (), names) if names else super().selection(design)

    def simulate(
        self, data: Data, parameters: Parameters, seed: int = 0, categories: Sequence[object] | None = None
    ) -> pd.DataFrame:
        """Return `data` with a treatment (0 or 1) and a category that are drawn from the model.

        For an outcome `y`, the columns `y_0` and `y_1` hold both potential outcomes. They are independent given the
        selection error. With `own_coefficients`, `y_component` says which component the row is from. The class has an
        example.

        Parameters
        ----------
        data
            A table of the covariates.
        parameters
            A result, whose estimates are used, or a value for each parameter's name.
        seed
            The seed of the draws.
        categories
            The outcome's values, lowest first. The default is the result's. Without a result it is 1, 2, ... for as
            many as the cutpoints (`cut0[2|3]`, ...) imply, or 0 and 1 if there are no cutpoints.
        """
        frame, copies = as_frame(data), self.components if self.components and self.own_coefficients else 1
        design, arrays = switching.rows_to_simulate(self.outcomes, self.treatment, frame, parameters)
        if "outcome" not in design.labels:
            labels = {"outcome": outcome_coding.simulated_categories(parameters, categories, copies)}
            design = dataclasses.replace(design, labels=labels)
        ranges = self.parameter_ranges(design)
        values = parameter_vector(parameters, ranges)
        outcome_coding.check_values(pd.Series(values, list(ranges)), self.components, copies)
        if self.common_slopes:
            for part in np.split(values[:-copies], copies) if self.own_coefficients else [values]:
                sharing.check_slopes(part, switching.columns(design))
        rows, name = simulate_rows(self.kernel(design), values, arrays, seed), self.outcomes[0].response
        keys = {name: "y", f"{name}_0": "y0", f"{name}_1": "y1"}
        drawn = {column: outcome_coding.decode(rows[key], design.labels["outcome"]) for column, key in keys.items()}
        drawn |= {f"{name}_component": rows["component"] + 1} if self.own_coefficients else {}
        return frame.assign(**{self.treatment.response: rows["d"].astype(int)}, **drawn)
