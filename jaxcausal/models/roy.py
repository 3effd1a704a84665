"""The Roy model: a binary treatment that people choose, and a continuous outcome in each arm."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxcausal.data import as_frame, check_design, check_varies, complete_rows, numeric, response
from jaxcausal.data.design import Design
from jaxcausal.engine.sampling import Plan
from jaxcausal.errors import DataError, SpecError, check_choice, check_number
from jaxcausal.models import mixtures, switching
from jaxcausal.models.base import Model
from jaxcausal.models.simulation import parameter_vector, simulate_rows
from jaxcausal.priors import Beta, Gamma, Normal, as_prior
from jaxcausal.results.estimand import CORRELATION, POSITIVE, PROBABILITY, REAL, Estimand, Range
from jaxcausal.results.subjects import subject_effects
from jaxcausal_kernels import protocol
from jaxcausal_kernels.evidence.estimates import Ordinate
from jaxcausal_kernels.mcmc.hopping import Hopping
from jaxcausal_kernels.models.mixture import effects as mixture_effects
from jaxcausal_kernels.models.mixture import subjects as mixture_subjects
from jaxcausal_kernels.models.mixture.gibbs import Blocks
from jaxcausal_kernels.models.mixture.roy import Component, RoyMixture
from jaxcausal_kernels.models.mixture.search import MixtureLaplace, MixtureML
from jaxcausal_kernels.models.roy import effects, subjects
from jaxcausal_kernels.models.roy import model as kernels
from jaxcausal_kernels.models.roy.gibbs import Full, Reduced
from jaxcausal_kernels.models.roy.ordinate import reduced_ordinate
from jaxcausal_kernels.models.roy.prior import Choice, Covariances, Separate
from jaxcausal_kernels.models.roy.twostep import TwoStep
from jaxcausal_kernels.optimize.estimators import Estimator

_MOMENTS = ("covariance0", "covariance1", "variance0", "variance1")


class Roy(Model):
    """A switching regression: D = 1{w'gamma + u > 0}, y_d = x'beta_d + e_d, and rho_d = corr(u, e_d).

    Parameters
    ----------
    outcome
        A formula, or a pair of them: the untreated arm's, then the treated arm's.
    treatment
        A formula. Its variables that the outcome formula leaves out are the instruments.
    errors
        "normal"; "t", a multivariate t, whose `sigma` are scales rather than standard deviations; or
        "mixture", in which each row follows one of several normal models, each with all its own parameters.
    nu
        The degrees of freedom of t errors, above 1. They are estimated unless given.
    components
        Of a mixture: 2 (the default) to 5.
    common_slopes
        Let only the intercept differ between the arms.
    rho
        Fix the correlations at a number or a pair. 0 assumes no selection on unobservables.
    prior
        A `jc.priors.Prior`, or a dict of laws by parameter name.
    treated
        The level of the treatment that counts as treated, where that is not plain.
    missing
        The default policy for gaps: "drop" or "raise".

    Examples
    --------
    >>> import jaxcausal as jc
    >>> model = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
    >>> model.fit(jc.datasets.load("card")).modes["loglik"].round(3).tolist()[:2]
    [-3299.986, -3302.592]
    """

    methods: ClassVar[tuple[str, ...]] = ("ml", "twostep", "laplace")
    samplers: ClassVar[tuple[str, ...]] = (*Model.samplers, "reduced", "full")

    def __init__(
        self,
        outcome: str | Sequence[str],
        treatment: str,
        *,
        errors: str = "normal",
        nu: float | None = None,
        components: int | None = None,
        common_slopes: bool = False,
        rho: float | tuple[float, float] | None = None,
        prior: Any = None,
        treated: Any = None,
        missing: str = "drop",
    ) -> None:
        self.outcomes, self.treatment = switching.formulas(outcome, treatment)
        check_choice("errors", errors, ["normal", "t", "mixture"])
        check_choice("common_slopes", common_slopes, [False, True])
        if nu is not None and errors != "t":
            raise SpecError(f'nu={nu!r} has no meaning for {errors} errors. Add errors="t", or leave nu out.')
        if common_slopes and self.outcomes[0].text != self.outcomes[1].text:
            raise SpecError("common_slopes=True needs one outcome formula for both arms.")
        self.errors, self.nu = errors, None if nu is None else check_number("nu", nu, 1)
        self.components = mixtures.checked_components(errors, components)
        self.common_slopes, self.rho = bool(common_slopes), switching.fixed_correlations(rho)
        self.prior, self.treated, self.missing = as_prior(prior), treated, self._check_missing(missing)
        if self.prior.zero_covariance and self.rho is not None and np.square(self.rho).sum() >= 1:
            raise SpecError(f"rho={rho!r} is impossible under zero_covariance, which needs rho0^2 + rho1^2 < 1.")

    def options(self) -> dict[str, Any]:
        texts = [formula.text for formula in self.outcomes]
        plain = ("errors", "nu", "components", "common_slopes", "rho", "treated", "missing")
        formulas = {"outcome": texts[0] if texts[0] == texts[1] else texts, "treatment": self.treatment.text}
        return formulas | {name: getattr(self, name) for name in plain}

    def variables(self) -> tuple[str, ...]:
        return tuple(name for formula in (*self.outcomes, self.treatment) for name in formula.variables)

    def describe(self, design: Design) -> str:
        errors = f"t({self.nu:g})" if self.nu else self.errors
        errors = f"{self.components}-component {errors}" if self.components else errors
        control, treated = design.labels["treatment"]
        contrast = f"{self.treatment.response} ({treated!r} against {control!r})"
        return f"a Roy model with {errors} errors: the effect of {contrast} on {self.outcomes[0].response}"

    def encode(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        design = switching.encode_switching(self.outcomes, self.treatment, self.treated, frame, weight)
        arrays, name = design.arrays, self.outcomes[0].response
        arrays["y"] = numeric(response(self.outcomes[0], frame))
        for arm, rows in enumerate(switching.ARMS):
            check_varies(arrays["y"][arrays["d"] == arm], name, f"the {rows} rows")
        if np.isin(arrays["y"], (arrays["y"].min(), arrays["y"].max())).all():
            raise DataError(f"{name!r} takes only two values, but Roy models a continuous outcome. Use OrderedRoy.")
        if self.common_slopes:
            columns = [*design.codings["x0"].columns, self.treatment.response]
            check_design(np.column_stack([arrays["x0"], arrays["d"]]), columns, "the outcome equation")
        else:
            switching.check_arms(design, continuous=True)
        return design

    def kernel(self, design: Design, with_prior: bool = True) -> kernels.Roy | RoyMixture:
        single = self._single(design, with_prior)
        return RoyMixture(Component(**vars(single)), self.components) if self.components else single

    def _single(self, design: Design, with_prior: bool = True) -> kernels.Roy:
        """The kernel without a mixture."""
        w, x0, x1 = (design.codings[name].columns for name in ("w", "x0", "x1"))
        if self.common_slopes and x0[0] != "Intercept":
            raise SpecError("common_slopes=True needs an intercept in the outcome formula: it carries the effect.")
        disc = with_prior and self.prior.zero_covariance and self.rho is None
        return kernels.Roy((len(w), len(x0), len(x1)), self.errors == "t", self.nu, self.rho, self.common_slopes, disc)

    def parameter_ranges(self, design: Design) -> dict[str, Range]:
        ranges = self._single_ranges(design)
        return mixtures.ranges(ranges, self.components) if self.components else ranges

    def _single_ranges(self, design: Design) -> dict[str, Range]:
        ranges = dict.fromkeys(switching.coefficient_names(design), REAL) | {
            "sigma0": POSITIVE,
            "sigma1": POSITIVE,
        }
        if self.rho is None:
            ranges |= {"rho0": CORRELATION, "rho1": CORRELATION}
        if self.errors == "t" and self.nu is None:
            ranges["nu"] = (2.0, np.inf)
        return ranges

    def choice(self, design: Design) -> Any:
        prior, kernel = self.prior, self._single(design)
        others = [*_MOMENTS * (self.rho is None), *["weights"] * bool(self.components)]
        prior.check_names([*self._single_ranges(design), *others])
        # Under common slopes, one coefficient answers to a name in each arm.
        aliases: list[list[str]] = [[] for _ in range(kernel.coefficients)]
        positions = np.r_[: kernel.columns[0], kernel.columns[0] + np.concatenate(kernel.arm_index)]
        for position, name in zip(positions, switching.coefficient_names(design), strict=True):
            aliases[position].append(name)
        nu = prior.law("nu", "positive", Gamma(2.0, 0.1))
        single = Choice(prior.coefficients(aliases), self._error_prior(), nu)
        return mixtures.choice(prior, single) if self.components else single

    def _error_prior(self) -> Separate | Covariances:
        prior = self.prior
        named = set(prior.parameters) & {*_MOMENTS, "sigma0", "sigma1", "rho0", "rho1"}
        if named.isdisjoint(_MOMENTS):
            rho0, rho1 = (prior.law(name, "correlation", Beta(2.0, 2.0)) for name in ("rho0", "rho1"))
            return Separate((prior.law("sigma0", "scale"), prior.law("sigma1", "scale")), (rho0, rho1))
        if named != set(_MOMENTS):
            raise SpecError(f"Give priors to all of {', '.join(_MOMENTS)}, or else to sigmas and rhos alone.")
        laws = [prior.law(name, "real") for name in _MOMENTS]
        mean, sd = np.array([(law.mean, law.sd) for law in laws]).T
        return Covariances(Normal(mean[:2], sd[:2]), Normal(mean[2:], sd[2:]))

    def estimator(self, method: str, design: Design) -> tuple[protocol.Model, Estimator]:
        if self.components:
            if method == "twostep":
                raise SpecError('A mixture has no two-step estimate. Use method="ml", or sample().')
            mixture: Any = self.kernel(design, with_prior=method == "laplace")
            return mixture, (MixtureML if method == "ml" else MixtureLaplace)(mixture)
        if method != "twostep":
            return super().estimator(method, design)
        if self.rho is not None:
            raise SpecError('The two-step estimates the correlations that rho= fixes. Use method="ml".')
        if self.errors == "t" and (self.nu is None or self.nu <= 2):
            raise SpecError('The two-step needs a fixed nu above 2 for t errors. Give nu=, or use method="ml".')
        kernel = self._single(design, with_prior=False)
        return kernel, TwoStep(kernel)

    def plan(self, sampler: str, kernel: Any) -> Plan:
        blocks = {"reduced": Reduced, "full": Full}
        if sampler in blocks:
            block = blocks[sampler]
            return Plan(Blocks(kernel, block(kernel.component)) if self.components else block(kernel))
        if sampler == "auto" and self.components:
            return Plan(ladder=(Hopping(kernel),))
        return super().plan(sampler, kernel)

    def ordinate(self, kernel: Any) -> Ordinate | None:
        return None if self.components else reduced_ordinate

    @property
    def _effects(self) -> ModuleType:
        return mixture_effects if self.components else effects

    def effects(self, design: Design, *, data: Any = None, late: Any = None) -> Estimand:
        rows = switching.population(design, self.treatment, data, late)
        return Estimand(self._effects.average_effects, (rows,), ["ATE", "ATT", "ATU"] + ["LATE"] * (late is not None))

    def marginal_effects(self, design: Design, points: Any, *, data: Any = None) -> Estimand:
        index, rows = switching.resistance_points(points), switching.population(design, self.treatment, data)
        return Estimand(self._effects.marginal_effects, (rows, index.to_numpy()), index)

    def predictions(self, design: Design) -> Estimand:
        return Estimand(
            self._effects.predictions, (), ["y0", "y1", "propensity", "effect"], [REAL, REAL, PROBABILITY, REAL]
        )

    def selection(self, design: Design) -> Estimand:
        if self.rho is not None:
            return super().selection(design)
        return Estimand(self._effects.selection_covariances, (), _MOMENTS[:2] * (self.components or 1))

    def result_subject_effects(
        self,
        result: Any,
        *,
        correlation: float | None = None,
        partial_correlation: float | None = None,
        given: str | None = None,
        data: Any = None,
        quantiles: Any = (),
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The posterior law of each row's own effect y_1 - y_0: `estimate`, `se`, `lower`, `upper`, `pr_positive`.

        These depend on the correlation of the two outcomes, which no data can identify. Unless it is fixed, each
        column comes as `_min` and `_max` over its feasible range. `columns.name` states what was assumed.

        Parameters
        ----------
        correlation
            corr(y_0, y_1) given the covariates, within each component of a mixture. Draws whose rho0 and rho1
            rule it out are left out. A prior with `zero_covariance` sets it to 0 by default.
        partial_correlation
            The same given also the selection error. Any value from -1 to 1 suits every draw.
        given
            "outcome", the default, uses the row's treatment and observed outcome; "covariates" describes
            anyone with its covariates.
        data
            Other rows, which are known by their covariates alone.
        quantiles
            Probabilities. 0.5 adds the column `q50`.
        """
        if self.prior.zero_covariance and correlation is None and partial_correlation is None:
            correlation = 0
        draws = mixture_subjects if self.components else subjects
        return subject_effects(result, draws, correlation, partial_correlation, given, data, quantiles, level)

    def plot_subject_effects(self, result: Any, *, level: float = 0.95, ax: Any = None, **options: Any) -> np.ndarray:
        """Each row's effect and its Pr(y_1 > y_0), on two axes. `options` are those of `subject_effects`."""
        from jaxcausal.results.plots import subjects as plots  # Matplotlib is slow to import

        return plots.subjects(result, self.result_subject_effects(result, level=level, **options), level, ax)

    def simulate(self, data: Any, parameters: Any, seed: int = 0) -> pd.DataFrame:
        """The covariates of `data`, with a treatment (0 or 1) and an outcome drawn from the model.

        `parameters` is a result, whose estimates are used, or a value for each parameter's name. The
        new columns are named as the formulas' left sides. For an outcome `y`, the columns `y_0` and
        `y_1` hold both potential outcomes, and for a mixture `y_component` says which component the row is from.
        """
        frame = as_frame(data)
        predictors = [name for formula in (*self.outcomes, self.treatment) for name in formula.predictors]
        used, _ = complete_rows(frame, predictors, "raise")
        fitted = getattr(parameters, "design", None)
        if isinstance(fitted, Design):
            design, arrays = fitted, fitted.matrices(used)
        else:
            arrays, codings = switching.encode_covariates(self.outcomes, self.treatment, used)
            design, arrays = Design(arrays, codings, used), arrays | {"weight": np.ones(len(used))}
        values, kernel = parameter_vector(parameters, self.parameter_ranges(design)), self.kernel(design)
        for part in mixtures.checked_parts(kernel, values) if isinstance(kernel, RoyMixture) else [values]:
            self._check_possible(self._single(design), part)
        rows, name = simulate_rows(kernel, values, arrays, seed), self.outcomes[0].response
        drawn = {name: rows["y"], f"{name}_0": rows["y0"], f"{name}_1": rows["y1"]}
        drawn |= {f"{name}_component": rows["component"] + 1} if self.components else {}
        return frame.assign(**{self.treatment.response: rows["d"].astype(int)}, **drawn)

    @staticmethod
    def _check_possible(kernel: kernels.Roy, values: np.ndarray) -> None:
        _, beta0, beta1, rest = np.split(values, np.cumsum(kernel.columns))
        if kernel.common_slopes and not np.allclose(beta0[1:], beta1[1:]):
            raise SpecError("With common_slopes=True, give outcome0 and outcome1 the same slopes.")
        if kernel.disc and rest[2:4] @ rest[2:4] >= 1:
            raise SpecError("The prior's zero_covariance needs rho0^2 + rho1^2 < 1. Give smaller correlations.")
