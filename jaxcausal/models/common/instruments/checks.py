"""What every model with an instrument gains from two-stage least squares: tables, a confidence set and statuses."""

import re
from abc import abstractmethod

import numpy as np
import pandas as pd

from jaxcausal.data.design import Design
from jaxcausal.data.types import Numbers
from jaxcausal.engine.spec import E, P, Spec
from jaxcausal.errors import DataError, SpecError, checks_names
from jaxcausal.models.common.instruments.exclusion import against_direct_effect
from jaxcausal.models.common.instruments.fitted_means import Means
from jaxcausal.models.common.instruments.two_stage import TwoStage, clusters_of, counts_rows
from jaxcausal.models.common.refits import CORRELATIONS, Correlations, against_rho
from jaxcausal.models.common.units import outcome_step
from jaxcausal.results.anderson_rubin import AndersonRubin
from jaxcausal.results.estimate import EstimateTables
from jaxcausal.results.fits import Fitted
from jaxcausal.results.intervals import Columns, from_draws, wald
from jaxcausal.results.sensitivity import Sensitivity
from jaxcausal_kernels.design.checks import WEAK_INSTRUMENT_F

DISAGREEMENT = 3.0
"""Standard errors of the IV estimate. Under the model, the gap varies less than that estimate does."""
IGNORED = 0.5
"""Of the data's first stage. A smaller shortfall can come from the link alone."""
FEW_IN_AN_ARM, FEW_EFFECTIVE = 8, 5
"""Of the clusters that hold one arm, and of the effective number that carry the instrument."""
DRAWS = 1000
"""That the model's row of a posterior is computed from."""
STEP = 1e-4
"""Of the delta method's central differences, in standard errors."""


def two_stage(design: Design) -> TwoStage:
    """The instrument is the assignment if there is one, and else what the outcome formulas leave out."""
    covariates = sorted(name for name in design.arrays if re.fullmatch(r"x\d?", name))
    return TwoStage(design, covariates, "z" if "z" in design.arrays else "w")


def _instrumented(design: Design, what: str) -> TwoStage:
    stage = two_stage(design)
    if not stage.n_instruments:
        raise SpecError(
            f"{what} needs an instrument. Add to the treatment formula a variable that the outcome formula leaves out."
        )
    return stage


def _identifying(design: Design, what: str) -> TwoStage:
    stage = _instrumented(design, what)
    if not stage.moves_treatment:
        raise DataError("The instrument does not predict the treatment at all, so there is no IV estimate.")
    return stage


def is_plain_sample(design: Design) -> bool:
    """Whether the rows are independent and equally likely, as the kernels' checks of an instrument take them."""
    return clusters_of(design) is None and counts_rows(design)


def weakness(stage: TwoStage, code: str = "weak_instrument") -> dict[str, str]:
    """The status `code`, if the first stage is weak once clusters and sampling weights are allowed for."""
    if not stage.n_instruments or (strength := stage.first_stage_f()) >= WEAK_INSTRUMENT_F:
        return {}
    return {code: f"Allowing for the fit's clusters and weights, the first-stage F is {strength:.2g}."}


def few_clusters_in_an_arm(design: Design) -> dict[str, str]:
    """The status `few_clusters`, if a level of the treatment or of the assignment occurs in only a few of many."""
    if (clusters := clusters_of(design)) is None:
        return {}
    total = len(np.unique(clusters))
    for name, role in {"d": "treatment", "z": "assignment"}.items():
        for code, level in enumerate(design.labels.get(role, ())):
            count = len(np.unique(clusters[design.arrays[name] == code]))
            if count < min(FEW_IN_AN_ARM, total / 3):
                return {"few_clusters": f"The {role} is {level!r} in only {count} of the {total} clusters."}
    return {}


def _few_clusters_vary(design: Design, stage: TwoStage) -> dict[str, str]:
    if (clusters := clusters_of(design)) is None:
        return {}
    total, effective = len(np.unique(clusters)), stage.effective_clusters()
    if effective >= min(FEW_EFFECTIVE, total / 4):
        return {}
    return {"few_clusters": f"The instrument's variation comes from about {effective:.0f} of the {total} clusters."}


def iv_table(model_row: Columns, label: str, effect: float, se: float, level: float) -> pd.DataFrame:
    """The model's row, and the IV estimate under it."""
    iv_row = wald(np.array([effect]), np.array([[se]]), None, level)
    return pd.DataFrame({name: np.r_[model_row[name], iv_row[name]] for name in iv_row}, index=[label, "IV"])


class InstrumentChecks(Spec[P, E]):
    """A model that supplies its fitted means is compared with two-stage least squares in every fit.

    With clusters or sampling weights, `weak_instrument` is also raised if Montiel Olea and Pflueger's F is under 10.
    `few_clusters` is also raised if an arm occurs in under 8 clusters and under a third of them, or if the instrument's
    variation is worth under 5 equal clusters and under a quarter of them.
    """

    @abstractmethod
    def _fitted_means(self, design: Design, parameters: np.ndarray) -> Means:
        """E[y | x, z] and E[d | x, z] of the design's rows."""

    def _rho_is_fixed(self) -> bool:
        """Whether the user has assumed the selection, and so asked the model not to rely on the instrument."""
        return False

    def _answers_to_iv(self, design: Design, parameters: np.ndarray) -> bool:
        """Whether a gap between these parameters and the IV estimate is a fault."""
        return not self._rho_is_fixed()

    def anderson_rubin(self, design: Design) -> AndersonRubin:
        return _instrumented(design, "anderson_rubin()").anderson_rubin(outcome_step(design))

    def findings(self, design: Design, parameters: np.ndarray) -> dict[str, str]:
        stage, found = two_stage(design), {}
        if design.details.get("separation"):
            found["separation"] = design.details["separation"]
        if not self._rho_is_fixed():
            found |= _few_clusters_vary(design, stage)
            if not is_plain_sample(design):
                found |= weakness(stage, "few_compliers" if "z" in design.arrays else "weak_instrument")
        if stage.moves_treatment and self._answers_to_iv(design, parameters):
            with np.errstate(all="ignore"):
                found |= _disagreement(stage, self._fitted_means(design, parameters), outcome_step(design))
        return found | few_clusters_in_an_arm(design)


