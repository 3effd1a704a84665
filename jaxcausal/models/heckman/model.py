"""Heckman's sample selection model: an outcome that is seen only in the rows that select themselves."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxcausal.data import as_frame, complete_rows
from jaxcausal.data.design import Design
from jaxcausal.data.types import Data, Numbers
from jaxcausal.errors import SpecError, check_number, checks_names
from jaxcausal.models.common import copulas, switching, units
from jaxcausal.models.common.base import Model
from jaxcausal.models.common.instruments import fitted_means
from jaxcausal.models.common.instruments.checks import InstrumentChecks, InstrumentedResult
from jaxcausal.models.common.refits import CORRELATIONS, against_rho
from jaxcausal.models.common.simulation import Parameters, given_names, parameter_vector, simulate_rows
from jaxcausal.models.heckman import table
from jaxcausal.priors import as_prior
from jaxcausal.priors.prior import GivenPrior
from jaxcausal.results.estimand import Estimand
from jaxcausal.results.fits import Estimate, Posterior
from jaxcausal.results.result import Result
from jaxcausal.results.sensitivity import Sensitivity
from jaxcausal.runtime.shapes import WIDTHS, is_padded
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.block import PROBABILITY, REAL
from jaxcausal_kernels.core.layout import Choice
from jaxcausal_kernels.estimators.likelihood import Estimator
from jaxcausal_kernels.models.selection import family
from jaxcausal_kernels.models.selection.copulas.dependence import copula
from jaxcausal_kernels.models.selection.dependence import Dependence
from jaxcausal_kernels.models.selection.heckman.model import EFFECTS, SampleSelection, heckman, one_arm
from jaxcausal_kernels.models.selection.heckman.twostep import Heckit


class HeckmanResult(InstrumentedResult):
    """What an estimate and a posterior of `Heckman` both report."""

    @checks_names
    def effects(self, *, level: float = 0.95, data: Data | None = None) -> pd.DataFrame:  # type: ignore[override]
        """Return the mean outcome of everyone, of the selected, and of the unselected had it been seen.

        For a binary outcome they are probabilities.

        Parameters
        ----------
        level
            The probability of the intervals.
        data
            Other rows to average over, such as a subgroup. By default they are the rows of the fit.
        """
        return super().effects(level=level, data=data)

    @checks_names
    def sensitivity(self, *, rho: Numbers | None = None, effect: str = "mean", level: float = 0.95) -> Sensitivity:  # type: ignore[override]
        """Return a row of `effects()` against the value of rho, with the model fitted again at each.

        Parameters
        ----------
        rho
            The values, by default from -0.8 to 0.8.
        effect
            The row.
        level
            The probability of the intervals.
        """
        return against_rho(self, CORRELATIONS if rho is None else rho, effect, level)


class HeckmanPosterior(HeckmanResult, Posterior):
    """What `Heckman.sample` returns."""

    model: "Heckman"


class HeckmanEstimate(HeckmanResult, Estimate):
    """What `Heckman.fit` returns."""

    model: "Heckman"


class Heckman(InstrumentChecks[HeckmanPosterior, HeckmanEstimate], Model[HeckmanPosterior, HeckmanEstimate]):
    """Heckman's (1979) model of an outcome that is seen only in some rows, as a wage is only for those who work.

        D = 1{w'gamma + u > 0},     y = x'beta + e,     y is seen where D = 1

    The error u has scale 1, e has scale sigma, and rho = corr(u, e) measures selection on unobservables. An outcome
    with two values is y = 1{x'beta + e > 0}, with sigma = 1 (Van de Ven and Van Praag 1981).

    Parameters
    ----------
    outcome
        A formula. Where a row is not selected, its outcome is ignored and may be missing.
    selection
        A formula for the column that says whose outcome is seen. Its variables that the outcome formula leaves out
        are the instruments.
    errors
        "normal", or "t", a bivariate t, whose `sigma` is a scale rather than a standard deviation.
    nu
        The degrees of freedom of t errors, above 1. They are estimated unless given.
    copula
        Join the normal errors by "gaussian", "frank", "clayton", "gumbel" or "joe", and estimate Kendall's `tau` in
        place of `rho`. The last three take a positive tau, as do their rotations such as "gumbel180". The rotations
        "gumbel90" and "gumbel270" take a negative one.
    rho
        Fix the correlation at this number. 0 assumes that the outcome is missing at random.
    prior
        A `jc.priors.Prior`, or a dict of laws by parameter name.
    selected
        The level of the selection column that counts as selected, where that is not plain.
    missing
        The default policy for gaps in other columns than the outcome: "drop" or "raise".

    Notes
    -----
    A selected row with no outcome is an error. An unselected row is kept if its only gaps are in covariates of the
    outcome formula alone, as in Stata. Nothing can be predicted for it, so `mean` and `mean[unselected]` are NaN, and
    `margins` needs `data=`. `predict()` gives `y`, `y_selected`, `y_unselected` and the `propensity` of being selected.

    "twostep" needs a continuous outcome. Its standard errors are Heckman's corrected ones. `cov="robust"` gives the
    sandwich of both steps, which does not rest on the model's variance. The priors and the limits of a copula are those
    of `Roy`.

    `beside_iv()` uses two-stage least squares of the outcome, counted as 0 where it is not seen, on being selected.
    That estimates the mean outcome of the people whom the instrument moves into selection. A binary outcome is measured
    from its lower value. The check runs if the selection formula has all the outcome formula's variables, unless a
    binary outcome has a copula.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> model = jc.Heckman(
    ...     "lwage ~ educ + exper + expersq", "inlf ~ educ + exper + expersq + nwifeinc + age + kidslt6 + kidsge6"
    ... )
    >>> round(model.fit(jc.datasets.load("mroz")).loglik, 3)
    -832.885
    """

    methods: ClassVar[tuple[str, ...]] = ("ml", "twostep", "laplace")
    padded_engines: ClassVar[tuple[str, ...]] = (*Model.padded_engines, "twostep")
    posterior_class, estimate_class = HeckmanPosterior, HeckmanEstimate

    def __init__(
        self,
        outcome: str,
        selection: str,
        *,
        errors: str = "normal",
        nu: float | None = None,
        copula: str | None = None,
        rho: float | None = None,
        prior: GivenPrior = None,
        selected: object = None,
        missing: str = "drop",
    ) -> None:
        self.outcome, self.treatment = table.formulas(outcome, selection)
        self.outcomes = (self.outcome,)
        self.errors, self.nu = errors, switching.checked_nu(errors, nu, ["normal", "t"])
        self.rho = None if rho is None else check_number("rho", rho, -1, 1)
        self.prior, self.selected, self.missing = as_prior(prior), selected, self._check_missing(missing)
        if self.prior.zero_covariance:
            raise SpecError("Heckman has one outcome, so zero_covariance has no meaning. Give a prior without it.")
        self.copula = copulas.checked(copula, 1, errors, rho, self.prior)

    def options(self) -> dict[str, Any]:
        plain = {name: vars(self)[name] for name in ("errors", "nu", "rho", "selected", "missing")}
        return {
            "outcome": self.outcome.text,
            "selection": self.treatment.text,
            "copula": copulas.option(self.copula),
        } | plain

    def describe(self, design: Design) -> str:
        errors, name = f"t({self.nu:g})" if self.nu else self.errors, self.outcome.response
        errors = copulas.phrase(self.copula) if self.copula else errors
        outcome = units.outcome_phrase(name, design) if _is_binary(design) else name
        seen = f"{int(design.arrays['d'].sum()):,} rows where {self.treatment.response} is"
        seen += f" {design.labels['treatment'][1]!r}"
        if "known" in design.arrays:
            seen += f"; {np.sum(design.arrays['known'] == 0):,} others lack a covariate of it, and so have no mean"
        return f"a Heckman model with {errors} errors: {outcome}, seen in the {seen}"

    def complete(self, frame: pd.DataFrame, columns: list[str], missing: str) -> tuple[pd.DataFrame, dict[str, int]]:
        # The weights and the clusters are listed after the model's own columns.
        others = columns[len(self.variables()) :]
        return table.complete(self.outcome, self.treatment, self.selected, frame, others, missing)

    def encode(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        return table.coded(self.outcome, self.treatment, self.selected, frame, weight)

    def findings(self, design: Design, parameters: np.ndarray) -> dict[str, str]:
        found = super().findings(design, parameters) | copulas.findings(design, parameters, self.copula, False)
        if not _is_binary(design):
            found |= switching.heap(design.arrays["y"][design.arrays["d"] > 0], self.outcome.response)
        return found

    def _rho_is_fixed(self) -> bool:
        return self.rho is not None

    def _answers_to_iv(self, design: Design, parameters: np.ndarray) -> bool:
        # A covariate that selection does not depend on may itself depend on selection, as tenure does on working.
        settled = set(self.outcome.predictors) <= set(self.treatment.predictors)
        return self.rho is None and settled and not (self.copula and _is_binary(design))

    def _fitted_means(self, design: Design, parameters: np.ndarray) -> fitted_means.Means:
        if "known" in design.arrays:
            raise SpecError("The model has no mean for rows that lack a covariate. Fit it without that covariate.")
        if self.copula:
            if _is_binary(design):
                raise SpecError("A copula with a binary outcome is not compared with an IV estimate. Leave copula out.")
            return fitted_means.heckman_copula(parameters, design.arrays, self.copula[0])
        return fitted_means.heckman(
            parameters, design.arrays, self.rho, self.errors == "t", self.nu, _is_binary(design)
        )

    def kernel(self, design: Design, with_prior: bool = True) -> SampleSelection:
        padded, rho = is_padded(design), None if self.rho is None else [self.rho]
        law: Dependence = one_arm(family.errors(self.errors == "t", self.nu, rho, holdable=padded))
        if self.copula:
            law = copula(self.copula, holdable=padded, binary=_is_binary(design))
        return heckman([len(design.codings[name].columns) for name in ("w", "x1")], law, _is_binary(design), padded)

    def choice(self, design: Design) -> Choice:
        return copulas.checked_choice(super().choice(design), self.copula)

    def widths(self) -> tuple[int, ...]:
        return WIDTHS

    def estimator(self, method: str, design: Design) -> tuple[protocol.Model, Estimator]:
        if method != "twostep":
            return super().estimator(method, design)
        copulas.refuse("The two-step", 'Use method="ml".', self.copula)
        if _is_binary(design):
            raise SpecError('The two-step is not consistent for a binary outcome. Use method="ml".')
        if self.rho is not None:
            raise SpecError('The two-step estimates the correlation that rho= fixes. Use method="ml".')
        if self.errors == "t" and (self.nu is None or self.nu <= 2):
            raise SpecError('The two-step needs a fixed nu above 2 for t errors. Give nu=, or use method="ml".')
        kernel = self.kernel(design)
        return kernel, Heckit(kernel, self.nu)

    def effects(self, design: Design, *, data: Data | None = None) -> Estimand:
        rows, ranges = switching.population(design, self.treatment, data), [_mean_range(design)] * 3
        return units.in_units(
            Estimand(SampleSelection.effects, (rows,), EFFECTS, ranges), design, [False] * 3, [True] * 3
        )

    def predictions(self, design: Design) -> Estimand:
        labels, ranges = ["y", "y_selected", "y_unselected", "propensity"], [*[_mean_range(design)] * 3, PROBABILITY]
        found = Estimand(SampleSelection.predictions, (), labels, ranges)
        return units.in_units(found, design, [False] * 4, [True, True, True, False])

    def selection(self, design: Design) -> Estimand:
        if self.rho is not None:
            return super().selection(design)
        return Estimand(SampleSelection.selection, (), ["rho"])

    def observed(self, design: Design) -> dict[str, np.ndarray]:
        seen = np.where(design.arrays["d"] > 0, design.arrays["y"], 0)
        kind = "discrete" if _is_binary(design) else "continuous"
        return {f"{kind} outcome of the selected": seen, "selection": design.arrays["d"]}

    def simulate(self, data: Data, parameters: Parameters, seed: int = 0) -> pd.DataFrame:
        """Return `data` with a selection (0 or 1) and an outcome that are drawn from the model.

        The new columns are named as the formulas' left sides. An outcome `y` is missing in the unselected rows, and
        the column `y_all` holds it for every row.

        Parameters
        ----------
        data
            A table of the covariates.
        parameters
            A result, whose estimates are used, or a value for each parameter's name. Without a `sigma`, the outcome
            is binary.
        seed
            The seed of the draws.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> values = {"selection[Intercept]": 0, "selection[z]": 1, "outcome[Intercept]": 2, "sigma": 1, "rho": 0.5}
        >>> jc.Heckman("y ~ 1", "seen ~ z").simulate({"z": [-9, 9]}, values)["y"].isna().tolist()
        [True, False]
        """
        frame, name = as_frame(data), self.outcome.response
        used, _ = complete_rows(frame, [*self.outcome.predictors, *self.treatment.predictors], "raise")
        if isinstance(parameters, Result):
            design, arrays = parameters.design, parameters.design.matrices(used)
        else:
            design = table.covariates(self.outcome, self.treatment, used)
            design.labels.update({} if "sigma" in given_names(parameters) else {"outcome": [0, 1]})
            arrays = design.arrays | {"weight": np.ones(len(used))}
        values = parameter_vector(parameters, self.parameter_ranges(design))
        rows = simulate_rows(self.kernel(design), values, arrays, seed)
        everyone = units.outcome_values(design, rows["y1"])
        drawn = {name: np.where(rows["d"] > 0, everyone, np.nan), f"{name}_all": everyone}
        return frame.assign(**{self.treatment.response: rows["d"].astype(int)}, **drawn)


def _is_binary(design: Design) -> bool:
    return "outcome" in design.labels


def _mean_range(design: Design) -> tuple[float, float]:
    return PROBABILITY if _is_binary(design) else REAL
