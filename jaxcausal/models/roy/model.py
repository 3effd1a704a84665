"""The Roy model: a binary treatment that people choose, and a continuous outcome in each arm."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxcausal.data import check_varies, numeric, response
from jaxcausal.data.design import Design
from jaxcausal.engine.sampling import Plan
from jaxcausal.errors import DataError, SpecError
from jaxcausal.models.common import copulas, mixtures, sharing, switching
from jaxcausal.models.common.base import Model
from jaxcausal.models.common.instruments import fitted_means
from jaxcausal.models.common.regimes import Regimes
from jaxcausal.models.roy.priors import MOMENTS, with_moments
from jaxcausal.models.roy.results import RoyResult
from jaxcausal.priors.prior import GivenPrior
from jaxcausal.results.fits import Estimate, Posterior
from jaxcausal.runtime.shapes import is_padded
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.layout import Choice
from jaxcausal_kernels.estimators.likelihood import Estimator
from jaxcausal_kernels.evidence.estimates import Ordinate
from jaxcausal_kernels.mcmc.darting import Darting
from jaxcausal_kernels.models.mixture.gibbs import Blocks
from jaxcausal_kernels.models.mixture.search import MixtureLaplace, MixtureML
from jaxcausal_kernels.models.selection import family
from jaxcausal_kernels.models.selection.continuous import effects
from jaxcausal_kernels.models.selection.continuous.gibbs import Full, Reduced
from jaxcausal_kernels.models.selection.continuous.ordinate import reduced_ordinate
from jaxcausal_kernels.models.selection.continuous.twostep import TwoStep
from jaxcausal_kernels.models.selection.copulas.dependence import copula
from jaxcausal_kernels.models.selection.mixtures import effects as mixture_effects
from jaxcausal_kernels.models.selection.mixtures.roy import RoyMixture
from jaxcausal_kernels.models.selection.model import Selection


class RoyPosterior(RoyResult, Posterior):
    """What `Roy.sample` returns."""

    model: "Roy"


class RoyEstimate(RoyResult, Estimate):
    """What `Roy.fit` returns."""

    model: "Roy"


class Roy(Regimes[RoyPosterior, RoyEstimate]):
    """The Roy model, or switching regression, for a binary treatment that people choose and a continuous outcome.

        D = 1{w'gamma + u > 0},     y_0 = x'beta_0 + e_0,     y_1 = x'beta_1 + e_1

    Only y_D is observed. The error u has scale 1, e_d has scale sigma_d, and rho_d = corr(u, e_d) measures selection on
    unobservables.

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
        The number of components of a mixture, from 2 (the default) to 5.
    copula
        Join the normal errors by "gaussian", "frank", "clayton", "gumbel" or "joe", and estimate Kendall's `tau` in
        place of `rho`. The last three take a positive tau, as do their rotations such as "gumbel180". The rotations
        "gumbel90" and "gumbel270" take a negative one. A pair gives each arm its own.
    common_slopes
        Let only the intercept differ between the arms.
    common_errors
        Give both arms one `sigma` and one `rho`. With `common_slopes` too, this is Stata's `etregress`.
    rho
        Fix the correlations at a number or a pair. 0 assumes no selection on unobservables.
    prior
        A `jc.priors.Prior`, or a dict of laws by parameter name.
    treated
        The level of the treatment that counts as treated, where that is not plain.
    missing
        The default policy for gaps: "drop" or "raise".

    Notes
    -----
    **Formulas.** The outcome cannot predict the treatment, even under another name, as `wage` is for `lwage`. In the
    same way, the treatment `I(educ > 12)` bars `educ` from the outcome formula. A part of the outcome may be a
    predictor, as `pre` is of `I(post - pre)`.

    **Parameters.** Fixed ones are not listed, and common slopes are listed under both arms. With `common_errors`,
    `rho=` takes one number, priors go by the names "sigma" and "rho", and Chib and Hamilton's prior and samplers are
    refused. Wald intervals are formed for log sigma and atanh rho, so they stay in range.

    **Methods.** "ml" climbs from a grid over both correlations. It is on the `boundary` when a correlation reaches
    0.9995 in size, or nu - 2 leaves the range from 1/500 to 500. A posterior is there when most of it has a correlation
    beyond 0.998. A second maximum within 4 log units of the best raises `multimodal`. "twostep" is Heckman's estimator,
    with the textbook formula for sigma and a sandwich over both steps. For t errors it needs a fixed `nu` above 2.

    **Mixtures.** `rho`, the common options and the prior apply to every component. The prior is named as for one
    component, and the "weights" are Dirichlet(2, ...) by default. Draws are relabelled to lie closest to each other,
    and the status judges only quantities that are free of the labels. In ATT, ATU and LATE, a component counts by its
    share of that group. The MTE's resistance is a rank within the component. The likelihood is unbounded, so "ml" keeps
    each sigma above 1% of the outcome's sd. There is no two-step. The samplers "nuts" and "tailored" stay at one mode.

    **Copulas.** They take no `errors`, `rho`, two-step, `subject_effects`, or prior and samplers of Chib and Hamilton.
    By default (1 + tau) / 2 is Beta(4.5, 4.5). That has the variance which the default prior of rho implies, so a Bayes
    factor against normal errors is fair. Any prior is truncated to the sign that the copula can take.

    A copula of one sign ends at a tau of 0 if the data have the other. If they do so by over 2.5 standard errors, `fit`
    and `sample` raise a `DataError`, and batches and studies give the status `wrong_sign`. Otherwise "ml" is on the
    `boundary`, and a posterior is sound. Since 0 is the edge of the range, the p-value of `selection_test()` is too
    large, by a factor of two if there is one tau.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> model = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
    >>> model.fit(jc.datasets.load("card")).modes["loglik"].round(3).tolist()[:2]
    [-3299.986, -3302.592]
    """

    methods: ClassVar[tuple[str, ...]] = ("ml", "twostep", "laplace")
    samplers: ClassVar[tuple[str, ...]] = (*Model.samplers, "reduced", "full")
    padded_engines: ClassVar[tuple[str, ...]] = (*Model.padded_engines, "twostep")
    light_effects: ClassVar[bool] = True
    posterior_class, estimate_class = RoyPosterior, RoyEstimate
    _own_options = ("errors", "nu", "components")

    def __init__(
        self,
        outcome: str | Sequence[str],
        treatment: str,
        *,
        errors: str = "normal",
        nu: float | None = None,
        components: int | None = None,
        copula: str | Sequence[str] | None = None,
        common_slopes: bool = False,
        common_errors: bool = False,
        rho: float | tuple[float, float] | None = None,
        prior: GivenPrior = None,
        treated: object = None,
        missing: str = "drop",
    ) -> None:
        super().__init__(outcome, treatment, common_slopes, common_errors, rho, prior, treated, missing)
        self.errors, self.nu = errors, switching.checked_nu(errors, nu, ["normal", "t", "mixture"])
        self.components = mixtures.checked_components(errors, components)
        self.copula = copulas.checked(copula, 2, errors, rho, self.prior, self.common_errors)
        if self.prior.zero_covariance or not self.prior.parameters.keys().isdisjoint(MOMENTS):
            remedy = 'Give priors to "sigma" and "rho", without zero_covariance.'
            sharing.refuse("Chib and Hamilton's prior", remedy, common_errors=self.common_errors)
        if self.prior.zero_covariance and self.rho is not None and np.square(self.rho).sum() >= 1:
            raise SpecError(f"rho={rho!r} is impossible under zero_covariance, which needs rho0^2 + rho1^2 < 1.")

    def options(self) -> dict[str, Any]:
        return super().options() | {"copula": copulas.option(self.copula)}

    def describe(self, design: Design) -> str:
        errors = f"t({self.nu:g})" if self.nu else self.errors
        errors = f"{self.components}-component {errors}" if self.components else errors
        errors = copulas.phrase(self.copula) if self.copula else errors
        errors = sharing.phrase(errors, self.common_slopes, self.common_errors)
        contrast = switching.contrast(self.treatment, design)
        return f"a Roy model with {errors}: the effect of {contrast} on {self.outcomes[0].response}"

    def encode(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        design = switching.encode_switching(self.outcomes, self.treatment, self.treated, frame, weight)
        arrays, name = design.arrays, self.outcomes[0].response
        arrays["y"] = numeric(response(self.outcomes[0], frame))
        for arm, rows in enumerate(switching.ARMS):
            check_varies(arrays["y"][arrays["d"] == arm], name, f"the {rows} rows")
        if np.isin(arrays["y"], (arrays["y"].min(), arrays["y"].max())).all():
            raise DataError(f"{name!r} takes only two values, but Roy models a continuous outcome. Use OrderedRoy.")
        if self.common_slopes:
            sharing.pooled(design, self.treatment.response)
        else:
            switching.check_arms(design, continuous=True)
        return design

    def findings(self, design: Design, parameters: np.ndarray) -> dict[str, str]:
        found = super().findings(design, parameters) | switching.heap(design.arrays["y"], self.outcomes[0].response)
        if self.copula:
            found |= copulas.findings(design, self._by_arm(design, parameters), self.copula, self.common_errors)
        return found

    def _by_arm(self, design: Design, parameters: np.ndarray) -> np.ndarray:
        """The vector with a scale and a correlation for each arm."""
        return parameters[self.kernel(design).by_arm] if self.common_errors else parameters

    def _fitted_means(self, design: Design, parameters: np.ndarray) -> fitted_means.Means:
        parameters = self._by_arm(design, parameters)
        if self.components:
            return fitted_means.roy_mixture(parameters, design.arrays, self.rho, self.components)
        if self.copula:
            return fitted_means.roy_copula(parameters, design.arrays, self.copula)
        return fitted_means.roy(parameters, design.arrays, self.rho, self.errors == "t", self.nu)

    def kernel(self, design: Design, with_prior: bool = True) -> Selection | RoyMixture:
        if self.common_slopes:
            sharing.check_intercept(design)
        padded, columns = is_padded(design), switching.columns(design)
        if self.copula:
            return family.roy(columns, copula(self.copula, self.common_errors, padded), self.common_slopes, padded)
        disc, holdable = with_prior and self.prior.zero_covariance, padded and not self.components
        law = family.errors(self.errors == "t", self.nu, self.rho, disc, holdable, self.common_errors)
        if self.components:
            return family.roy_mixture(columns, self.components, law, self.common_slopes, padded)
        return family.roy(columns, law, self.common_slopes, padded)

    def widths(self) -> tuple[int, ...]:
        return mixtures.WIDTHS if self.components else super().widths()

    def choice(self, design: Design) -> Choice:
        if self.copula:
            return copulas.checked_choice(super().choice(design), self.copula)
        kernel, others = self.kernel(design), [*MOMENTS * (self.rho is None), *["weights"] * bool(self.components)]
        single = kernel.component if isinstance(kernel, RoyMixture) else kernel
        choice = with_moments(self.prior.choice(single, self.labels(design), others), self.prior)
        return (
            kernel.mixed_choice(choice, self.prior.law("weights", "weights"))
            if isinstance(kernel, RoyMixture)
            else choice
        )

    def estimator(self, method: str, design: Design) -> tuple[protocol.Model, Estimator]:
        kernel = self.kernel(design, with_prior=method == "laplace")
        if isinstance(kernel, RoyMixture):
            if method == "twostep":
                raise SpecError('A mixture has no two-step estimate. Use method="ml", or sample().')
            return kernel, (MixtureML if method == "ml" else MixtureLaplace)(kernel)
        if method != "twostep":
            return super().estimator(method, design)
        copulas.refuse("The two-step", 'Use method="ml".', self.copula)
        if self.rho is not None:
            raise SpecError('The two-step estimates the correlations that rho= fixes. Use method="ml".')
        if self.errors == "t" and (self.nu is None or self.nu <= 2):
            raise SpecError('The two-step needs a fixed nu above 2 for t errors. Give nu=, or use method="ml".')
        assert isinstance(kernel, Selection)
        return kernel, TwoStep(kernel, self.nu)

    def plan(self, sampler: str, kernel: Any) -> Plan:
        blocks = {"reduced": Reduced, "full": Full}
        if sampler in blocks:
            copulas.refuse(f'sampler="{sampler}"', 'Use sampler="auto".', self.copula)
            sharing.refuse(f'sampler="{sampler}"', 'Use sampler="auto".', common_errors=self.common_errors)
            block = blocks[sampler]
            return Plan(Blocks(kernel, block(kernel.component)) if self.components else block(kernel))
        if sampler == "auto" and self.components:
            return Plan(ladder=(Darting(kernel),))
        return super().plan(sampler, kernel)

    def ordinate(self, kernel: protocol.Model) -> Ordinate | None:
        return None if self.components or self.common_errors or self.copula else reduced_ordinate

    @property
    def _effects(self) -> ModuleType:
        return mixture_effects if self.components else effects

    def _check_possible(self, design: Design, values: np.ndarray) -> None:
        kernel = self.kernel(design)
        for part in mixtures.checked_parts(kernel, values) if isinstance(kernel, RoyMixture) else [values]:
            super()._check_possible(design, part)
            rho = part[sum(switching.columns(design)) :][2:4]
            if self.prior.zero_covariance and self.rho is None and rho @ rho >= 1:
                raise SpecError("The prior's zero_covariance needs rho0^2 + rho1^2 < 1. Give smaller correlations.")
