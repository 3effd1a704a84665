"""Local instrumental variables: the marginal treatment effect with no joint law of the errors."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NoReturn

import numpy as np
import pandas as pd

from jaxcausal.data import binary, check_varies, level_guess, numeric, response
from jaxcausal.data.design import Design
from jaxcausal.data.types import Data, Late, Numbers
from jaxcausal.errors import SpecError, check_number, suggestion
from jaxcausal.models.common import switching, units
from jaxcausal.models.common.base import Model
from jaxcausal.models.common.instruments.checks import InstrumentChecks, two_stage
from jaxcausal.models.common.instruments.fitted_means import Means
from jaxcausal.models.local_iv import support
from jaxcausal.models.local_iv.results import LocalIVEstimate, Policy
from jaxcausal.priors import Prior
from jaxcausal.results.estimand import Estimand
from jaxcausal.results.fits import Posterior
from jaxcausal.runtime.batches import Task, pad
from jaxcausal.runtime.shapes import CAPACITIES, WIDTHS, is_padded
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.block import PROBABILITY, REAL
from jaxcausal_kernels.design.checks import WEAK_INSTRUMENT_F
from jaxcausal_kernels.estimators.likelihood import Estimator
from jaxcausal_kernels.models.local_iv import effects
from jaxcausal_kernels.models.local_iv import model as kernels
from jaxcausal_kernels.models.local_iv.curve import EVERY_TERM, KNOTS, MAX_DEGREE, SPLINE

_NO_LIKELIHOOD = (
    "LocalIV assumes no law of the errors, so it has no likelihood, and no prior, posterior or marginal likelihood. "
    "Use fit(), or sample a Roy model."
)
_IV_GAP = "LocalIV has no law of the errors, so the form of an equation is at fault: add terms, or raise the degree."


class LocalIV(InstrumentChecks[Posterior, LocalIVEstimate], Model[Posterior, LocalIVEstimate]):
    """The marginal treatment effect by local instrumental variables (Heckman and Vytlacil 1999).

        P = Phi(w'gamma),     E[y | x, P] = x'beta_0 + P x'(beta_1 - beta_0) + K(P)

    A probit gives the propensity P, and least squares gives the rest. The slope in P is the marginal effect,
    MTE(x, p) = x'(beta_1 - beta_0) + k(p), where k = K' has mean 0. The errors may have any joint law that does not
    depend on the covariates or the instruments. Standard errors allow for the estimation of P.

    Parameters
    ----------
    outcome
        A formula with an intercept, or a pair of them: the untreated arm's, then the treated arm's.
    treatment
        A formula. Its variables that the outcome formula leaves out are the instruments.
    degree
        Of the polynomial k, from 0 to 6. The parameter `mte[p^j]` multiplies p^j - 1 / (j + 1). With "spline", k is a
        natural cubic spline, with four even knots that span most of the propensities.
    treated
        The level of the treatment that counts as treated, where that is not plain.
    missing
        The default policy for gaps: "drop" or "raise".

    Notes
    -----
    The spline's knots span 1.5 standard deviations on each side of the mean propensity, within its range. It is a line
    beyond them. A bootstrap repeats both steps, and keeps the knots.

    `few_instrument_values` is raised when the instruments take fewer values than the degree plus 2, or than 5 for the
    spline. The fit is refused if the covariates cannot make up for that. Here `iv_disagrees` points to a wrong formula,
    as when a covariate needs a square.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> model = jc.LocalIV("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
    >>> model.fit(jc.datasets.load("card")).support().loc["common"].round(1).tolist()
    [0.2, 0.6]
    """

    methods: ClassVar[tuple[str, ...]] = ("twostep",)
    samplers: ClassVar[tuple[str, ...]] = ()
    padded_engines: ClassVar[tuple[str, ...]] = methods
    light_effects: ClassVar[bool] = True
    posterior_class, estimate_class = Posterior, LocalIVEstimate

    def __init__(
        self,
        outcome: str | Sequence[str],
        treatment: str,
        *,
        degree: int | str = 2,
        treated: object = None,
        missing: str = "drop",
    ) -> None:
        self.outcomes, self.treatment = switching.formulas(outcome, treatment)
        whole = isinstance(degree, numbers.Integral) and not isinstance(degree, bool)
        if not (0 <= int(degree) <= MAX_DEGREE if whole else isinstance(degree, str) and degree == "spline"):
            raise SpecError(f'degree={degree!r} is not valid. Give a whole number from 0 to {MAX_DEGREE}, or "spline".')
        self.degree, self._terms = (int(degree), EVERY_TERM[: int(degree)]) if whole else (degree, SPLINE)
        self.prior, self.treated, self.missing = Prior(), treated, self._check_missing(missing)

    def options(self) -> dict[str, Any]:
        plain = {name: vars(self)[name] for name in ("degree", "treated", "missing")}
        return switching.formula_texts(self.outcomes, self.treatment) | plain

    def describe(self, design: Design) -> str:
        curve = "a spline MTE" if self.degree == "spline" else f"an MTE of degree {self.degree}"
        name = self.outcomes[0].response
        outcome = units.outcome_phrase(name, design) if "outcome" in design.labels else name
        return f"local IV with {curve}: the effect of {switching.contrast(self.treatment, design)} on {outcome}"

    def encode(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        design = switching.encode_switching(self.outcomes, self.treatment, self.treated, frame, weight)
        column = response(self.outcomes[0], frame)
        if column.dtype.kind not in "iuf" and column.nunique() == 2:
            design.arrays["y"], levels = binary(column)
            design.labels["outcome"] = list(levels)
            switching.note(design, "level_guessed", level_guess(column, None, None))
        else:
            design.arrays["y"] = numeric(column)
        check_varies(design.arrays["y"], self.outcomes[0].response, "the data")
        switching.check_arms(design)
        if any(design.codings[name].columns[0] != "Intercept" for name in ("x0", "x1")):
            raise SpecError("LocalIV needs an intercept in the outcome formula. Remove the 0 or -1.")
        if not two_stage(design).n_instruments:
            raise SpecError(
                "LocalIV needs an instrument. Add to the treatment formula a variable that the outcome formula "
                "leaves out."
            )
        switching.note(design, "few_instrument_values", support.few_values(design, len(self._terms)))
        return design

    def findings(self, design: Design, parameters: np.ndarray) -> dict[str, str]:
        found = super().findings(design, parameters) | support.extrapolation(design, parameters)
        if (strength := two_stage(design).first_stage_f()) < WEAK_INSTRUMENT_F:
            found.setdefault("weak_instrument", f"The first-stage F is {strength:.2g}.")
        if "iv_disagrees" in found:
            found["iv_disagrees"] += f" {_IV_GAP}"
        return found | {code: facts for code, facts in design.details.items() if code == "few_instrument_values"}

    def _fitted_means(self, design: Design, parameters: np.ndarray) -> Means:
        arrays, kernel = design.arrays, self.kernel(design)
        _, beta0, beta1, curve, knots = np.split(parameters, np.cumsum([*kernel.columns, kernel.curve.size]))
        p = support.propensity(arrays["w"], parameters)
        return Means(
            (1 - p) * (arrays["x0"] @ beta0) + p * (arrays["x1"] @ beta1) + kernel.curve.at(curve, p, knots), p
        )

    def observed(self, design: Design) -> dict[str, np.ndarray]:
        return {"continuous outcome": design.arrays["y"], "treatment": design.arrays["d"]}

    def kernel(self, design: Design, with_prior: bool = True) -> kernels.LocalIV:
        padded = is_padded(design)
        return kernels.LocalIV(switching.columns(design), EVERY_TERM if padded else self._terms, padded)

    def widths(self) -> tuple[int, ...]:
        return WIDTHS

    def entries(self, design: Design, engine: str) -> list[str]:
        return [*self.parameter_ranges(design), *(f"knot{number}" for number in range(KNOTS))]

    def task(self, design: Design, with_prior: bool = True) -> Task:
        """In a shape class the degree is data. The fit is so quick that all small tables share one length too."""
        rows = dict(super().task(design, False).rows)
        if is_padded(design):
            rows |= pad({name: rows[name] for name in design.arrays}, max(len(rows["weight"]), CAPACITIES[0]))
            rows["terms"] = np.isin(EVERY_TERM, self._terms)
        return Task(rows)

    def estimator(self, method: str, design: Design) -> tuple[protocol.Model, Estimator]:
        kernel = self.kernel(design)
        return kernel, kernels.TwoStep(kernel)

    def settings(self, *arguments: object, **options: object) -> NoReturn:
        raise SpecError(_NO_LIKELIHOOD)

    def _problem(self, design: Design) -> NoReturn:
        raise SpecError(_NO_LIKELIHOOD)

    def estimand(self, kind: str, design: Design, options: Mapping[str, Any]) -> Estimand:
        return super().estimand(kind, design, options)._replace(paddable=True)

    def effects(
        self,
        design: Design,
        *,
        data: Data | None = None,
        late: Late | None = None,
        policy: Policy | None = None,
        between: Sequence[float] | None = None,
    ) -> Estimand:
        rows = switching.population(design, self.treatment, data, late)
        if policy is not None:
            rows |= _under(policy, design, data, rows)
        labels = ["ATE", "ATT", "ATU"] + ["LATE"] * (late is not None) + ["PRTE"] * (policy is not None)
        return Estimand(effects.average_effects, (rows, _ends(between)), labels)

    def marginal_effects(self, design: Design, points: Numbers | None, *, data: Data | None = None) -> Estimand:
        index, rows = switching.resistance_points(points), switching.population(design, self.treatment, data)
        return Estimand(effects.marginal_effects, (rows, index.to_numpy()), index)

    def predictions(self, design: Design) -> Estimand:
        return Estimand(effects.predictions, (), ["y0", "y1", "propensity", "effect"], [REAL, REAL, PROBABILITY, REAL])


def _ends(between: Sequence[float] | None) -> np.ndarray:
    if between is None:
        return np.array([0.0, 1.0])
    ends = [check_number("between", end) for end in np.ravel(np.asarray(between, object))]
    if len(ends) != 2 or not 0 <= ends[0] < ends[1] <= 1:
        raise SpecError(f"between={ends} is not valid. Give two rising numbers from 0 to 1, as (0.2, 0.8).")
    return np.array(ends)


def _under(policy: Policy, design: Design, data: Data | None, rows: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The treatment design of these padded rows under a policy, and what it adds to their propensities."""
    w, coding, shift = rows["w"], design.codings["w"], 0.0
    if isinstance(policy, Mapping):
        for name in policy:
            if name not in (known := support.instruments(design)):
                raise SpecError(
                    f"policy= can change only an instrument, and {name!r} is none. {suggestion(name, known)}"
                )
        needed = [name for each in design.codings.values() for name in each.variables]
        frame = design.frame if data is None else design.population(data, needed)[0]
        try:
            frame = frame.assign(**policy)
        except ValueError as error:
            raise SpecError(f"policy= cannot be applied ({error}). Give one value, a Series or a function.") from None
        w = pad({"w": coding.matrix(frame), "weight": np.ones(len(frame))})["w"]
    elif isinstance(policy, numbers.Real):
        shift = check_number("policy", policy, -1, 1)
    else:
        raise SpecError(f'policy={policy!r} is not valid. Give a rise in the propensity, or new values, as {{"z": 1}}.')
    if not shift and np.allclose(w, rows["w"], rtol=1e-12, atol=0):
        raise SpecError("This policy= moves nobody. Give one that changes an instrument or the propensity.")
    return {"w_policy": w, "shift": np.full(len(w), shift)}
