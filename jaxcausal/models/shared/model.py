"""The shared random effect model: one unobserved trait moves both the treatment and the outcome."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxcausal.data import Formula, as_frame, check_design, check_varies, numeric, response
from jaxcausal.data.design import Design
from jaxcausal.data.types import Data, Late, Numbers
from jaxcausal.errors import DataError, SpecError, check_choice, check_number
from jaxcausal.models.common import switching
from jaxcausal.models.common.base import Model
from jaxcausal.models.common.instruments import fitted_means
from jaxcausal.models.common.instruments.checks import InstrumentChecks
from jaxcausal.models.common.simulation import Parameters, parameter_vector, simulate_rows
from jaxcausal.models.shared import structure as shared_structure
from jaxcausal.models.shared.results import SharedResult
from jaxcausal.priors import as_prior
from jaxcausal.priors.prior import GivenPrior
from jaxcausal.results.estimand import Estimand
from jaxcausal.results.fits import Estimate, Posterior
from jaxcausal.runtime.shapes import WIDTHS, is_padded
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.block import PROBABILITY, REAL, Labels
from jaxcausal_kernels.estimators.likelihood import Estimator
from jaxcausal_kernels.models.shared import effects
from jaxcausal_kernels.models.shared.likelihoods import Exact, Hierarchical, Pseudo
from jaxcausal_kernels.models.shared.model import Shared, shared_effect
from jaxcausal_kernels.models.shared.twostep import TwoStep

_ORDERS = {"hl1": 1, "hl2": 2}


class SharedEffectPosterior(SharedResult, Posterior):
    """What `SharedEffect.sample` returns."""

    model: "SharedEffect"


class SharedEffectEstimate(SharedResult, Estimate):
    """What `SharedEffect.fit` returns."""

    model: "SharedEffect"


class SharedEffect(
    InstrumentChecks[SharedEffectPosterior, SharedEffectEstimate], Model[SharedEffectPosterior, SharedEffectEstimate]
):
    """The shared random effect model of Alam, Noh and Lee (2013).

    With u ~ N(0, sigma_u^2) for each row, and G the link,

        Pr(D = 1 | u) = G(w'gamma + rho_u u),     y = x'beta + tau D + omega^D u + N(0, phi).

    Results report the reduced form, which the data identify: the marginal treatment coefficients, the sd
    `sigma` of the outcome's whole error, and its correlation `rho` with the treatment's latent index.
    `structural()` gives the parameters above, and `random_effects()` each row's u.

    Parameters
    ----------
    outcome
        A formula without the treatment. Its coefficient tau, the ATE, is added as `outcome[treatment's name]`.
    treatment
        A formula. Its variables that the outcome formula leaves out are the instruments.
    link
        "probit" or "logit".
    omega
        1, or "free" to let the gain from treatment vary with u.
    phi
        Fix the variance of the outcome's own noise, in the outcome's units squared; the paper takes 1. By
        default a probit needs none, and a logit or an h-likelihood takes a tenth of the residual variance
        of least squares, so that no estimate depends on the units.
    prior
        A `jc.priors.Prior`, or a dict of laws by parameter name.
    treated
        The level of the treatment that counts as treated, where that is not plain.
    missing
        The default policy for gaps: "drop" or "raise".

    Notes
    -----
    `treatment[...]` is gamma / sqrt(1 + c^2 rho_u^2 sigma_u^2), where c is 1 for the probit and 16 sqrt(3) / (15 pi)
    for the logit. Fits that fix phi add `normalised[sigma_u]`. The default phi allows a `rho` of up to about 0.95. A
    fixed phi truncates the prior to sigma^2 (1 - rho^2) > phi. It raises `phi_restricts` if it is above 3/4 of that
    bound, or if omega is free.

    - "ml" maximises the exact likelihood, which is a closed form for the probit and a quadrature for the logit.
    - "pl" holds the treatment coefficients at their own fit, and has Murphy and Topel's standard errors. It is
      approximate for the logit.
    - "hl1" and "hl2" take the dispersions from the adjusted profile h-likelihood of that order, and the coefficients
      from Laplace's approximation. They raise `laplace_error` if that is off by over one log unit, or is poor in each
      row.
    - "twostep" has a regression in each arm, and reports the untreated arm's coefficients and then the ATE. With omega
      = 1 it is not checked against two-stage least squares, since it keeps only the mean of its two selection terms.
    - "pooled" is the two-step with one regression. Both have sandwich errors.
    - "laplace" is the normal approximation to the posterior.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> model = jc.SharedEffect("lwage ~ age + black + south", "college ~ age + black + south + nearc4")
    >>> model.methods
    ('ml', 'pl', 'hl1', 'hl2', 'twostep', 'pooled', 'laplace')
    >>> fit = jc.load("shared.estimate.jcz")  # saved from an earlier fit
    >>> fit.structural().index[-3:].tolist()
    ['phi', 'sigma2_u', 'rho_u']
    """

    methods: ClassVar[tuple[str, ...]] = ("ml", "pl", "hl1", "hl2", "twostep", "pooled", "laplace")
    padded_engines: ClassVar[tuple[str, ...]] = (*Model.padded_engines, "pl", "hl1", "hl2", "twostep", "pooled")
    light_effects: ClassVar[bool] = True
    posterior_class, estimate_class = SharedEffectPosterior, SharedEffectEstimate

    def __init__(
        self,
        outcome: str,
        treatment: str,
        *,
        link: str = "probit",
        omega: int | str = 1,
        phi: float | None = None,
        prior: GivenPrior = None,
        treated: object = None,
        missing: str = "drop",
    ) -> None:
        if isinstance(outcome, list | tuple):
            raise SpecError("SharedEffect has one outcome equation for both arms. Give one formula, or use Roy.")
        if (name := Formula(treatment, "treatment").response) in Formula(outcome, "outcome").predictors:
            raise SpecError(f"{name!r} is on the right side of the outcome formula. Remove it: the model adds it.")
        self.outcomes, self.treatment = switching.formulas(outcome, treatment)
        check_choice("link", link, ["probit", "logit"])
        check_choice("omega", omega, [1, "free"])
        self.link, self.omega = link, "free" if omega == "free" else 1
        self.phi = None if phi is None else check_number("phi", phi)
        if self.phi is not None and self.phi < 0:
            raise SpecError(f"phi={phi!r} is not valid. It is a variance: give 0 or more, or leave it out.")
        self.prior, self.treated, self.missing = as_prior(prior), treated, self._check_missing(missing)
        if self.prior.zero_covariance:
            raise SpecError("zero_covariance contradicts a random effect that both outcomes share. Leave it out.")

    def options(self) -> dict[str, Any]:
        formulas = switching.formula_texts(self.outcomes, self.treatment)
        return formulas | {name: vars(self)[name] for name in ("link", "omega", "phi", "treated", "missing")}

    def variables(self) -> tuple[str, ...]:
        return (*self.outcomes[0].variables, *self.treatment.variables)

    def describe(self, design: Design) -> str:
        options = [self.link, *["free omega"] * (self.omega == "free")]
        options += [] if self.phi is None else [f"phi = {self.phi:g}"]
        contrast = switching.contrast(self.treatment, design)
        return f"a shared effect model ({', '.join(options)}): the effect of {contrast} on {self.outcomes[0].response}"

    def encode(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        design = switching.encode_switching(self.outcomes, self.treatment, self.treated, frame, weight)
        arrays, name = design.arrays, self.outcomes[0].response
        y = arrays["y"] = numeric(response(self.outcomes[0], frame))
        check_varies(y, name, "the data")
        if np.isin(y, (y.min(), y.max())).all():
            raise DataError(f"{name!r} takes only two values, but SharedEffect needs a continuous one. Use OrderedRoy.")
        if self.omega == "free":
            for arm, rows in enumerate(switching.ARMS):
                check_varies(y[arrays["d"] == arm], name, f"the {rows} rows")
        matrix = np.column_stack([arrays["x0"], arrays["d"], y])
        columns = [*design.codings["x0"].columns, self.treatment.response, name]
        try:
            check_design(matrix, columns, "the outcome equation")
        except DataError:
            check_design(matrix[:, :-1], columns[:-1], "the outcome equation")
            raise DataError(
                f"With {len(y)} rows, the outcome equation fits {name!r} exactly. "
                "Remove the terms that it was computed from, or add rows."
            ) from None
        if self.phi is not None:
            arrays["phi"] = np.full(len(y), self.phi)
        return design

    def findings(self, design: Design, parameters: np.ndarray) -> dict[str, str]:
        return super().findings(design, parameters) | switching.heap(design.arrays["y"], self.outcomes[0].response)

    def _fitted_means(self, design: Design, parameters: np.ndarray) -> fitted_means.Means:
        arms, named = len(self._by_arm("rho")), len(self.parameter_ranges(design))
        return fitted_means.shared(parameters, design.arrays, arms, self.link == "logit", named)

    def _answers_to_iv(self, design: Design, parameters: np.ndarray) -> bool:
        # With one omega the two-step reports only the average of its arms' selection terms, and so not its own means.
        return self.omega == "free" or not parameters[len(self.parameter_ranges(design)) :].any()

    def kernel(self, design: Design, with_prior: bool = True) -> Shared:
        explicit = self.phi is not None or design.labels.get("explicit", False)
        return shared_effect(
            switching.columns(design), self.link == "logit", self.omega == "free", explicit, is_padded(design)
        )

    def entries(self, design: Design, engine: str) -> list[str]:
        appended = [*(f"gap[{column}]" for column in design.codings["x0"].columns), "offset"]
        return super().entries(design, engine) + appended * (engine in ("twostep", "pooled"))

    def widths(self) -> tuple[int, ...]:
        return WIDTHS

    def labels(self, design: Design) -> Labels:
        return {"w": design.codings["w"].columns, "x": [*design.codings["x0"].columns, self.treatment.response]}

    def for_method(self, design: Design, method: str) -> Design:
        if method == "twostep":
            switching.check_arms(design, continuous=True)
        if method not in _ORDERS:
            return design
        arrays = design.arrays | {"order": np.full(len(design.arrays["y"]), float(_ORDERS[method]))}
        return dataclasses.replace(design, arrays=arrays, labels=design.labels | {"explicit": True})

    def _by_arm(self, name: str) -> list[str]:
        return [f"{name}0", f"{name}1"] if self.omega == "free" else [name]

    def estimator(self, method: str, design: Design) -> tuple[protocol.Model, Estimator]:
        if method == "laplace":
            return super().estimator(method, design)
        kernel = self.kernel(design)
        if method in _ORDERS:
            if self.phi == 0:
                raise SpecError('The h-likelihood needs phi above 0. Leave phi out, or use method="ml".')
            return kernel, Hierarchical(kernel)
        if method in ("ml", "pl"):
            return kernel, Exact(kernel) if method == "ml" else Pseudo(kernel)
        # A two-step estimate does not depend on phi, so it is spared the checks of that.
        return shared_effect(switching.columns(design), padded=is_padded(design)), TwoStep(
            kernel, separate=method == "twostep"
        )

    def _population(self, design: Design, data: Data | None) -> dict[str, np.ndarray] | None:
        return None if data is None else switching.population(design, self.treatment, data)

    def effects(self, design: Design, *, data: Data | None = None, late: Late | None = None) -> Estimand:
        """The ATE, and with `late=` the LATE. They differ only if omega is free, or for the `twostep` method."""
        population = self._population(design, data)
        if late is None:
            return Estimand(Shared.effects, (population,), ["ATE"])
        moved = switching.population(design, self.treatment, data, late)
        return Estimand(effects.local_effects, (population, moved), ["ATE", "LATE"])

    def marginal_effects(self, design: Design, points: Numbers | None, *, data: Data | None = None) -> Estimand:
        """The curve of `mte()`, which is flat unless omega is free."""
        index = switching.resistance_points(points)
        return Estimand(effects.marginal_effects, (self._population(design, data), index.to_numpy()), index)

    def predictions(self, design: Design) -> Estimand:
        return Estimand(effects.predictions, (), ["y0", "y1", "propensity", "effect"], [REAL, REAL, PROBABILITY, REAL])

    def selection(self, design: Design) -> Estimand:
        return Estimand(
            effects.selection_covariances, (), self._by_arm("covariance")[: self.kernel(design).correlations]
        )

    def simulate(self, data: Data, parameters: Parameters, seed: int = 0) -> pd.DataFrame:
        """Return `data` with a treatment (0 or 1) and an outcome that are drawn from the model.

        For an outcome `y`, the columns `y_0` and `y_1` hold both potential outcomes.

        Parameters
        ----------
        data
            A table of the covariates.
        parameters
            A result, whose estimates are used, or a value for each parameter's name.
        seed
            The seed of the draws.
        """
        frame = as_frame(data)
        design, arrays = switching.rows_to_simulate(self.outcomes, self.treatment, frame, parameters)
        values, kernel = parameter_vector(parameters, self.parameter_ranges(design)), self.kernel(design)
        if isinstance(parameters, Estimate) and parameters.method == "twostep":
            values = parameters.values
        if kernel.explicit:
            shared_structure.check_possible(kernel, values)
        rows, name = simulate_rows(kernel, values, arrays, seed), self.outcomes[0].response
        drawn = {self.treatment.response: rows["d"].astype(int), name: rows["y"]}
        return frame.assign(**drawn, **{f"{name}_{arm}": rows[f"y{arm}"] for arm in range(2)})