class InstrumentedResult(Fitted):
    """A result of a model that has an instrument."""

    model: InstrumentChecks

    def beside_iv(self, *, level: float = 0.95) -> pd.DataFrame:
        """The model's own value of what two-stage least squares (2SLS) estimates, and under it 2SLS itself.

        Let h be the first stage's fitted values, less their regression on the outcome's covariates. The row "IV" is
        sum(h y) / sum(h d). The row "model" is the same ratio with the model's E[y | x, z] and E[d | x, z] in place
        of y and d. Both average the effects of the people whom the instrument moves, so they agree when the model
        is right, however much the effect varies. An ordered outcome or treatment counts by its rank.

        2SLS uses the fit's weights, and its standard error is robust, or clustered if the fit is.

        Parameters
        ----------
        level
            The probability of the intervals.

        Notes
        -----
        Every fit makes this comparison, and a gap of over 3 standard errors raises `iv_disagrees`. So does a model that
        gives the instrument under half of its effect on the treatment, if that gap is over 3 standard errors too.

        The test has Anderson and Rubin's form, so a weak instrument raises no false alarm, but leaves it little power.
        With nine clusters or fewer it cannot reach 3 standard errors. A fit with `rho=` is not checked, since it is
        meant to try an assumption. A posterior is checked at its mean.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> model = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
        >>> model.fit(jc.datasets.load("card")).beside_iv().index.tolist()
        ['model', 'IV']
        """
        design = self.design
        stage, step = _identifying(design, "beside_iv()"), outcome_step(design)

        def values_at(vectors: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                return step * np.array([[stage.effect_on(*self.model._fitted_means(design, each))] for each in vectors])

        if not isinstance(self, EstimateTables):
            row = from_draws(values_at(self.thinned(DRAWS)), level)
        elif self.resamples is not None:
            row = from_draws(values_at(self.resamples), level) | {"estimate": values_at(self.values[None])[0]}
        else:
            above, below = (values_at(self.values + sign * STEP * self.factor.T) for sign in (1, -1))
            row = wald(values_at(self.values[None])[0], (above - below).T / (2 * STEP), None, level)
        return iv_table(row, "model", step * stage.effect, step * stage.se, level)

    @checks_names
    def sensitivity(  # type: ignore[override]
        self,
        *,
        direct_effect: Numbers | None = None,
        instrument: str | None = None,
        rho: Correlations | None = None,
        effect: str | None = None,
        level: float = 0.95,
    ) -> Sensitivity:
        """Return the effect against an instrument's direct effect on the outcome, or against the value of rho.

        If y = b d + g z + x'c + e, where z is an instrument, then b is estimated from y - g z (Conley, Hansen and
        Rossi 2012). The default is a table of that estimate, by two-stage least squares, over values of g that reach
        beyond the one that explains it away. A fit with no instrument gets a table over rho, from -0.8 to 0.8.

        Parameters
        ----------
        direct_effect
            Values of g, in units of the outcome for each unit of the instrument.
        instrument
            Which of several instruments has the direct effect. The default is the one that weighs most in the estimate.
        rho
            Values at which to fix the errors' correlation, in place of a direct effect. The model is fitted again at
            each. A number serves every arm, and a pair gives each arm its own.
        effect
            A row of `effects()`. With `rho` the default is the first. With a direct effect the default is "IV", and any
            other refits the model, which needs a continuous outcome.
        level
            The probability of the intervals.

        Notes
        -----
        Refits keep the weights, the clusters, and a posterior's prior, draws and seed. A two-step estimate is refitted
        by maximum likelihood, a bootstrap gives way to the sandwich, and a copula gives way to normal errors.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> fit = jc.load("roy.estimate.jcz")
        >>> fit.sensitivity(direct_effect=[0, 0.1]).table.index.tolist()
        [0.0, 0.1]
        """
        if direct_effect is None and instrument is None:
            if rho is None and "rho" in self.model.options() and not two_stage(self.design).n_instruments:
                rho = CORRELATIONS
            if rho is not None:
                return against_rho(self, rho, effect, level)
        elif rho is not None:
            raise SpecError("sensitivity() varies one assumption at a time. Give rho=, or the direct effect's options.")
        stage = _identifying(self.design, "The sensitivity to a direct effect")
        return against_direct_effect(self, stage, direct_effect, instrument, effect, level)


def _disagreement(stage: TwoStage, means: Means, step: float) -> dict[str, str]:
    def iv() -> str:
        return f"The IV estimate is {step * stage.effect:.4g} (se {step * stage.se:.3g})"

    if stage.distance(*means) > DISAGREEMENT:
        own = step * stage.effect_on(*means)
        return {"iv_disagrees": f"{iv()}, and the model's value of the same quantity is {own:.4g}."}
    # A model can match the IV estimate and yet all but ignore the instrument, to spend rho on the outcome's shape.
    share, distance = stage.first_stage_gap(means.treatment)
    if share < IGNORED and distance > DISAGREEMENT:
        moved = f"in the model the instrument moves the treatment only {share:.0%} as much as in the data"
        return {"iv_disagrees": f"{iv()}. Here the gap is in the first stage: {moved}."}
    return {}
