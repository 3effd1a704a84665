"""Selection on observables: regression, weighting, matching, and Chib and Greenberg's Bayesian model."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxcausal.data import binary, check_design, check_varies, numeric, response
from jaxcausal.data.design import Design
from jaxcausal.errors import SpecError, check_choice, check_number
from jaxcausal.models import switching
from jaxcausal.models.base import Model
from jaxcausal.models.observables import overlap, terms
from jaxcausal.priors import Gamma, InverseGammaVariance, as_prior
from jaxcausal.results.estimand import POSITIVE, PROBABILITY, REAL, Estimand, Range
from jaxcausal_kernels import protocol
from jaxcausal_kernels.models.unconfounded import effects
from jaxcausal_kernels.models.unconfounded import model as kernels
from jaxcausal_kernels.models.unconfounded.equation import Equation
from jaxcausal_kernels.models.unconfounded.prior import Choice
from jaxcausal_kernels.models.unconfounded.weighting import LeastSquares, Weighting
from jaxcausal_kernels.optimize.estimators import Estimator

EFFECTS = ("ATE", "ATT", "ATU")
LINK_NU = 5.0
_LINKS = {"logit": "logistic", "probit": "normal", "t": "t"}
_SCALES = ("ends", "bends")


class Unconfounded(Model):
    """The effect of a binary treatment that is as good as random given the covariates.

    The treatment and each arm's outcome have an additive equation of their own.

    Parameters
    ----------
    outcome
        A formula, or a pair of them: the untreated arm's, then the treated arm's.
    treatment
        A formula. In either, `s(x, knots=15)` is a smooth function of x.
    link
        Of the treatment, and of a binary outcome: "logit", "probit" or "t". By default `fit` uses the
        logit and `sample` the t.
    errors
        Of a continuous outcome in `sample`: "normal" or "t". `fit` always uses least squares.
    nu
        The degrees of freedom of every t law, or a triple for the treatment and the two arms. Unless
        given, a t link has 5 and those of t errors are estimated.
    binary
        Whether to model the outcome through the link. By default one with two values is.
    trim
        In `fit`, leave out of the effects the rows whose propensity is within this of 0 or 1.
    prior
        A `jc.priors.Prior`, or a dict of laws by parameter name.
    treated
        The level of the treatment that counts as treated, where that is not plain.
    missing
        The default policy for gaps: "drop" or "raise".
    """

    methods: ClassVar[tuple[str, ...]] = ("aipw", "ols", "ipw", "nipw")

    def __init__(
        self,
        outcome: str | Sequence[str],
        treatment: str,
        *,
        link: str | None = None,
        errors: str = "normal",
        nu: float | Sequence[float | None] | None = None,
        binary: bool | None = None,
        trim: float = 0.0,
        prior: Any = None,
        treated: Any = None,
        missing: str = "drop",
    ) -> None:
        self.outcomes, self.treatment = switching.formulas(outcome, treatment)
        for formula in (*self.outcomes, self.treatment):
            terms.check_terms(formula)
        check_choice("link", link, [*_LINKS, None])
        check_choice("errors", errors, ["normal", "t"])
        check_choice("binary", binary, [None, False, True])
        if nu is not None and errors != "t" and link not in ("t", None):
            raise SpecError(f'nu={nu!r} has no meaning without a t law. Add errors="t" or link="t", or leave nu out.')
        self.link, self.errors, self.nu, self.binary = link, errors, _degrees(nu), binary
        self.trim = 0.0 if trim == 0 else check_number("trim", trim, 0, 0.5)
        self.prior, self.treated, self.missing = as_prior(prior), treated, self._check_missing(missing)

    def options(self) -> dict[str, Any]:
        texts = [formula.text for formula in self.outcomes]
        plain = ("link", "errors", "binary", "trim", "treated", "missing")
        return {
            "outcome": texts[0] if texts[0] == texts[1] else texts,
            "treatment": self.treatment.text,
            "nu": self.nu[0] if len(set(self.nu)) == 1 else list(self.nu),
        } | {name: getattr(self, name) for name in plain}

    def variables(self) -> tuple[str, ...]:
        return tuple(name for formula in (*self.outcomes, self.treatment) for name in formula.variables)

    def describe(self, design: Design) -> str:
        control, treated = design.labels["treatment"]
        contrast = f"{self.treatment.response} ({treated!r} against {control!r})"
        return f"selection on observables: the effect of {contrast} on {self.outcomes[0].response}"

    def encode(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        design = terms.encode_equations(self.outcomes, self.treatment, self.treated, frame, weight)
        column = response(self.outcomes[0], frame)
        y = numeric(column) if column.dtype.kind in "biuf" or column.nunique() > 2 else binary(column)[0]
        check_varies(y, self.outcomes[0].response, "the rows used")
        two_valued = np.isin(y, (y.min(), y.max())).all()
        design.labels["binary"] = bool(two_valued if self.binary is None else self.binary)
        if design.labels["binary"]:
            y, levels = binary(column)
            design.labels["outcome"] = list(levels)
        design.arrays["y"] = y
        switching.check_arms(terms.linear_part(design), continuous=not design.labels["binary"])
        return design

    def kernel(self, design: Design, with_prior: bool = True) -> kernels.Unconfounded:
        method = design.labels.get("method")
        link = _LINKS[self.link or ("logit" if method else "t")]
        equations = []
        for name, nu in zip(terms.EQUATIONS, self.nu, strict=True):
            is_binary = name == "w" or (design.labels["binary"] and method != "ols")
            law = link if is_binary else "normal" if method else self.errors
            nu = None if law != "t" else nu or (LINK_NU if is_binary else None)
            coding = design.codings[name]
            splines = tuple((spline.first, len(spline.knots) - 1) for spline in terms.splines(coding))
            equations.append(Equation(len(coding.columns), splines, is_binary, law, nu))
        return kernels.Unconfounded((equations[0], equations[1], equations[2]), estimated=bool(method))

    def parameter_ranges(self, design: Design) -> dict[str, Range]:
        kernel = self.kernel(design)
        ranges: dict[str, Range] = {}
        for (name, prefix), equation in zip(terms.EQUATIONS.items(), kernel.equations, strict=True):
            ranges |= {f"{prefix}[{column}]": REAL for column in design.codings[name].columns}
            if kernel.estimated:
                continue
            if not equation.binary:
                ranges[f"sigma{prefix[-1]}"] = POSITIVE
            if equation.free_nu:
                ranges[f"nu{prefix[-1]}"] = (2.0, np.inf)
            ranges |= dict.fromkeys(_scale_names(design, name), POSITIVE)
        return ranges | dict.fromkeys(EFFECTS * kernel.estimated, REAL)

    def choice(self, design: Design) -> tuple[Choice, ...]:
        prior, linear = self.prior, terms.linear_part(design)
        scales = [scale for name in terms.EQUATIONS for scale in _scale_names(design, name)]
        errors = ["sigma0", "sigma1", *["nu", "nu0", "nu1"] * (self.errors == "t")]
        prior.check_names([*switching.coefficient_names(linear), *scales, *_SCALES, *errors])
        choices = []
        for name, prefix in terms.EQUATIONS.items():
            named = prior.coefficients([[f"{prefix}[{column}]"] for column in linear.codings[name].columns])
            knots = tuple(spline.knots for spline in terms.splines(design.codings[name]))
            smoothing = tuple(
                self._smoothing(each, _SCALES[k % 2]) for k, each in enumerate(_scale_names(design, name))
            )
            nu = prior.law(f"nu{prefix[-1]}", "positive", prior.law("nu", "positive", Gamma(2.0, 0.1)))
            choices.append(Choice(named, knots, smoothing, prior.law(f"sigma{prefix[-1]}", "scale"), nu))
        return tuple(choices)

    def _smoothing(self, name: str, kind: str) -> InverseGammaVariance | None:
        law = self.prior.parameters.get(name, self.prior.parameters.get(kind))
        if law is not None and not isinstance(law, InverseGammaVariance):
            raise SpecError(f"{name!r} cannot have a {type(law).__name__} prior. Use InverseGammaVariance.")
        return law

    def estimator(self, method: str, design: Design) -> tuple[protocol.Model, Estimator]:
        """This also notes the method in the design, since the link and the reported parameters depend on it."""
        design.labels["method"] = method
        kernel = self.kernel(design)
        if method != "ols":
            return kernel, Weighting(kernel, self.trim, method)
        columns = design.codings["x0"].columns
        if self.outcomes[0] != self.outcomes[1] or columns[0] != "Intercept":
            raise SpecError('method="ols" needs one outcome formula for both arms, with an intercept.')
        regressors = np.column_stack([design.arrays["x0"], design.arrays["d"]])
        check_design(regressors, [*columns, self.treatment.response], "the outcome equation")
        return kernel, LeastSquares(kernel, self.trim)

    def findings(self, design: Design, parameters: np.ndarray) -> dict[str, str]:
        method = design.labels.get("method")
        scores = overlap.propensities(self.kernel(design).equations[0], design, parameters)
        sentences = overlap.extreme_scores(scores, self.trim if method else 0.0)
        if method in (None, "aipw"):
            sentences += overlap.empty_intervals(design)
        return {"poor_overlap": " ".join(sentences)} if sentences else {}

    def effects(self, design: Design, *, data: Any = None) -> Estimand:
        method = design.labels.get("method")
        if method and data is None:
            return Estimand(effects.estimated_effects, (), EFFECTS)
        if method not in (None, "ols", "aipw"):
            raise SpecError(f'method="{method}" gives effects for its own rows only. Fit it to those of data=.')
        return Estimand(kernels.Unconfounded.effects, (switching.population(design, self.treatment, data),), EFFECTS)

    def predictions(self, design: Design) -> Estimand:
        outcome = PROBABILITY if self.kernel(design).equations[1].binary else REAL
        labels = ["y0", "y1", "propensity", "effect"]
        return Estimand(effects.predictions, (), labels, [outcome, outcome, PROBABILITY, REAL])


def _degrees(nu: Any) -> tuple[float | None, ...]:
    """`nu=` for each equation."""
    each = list(nu) if isinstance(nu, list | tuple) and len(nu) == 3 else [nu] * 3
    return tuple(None if value is None else check_number("nu", value, 2) for value in each)


def _scale_names(design: Design, name: str) -> list[str]:
    splines = terms.splines(design.codings[name])
    return [f"{terms.EQUATIONS[name]}_{kind}[{spline.label}]" for spline in splines for kind in _SCALES]
