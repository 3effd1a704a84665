"""The Roy model for an eligibility design: only those who were assigned may choose the treatment."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxcausal.data import as_frame, binary, check_design, complete_rows, level_guess, response
from jaxcausal.data.design import Design
from jaxcausal.data.origin import place
from jaxcausal.data.types import Data, Numbers
from jaxcausal.engine.sampling import Plan
from jaxcausal.errors import DataError, SpecError, check_choice
from jaxcausal.models.common import assignment as assigning
from jaxcausal.models.common import sharing, switching
from jaxcausal.models.common.base import Model
from jaxcausal.models.common.instruments import fitted_means
from jaxcausal.models.common.instruments.checks import is_plain_sample, weakness
from jaxcausal.models.common.instruments.two_stage import TwoStage
from jaxcausal.models.common.simulation import Parameters
from jaxcausal.models.eligibility.results import EligibilityResult
from jaxcausal.models.roy.model import Roy
from jaxcausal.priors import as_prior
from jaxcausal.priors.prior import GivenPrior
from jaxcausal.results.estimand import Estimand
from jaxcausal.results.fits import Estimate, Posterior
from jaxcausal.runtime.shapes import WIDTHS, is_padded
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.layout import Choice
from jaxcausal_kernels.evidence.estimates import Ordinate
from jaxcausal_kernels.mcmc.auto import Settings
from jaxcausal_kernels.models.selection import family
from jaxcausal_kernels.models.selection.continuous.priors import Regressions, with_errors_law
from jaxcausal_kernels.models.selection.eligibility import effects
from jaxcausal_kernels.models.selection.eligibility.gibbs import Gibbs, gibbs_ordinate
from jaxcausal_kernels.models.selection.eligibility.model import Eligibility

_REGRESSIONS = ("covariance0", "covariance1", "residual0", "residual1")
_ONLY_THE_ATE = "This concerns the ATE and rho1: the assignment alone identifies the ATT and the CACE."


class EligibilityRoyPosterior(EligibilityResult, Posterior):
    """What `EligibilityRoy.sample` returns."""

    model: "EligibilityRoy"


class EligibilityRoyEstimate(EligibilityResult, Estimate):
    """What `EligibilityRoy.fit` returns."""

    model: "EligibilityRoy"


class EligibilityRoy(
    assigning.OutcomeLaws[EligibilityRoyPosterior, EligibilityRoyEstimate],
    Model[EligibilityRoyPosterior, EligibilityRoyEstimate],
):
    """Chib and Jacobi's (2008) general-confounder model: D = z 1{w'gamma + u > 0} and y_d = x'beta_d + e_d.

    It assumes that the eligibility z is random and acts only through the treatment. Unlike
    `PrincipalStrata` it gives everyone a treated outcome, and so an ATE, which for those who would
    decline is an extrapolation.

    Parameters
    ----------
    outcome, treatment, errors, nu, common_slopes, common_errors, rho, treated, missing
        As for `Roy`, with "normal" or "t" errors. The treatment formula describes the choice of the eligible.
    assignment
        The column that says who was eligible.
    assigned
        Its level that counts as eligible, where that is not plain.
    prior
        As for `Roy`. In place of the sigmas and rhos it may name `covariance0` and `covariance1`
        (rho sigma) with `residual0` and `residual1` (sigma sqrt(1 - rho^2)), as the paper does.

    Notes
    -----
    A row that is treated without being eligible is refused. The ATT and the CACE are one effect: the first averages
    over the treated rows, and the second over all rows by their probability of compliance. The ATE needs an instrument
    in the treatment formula. With `common_errors` it needs none, because the untreated arm reveals the one rho. The
    sampler "gibbs" is the paper's, and takes neither common option.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> model = jc.EligibilityRoy("wage ~ age", "course ~ age + distance", assignment="won", errors="t")
    >>> model.methods
    ('ml', 'laplace')
    >>> fit = jc.load("eligibility.estimate.jcz")  # saved from an earlier fit
    >>> fit.quantile_effects([0.25, 0.75], among="compliers").index.tolist()
    [0.25, 0.75]
    """

    samplers: ClassVar[tuple[str, ...]] = (*Model.samplers, "gibbs")
    light_effects: ClassVar[bool] = True
    posterior_class, estimate_class = EligibilityRoyPosterior, EligibilityRoyEstimate

    def __init__(
        self,
        outcome: str | Sequence[str],
        treatment: str,
        assignment: str,
        *,
        errors: str = "normal",
        nu: float | None = None,
        common_slopes: bool = False,
        common_errors: bool = False,
        rho: float | tuple[float, float] | None = None,
        prior: GivenPrior = None,
        treated: object = None,
        assigned: object = None,
        missing: str = "drop",
    ) -> None:
        check_choice("errors", errors, ["normal", "t"])
        self.prior, self.missing = as_prior(prior), self._check_missing(missing)
        if self.prior.zero_covariance:
            raise SpecError("EligibilityRoy assumes nothing of corr(y0, y1). Give a prior with zero_covariance=False.")
        if self.prior.correlation is not None:
            raise SpecError("EligibilityRoy takes independent priors of its coefficients. Leave out the correlation.")
        laws = dict(self.prior.parameters)
        if "residual0" in laws or "residual1" in laws:
            sharing.refuse("Chib and Jacobi's prior", 'Give priors to "sigma" and "rho".', common_errors=common_errors)
            if rho is not None or laws.keys() & {*_REGRESSIONS, "sigma0", "sigma1", "rho0", "rho1"} != {*_REGRESSIONS}:
                raise SpecError(f"Give priors to all of {', '.join(_REGRESSIONS)}, and none to a sigma or a rho.")
            laws = {name: law for name, law in laws.items() if name not in _REGRESSIONS}
        # The Roy model with the same equations codes the table and names the parameters.
        inner = dataclasses.replace(self.prior, parameters=laws)
        self._roy = Roy(
            outcome,
            treatment,
            errors=errors,
            nu=nu,
            common_slopes=common_slopes,
            common_errors=common_errors,
            rho=rho,
            prior=inner,
            treated=treated,
        )
        self.outcomes, self.treatment, self.assigned = self._roy.outcomes, self._roy.treatment, assigned
        self.assignment = assigning.checked_column(assignment, [*self.outcomes, self.treatment])

    def options(self) -> dict[str, Any]:
        shared = self._roy.options()
        own = {"assignment": self.assignment, "assigned": self.assigned, "missing": self.missing}
        names = ("outcome", "treatment", "errors", "nu", "common_slopes", "common_errors", "rho", "treated")
        return {name: shared[name] for name in names} | own

    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self._roy.variables(), self.assignment)))

    def describe(self, design: Design) -> str:
        roy = self._roy.describe(design).replace("a Roy model", "an eligibility model", 1)
        return f"{roy}, {assigning.phrase(self.assignment, design)}"

    def encode(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        z, levels = assigning.coded(frame[self.assignment], self.assigned)
        d, _ = binary(response(self.treatment, frame), self._roy.treated)
        if (barred := d > z).any():
            raise DataError(
                f"{barred.sum()} rows are treated although {self.assignment!r} is {levels[0]!r}, so not eligible "
                f"(the first is {place(frame, int(barred.argmax()))}). EligibilityRoy has no such people: use "
                "PrincipalStrata, which calls them always-takers, or check the coding with assigned= and treated=."
            )
        if np.array_equal(d, z):
            raise DataError(
                f"Every eligible row is treated, so {self.treatment.response!r} is no choice. Use Unconfounded."
            )
        if frame[self.outcomes[0].left.variables[0]].nunique() == 2 and len(self.outcomes[0].left.variables) == 1:
            raise DataError(
                f"{self.outcomes[0].response!r} takes only two values. Use PrincipalStrata for a binary outcome."
            )
        design = self._roy.encode(frame, weight)
        check_design(
            design.arrays["w"][z > 0], design.codings["w"].columns, "the treatment equation among eligible rows"
        )
        design.arrays["z"], design.labels["assignment"] = z, levels
        switching.note(design, "level_guessed", level_guess(frame[self.assignment], self.assigned, "assigned"))
        design.details.update(no_instrument=_ONLY_THE_ATE, weak_instrument=_ONLY_THE_ATE)
        return design

    def findings(self, design: Design, parameters: np.ndarray) -> dict[str, str]:
        found = super().findings(design, parameters) | switching.heap(design.arrays["y"], self.outcomes[0].response)
        if not (self._rho_is_fixed() or self._roy.common_errors or is_plain_sample(design)):
            weak = weakness(TwoStage(design, ["x1"], "w", design.arrays["z"] > 0))
            found |= {code: f"{facts} {_ONLY_THE_ATE}" for code, facts in weak.items()}
        return found

    def _rho_is_fixed(self) -> bool:
        return self._roy.rho is not None

    def _fitted_means(self, design: Design, parameters: np.ndarray) -> fitted_means.Means:
        return self._roy._fitted_means(design, parameters)

    def kernel(self, design: Design, with_prior: bool = True) -> Eligibility:
        roy, padded = self._roy, is_padded(design)
        if roy.common_slopes:
            sharing.check_intercept(design)
        law = family.errors(roy.errors == "t", roy.nu, roy.rho, holdable=padded, common=roy.common_errors)
        return family.eligibility_roy(switching.columns(design), law, padded, roy.common_slopes)

    def widths(self) -> tuple[int, ...]:
        return WIDTHS

    def choice(self, design: Design) -> Choice:
        choice = self._roy.choice(design)
        if "residual0" not in self.prior.parameters:
            return choice
        laws = [self.prior.law(name, "real" if name.startswith("cov") else "scale") for name in _REGRESSIONS]
        return with_errors_law(choice, Regressions((laws[0], laws[1]), (laws[2], laws[3])))

    def settings(
        self, chains: int, draws: int, sampler: str = "auto", warmup: int | None = None, precision: str = "float64"
    ) -> Settings:
        if sampler == "gibbs":
            sharing.refuse('sampler="gibbs"', 'Use sampler="auto".', self._roy.common_slopes, self._roy.common_errors)
        if sampler == "gibbs" and self._roy.rho is not None:
            raise SpecError('sampler="gibbs" draws the correlations that rho= fixes. Use sampler="auto".')
        return super().settings(chains, draws, sampler, warmup, precision)

    def plan(self, sampler: str, kernel: Any) -> Plan:
        return Plan(Gibbs(kernel)) if sampler == "gibbs" else super().plan(sampler, kernel)

    def ordinate(self, kernel: protocol.Model) -> Ordinate | None:
        restricted = self._rho_is_fixed() or self._roy.common_slopes or self._roy.common_errors
        return None if restricted else gibbs_ordinate

    def effects(self, design: Design, *, data: Data | None = None) -> Estimand:
        """The ATE, the ATT and the CACE, over the rows of the fit or of `data`."""
        rows = switching.population(design, self.treatment, data)
        return Estimand(effects.average_effects, (rows,), ["ATE", "ATT", "CACE"])

    def marginal_effects(self, design: Design, points: Numbers | None, *, data: Data | None = None) -> Estimand:
        return self._roy.marginal_effects(design, points, data=data)

    def predictions(self, design: Design) -> Estimand:
        """The propensity is that of an eligible person: the probability of being a complier."""
        return self._roy.predictions(design)

    def selection(self, design: Design) -> Estimand:
        return self._roy.selection(design)

    def outcome_law(self, design: Design, among: str | None) -> assigning.Law:
        laws = {"everyone": effects.population_law, "compliers": effects.complier_law}
        check_choice("among", among or "everyone", laws)
        return laws[among or "everyone"], assigning.covariate_patterns(design), among or "everyone"

    def simulate(self, data: Data, parameters: Parameters, seed: int = 0) -> pd.DataFrame:
        """Draw as `Roy.simulate(data, parameters, seed)` does, with the treatment open only to the eligible rows."""
        frame = as_frame(data)
        z, _ = assigning.coded(complete_rows(frame, [self.assignment], "raise")[0][self.assignment], self.assigned)
        drawn, name = self._roy.simulate(frame, parameters, seed), self.outcomes[0].response
        d = drawn[self.treatment.response].to_numpy() * z.astype(int)
        return drawn.assign(**{self.treatment.response: d, name: np.where(d, drawn[f"{name}_1"], drawn[f"{name}_0"])})
