"""Principal strata: a random assignment, which only the compliers follow."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxcausal.data import (
    as_frame,
    binary,
    check_design,
    check_varies,
    complete_rows,
    level_guess,
    numeric,
    response,
    separating_columns,
)
from jaxcausal.data.columns import listing
from jaxcausal.data.design import Design
from jaxcausal.data.types import Data
from jaxcausal.engine.sampling import Plan
from jaxcausal.errors import DataError, SpecError, check_choice
from jaxcausal.models.common import assignment as assigning
from jaxcausal.models.common import predictors, switching, units
from jaxcausal.models.common.base import Model
from jaxcausal.models.common.instruments import fitted_means
from jaxcausal.models.common.instruments.checks import is_plain_sample
from jaxcausal.models.common.separation import outcome_note
from jaxcausal.models.common.simulation import Parameters, given_names, parameter_vector, simulate_rows
from jaxcausal.models.strata import iv as strata_iv
from jaxcausal.models.strata.reports import StrataReports, StrataResult, distinct_rows
from jaxcausal.priors import as_prior
from jaxcausal.priors.prior import GivenPrior
from jaxcausal.results.fits import Estimate, Posterior
from jaxcausal.results.result import Result
from jaxcausal.runtime.shapes import is_padded
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.block import PADDING, REAL, Range
from jaxcausal_kernels.core.layout import Choice
from jaxcausal_kernels.estimators.likelihood import Estimator
from jaxcausal_kernels.evidence.estimates import Ordinate
from jaxcausal_kernels.mcmc.darting import Darting
from jaxcausal_kernels.models.strata import iv
from jaxcausal_kernels.models.strata.gibbs import Gibbs, gibbs_ordinate
from jaxcausal_kernels.models.strata.layout import OTHERS
from jaxcausal_kernels.models.strata.model import Strata
from jaxcausal_kernels.models.strata.prior import Shares

HEAP = 0.15
"""The share of rows at the outcome's floor or ceiling that counts as a heap. A rating scale often has a tenth."""


class PrincipalStrataPosterior(StrataResult, Posterior):
    """What `PrincipalStrata.sample` returns."""

    model: "PrincipalStrata"


class PrincipalStrataEstimate(StrataResult, Estimate):
    """What `PrincipalStrata.fit` returns."""

    model: "PrincipalStrata"


class PrincipalStrata(
    StrataReports[PrincipalStrataPosterior, PrincipalStrataEstimate],
    Model[PrincipalStrataPosterior, PrincipalStrataEstimate],
):
    """A mixture of compliers, never-takers and always-takers (Chib and Jacobi 2008; Chib and Greenberg 2010).

        y | type t, treatment d = x'beta_td + sigma_td e

    A person's type is not observed, and its probability depends on the covariates of the treatment formula. Compliers
    take the treatment if they are assigned to it, never-takers never do, and always-takers always do.

    It assumes that the assignment is random, that nobody defies it, and that it acts only through the treatment.

    Parameters
    ----------
    outcome
        A formula. Each type has its own equation, and compliers one for each treatment. An outcome
        with two values gets a probit.
    treatment
        A formula. Its left side is the treatment taken; its right side predicts the type.
    assignment
        The column that says who was assigned to the treatment.
    errors
        "normal", or "t", whose `sigma` are scales rather than standard deviations.
    nu
        The degrees of freedom of t errors, above 1. They are estimated unless given.
    types
        The types beside the compliers: "never_taker", "always_taker" or both. By default, those that the data show.
    prior
        A `jc.priors.Prior`, or a dict of laws by parameter name.
    treated, assigned
        The levels that count as treated and as assigned, where that is not plain.
    missing
        The default policy for gaps: "drop" or "raise".

    Notes
    -----
    The equations are `outcome0` and `outcome1` for the compliers, `outcome_never_taker` and `outcome_always_taker`.
    With two types, `treatment[...]` is the probit of being a complier. With three, `never_taker[...]` and
    `always_taker[...]` are logits against the compliers. An outcome of two numbers keeps its units.

    **Methods.** The likelihood is unbounded, so "ml" keeps each sigma above 0.001 of the outcome's sd. A fit on that
    floor, or with a probability of 0 or 1, is on the `boundary`. "laplace" uses the prior, and so serves a cell with
    too few rows for "ml", but it describes only one mode. "iv" is two-stage least squares with the outcome formula's
    covariates, and by default HC0 errors.

    **Status.** `few_compliers` means under 15% of the rows, or a first-stage F under 10. `heaped_outcome` needs 15% of
    the rows at the least or the greatest value, or 5% at a value that stands out.

    **Priors.** Without covariates, the types' "shares" are Dirichlet(1, ...) unless `jc.priors.Shares` is given.
    "sigmas" names every sigma that is not named itself.

    **Samplers.** "auto" proposes independently from a mixture at the modes. It adds HMC moves if the weights are
    uneven, or if a component has under 5 rows for each parameter. If that mixes poorly it turns to "gibbs", the papers'
    sampler, which is slow where compliers are few.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> trial = {"z": [0] * 4 + [1] * 4, "d": [0] * 5 + [1] * 3, "y": [1, 2, 3, 2, 1, 4, 5, 4]}
    >>> model = jc.PrincipalStrata("y ~ 1", "d ~ 1", assignment="z")
    >>> model.fit(trial, method="iv").effects()["estimate"].round(2).to_dict()
    {'CACE': 2.0, 'ITT': 1.5, 'share[complier]': 0.75, 'share[never_taker]': 0.25}
    """

    methods: ClassVar[tuple[str, ...]] = ("ml", "iv", "laplace")
    samplers: ClassVar[tuple[str, ...]] = ("auto", "tailored", "nuts", "gibbs")
    padded_engines: ClassVar[tuple[str, ...]] = (*Model.padded_engines, "iv", "gibbs")
    buffered_engines: ClassVar[tuple[str, ...]] = (*Model.buffered_engines, "gibbs")
    posterior_class, estimate_class = PrincipalStrataPosterior, PrincipalStrataEstimate

    def __init__(
        self,
        outcome: str,
        treatment: str,
        assignment: str,
        *,
        errors: str = "normal",
        nu: float | None = None,
        types: str | Sequence[str] | None = None,
        prior: GivenPrior = None,
        treated: object = None,
        assigned: object = None,
        missing: str = "drop",
    ) -> None:
        if isinstance(outcome, list | tuple):
            raise SpecError("PrincipalStrata takes one outcome formula, which serves every type.")
        self.outcomes, self.treatment = switching.formulas(outcome, treatment)
        self.assignment = assigning.checked_column(assignment, [self.outcomes[0], self.treatment])
        self.errors, self.nu = errors, switching.checked_nu(errors, nu, ["normal", "t"])
        self.types = None if types is None else _checked_types(types)
        self.prior, self.missing = as_prior(prior), self._check_missing(missing)
        self.treated, self.assigned = treated, assigned
        if self.prior.zero_covariance:
            raise SpecError("zero_covariance restricts the Roy model's correlations. PrincipalStrata has none.")

    def options(self) -> dict[str, Any]:
        plain = ("assignment", "errors", "nu", "types", "treated", "assigned", "missing")
        return switching.formula_texts(self.outcomes, self.treatment) | {name: vars(self)[name] for name in plain}

    def variables(self) -> tuple[str, ...]:
        return (*self.outcomes[0].variables, *self.treatment.variables, self.assignment)

    def describe(self, design: Design) -> str:
        effect = f"the effect of {switching.contrast(self.treatment, design)} on {self._outcome_phrase(design)}"
        effect += f" among compliers, {assigning.phrase(self.assignment, design)}"
        if strata_iv.is_method(design):
            return f"a trial with noncompliance: {effect}"
        errors = f"t({self.nu:g})" if self.nu else self.errors
        family = "a binary outcome" if "outcome" in design.labels else f"{errors} errors"
        return f"principal strata with {family}: {effect}\n{strata_iv.sentence(design)}"

    def _outcome_phrase(self, design: Design) -> str:
        name = self.outcomes[0].response
        if "outcome" not in design.labels or not np.isin(design.arrays["y"], (0, 1)).all():
            return name
        return units.outcome_phrase(name, design)

    def _covariates(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        """The designs and the assignment."""
        arrays, codings = switching.encode_covariates(self.outcomes, self.treatment, frame)
        z, levels = assigning.coded(frame[self.assignment], self.assigned)
        arrays = {"w": arrays["w"], "x": arrays["x0"], "z": z, "weight": weight}
        return Design(arrays, {"w": codings["w"], "x": codings["x0"]}, frame, {"assignment": levels})

    def encode(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        predictors.check_formulas(self.outcomes, self.treatment)
        design = self._covariates(frame, weight)
        arrays, labels = design.arrays, design.labels
        taken, outcome = response(self.treatment, frame), response(self.outcomes[0], frame)
        arrays["d"], levels = binary(taken, self.treated)
        arrays["y"] = self._outcome(outcome, labels)
        switching.note(design, "level_guessed", level_guess(taken, self.treated, "treated"))
        switching.note(design, "level_guessed", level_guess(frame[self.assignment], self.assigned, "assigned"))
        switching.note(design, "level_guessed", level_guess(outcome, None, None))
        rows = distinct_rows(design)
        check_design(rows["w"], design.codings["w"].columns, "the treatment formula")
        columns = [*design.codings["x"].columns, self.assignment]
        check_design(np.column_stack([rows["x"], rows["z"]]), columns, "the outcome equation")
        labels |= {"treatment": list(levels), "types": self._others(rows)}
        strata_iv.check_intercept(rows["x"])
        predictors.check_columns(self.outcomes[0], design)
        _note_separation(design, rows)
        return strata_iv.with_estimate(design, self.assignment)

    def _outcome(self, column: pd.Series, labels: dict[str, Any]) -> np.ndarray:
        """The outcome as numbers. One with two values becomes 0 and 1, and its levels join the labels."""
        if column.nunique() != 2:
            y = numeric(column)
            check_varies(y, self.outcomes[0].response, "the data")
            return y
        if self.errors == "t":
            raise DataError(f'{column.name!r} takes two values, so it gets a probit. Leave out errors="t".')
        y, own = units.two_valued(column)
        labels |= own
        return y

    def _others(self, rows: dict[str, np.ndarray]) -> list[str]:
        counts = [rows["weight"] @ ((rows["d"] == arm) & (rows["z"] != arm)) for arm in (0, 1)]
        for name, count, did in zip(
            OTHERS, counts, ("assigned but untreated", "treated but not assigned"), strict=True
        ):
            if count and self.types is not None and name not in self.types:
                raise DataError(f"{count:g} rows are {did}, which only a {name} can be. Add {name!r} to types=.")
        return self.types or [name for name, count in zip(OTHERS, counts, strict=True) if count] or [OTHERS[0]]

    def for_sampling(self, design: Design) -> Design:
        # The clusters and the kind of the weights were not known when the table was coded.
        return design if is_plain_sample(design) else strata_iv.with_estimate(design, self.assignment)

    def for_method(self, design: Design, method: str) -> Design:
        design = self.for_sampling(design)
        if method == "iv":
            return strata_iv.for_two_stage(design)
        arrays, coding = design.arrays, design.codings["x"]
        # The complier equations lean on the cells that hold compliers, and each other type's on its own cell.
        cells = [(0, 0), (1, 1), *((1 - arm, arm) for arm in self.kernel(design).others)]
        for z, d in cells if method == "ml" else ():
            where = f"the outcome equation {_among(z, d)}"
            try:
                check_design(arrays["x"][(arrays["z"] == z) & (arrays["d"] == d)], coding.columns, where)
            except DataError as error:
                raise DataError(f'{error} Or use sample() or method="iv", which do not need that cell.') from None
        return design

    def findings(self, design: Design, parameters: np.ndarray) -> dict[str, str]:
        found = super().findings(design, parameters)
        if strata_iv.is_method(design):
            return {code: facts for code, facts in found.items() if code != "separation"}
        return found | self.before_sampling(design)

    def before_sampling(self, design: Design) -> dict[str, str]:
        if "outcome" in design.labels:
            return {}
        advice = 'A type can collapse onto that value, which is slow to sample and wrong. Use fit(method="iv").'
        heap = switching.heap(design.arrays["y"], self.outcomes[0].response, HEAP)
        return {code: f"{facts} {advice}" for code, facts in heap.items()}

    def _answers_to_iv(self, design: Design, parameters: np.ndarray) -> bool:
        return not strata_iv.is_method(design)

    def _fitted_means(self, design: Design, parameters: np.ndarray) -> fitted_means.Means:
        others = [OTHERS.index(name) for name in design.labels["types"]]
        return fitted_means.strata(parameters, design.arrays, others, "outcome" in design.labels)

    def kernel(self, design: Design, with_prior: bool = True) -> Strata:
        w, x = design.codings["w"].columns, design.codings["x"].columns
        others = tuple(OTHERS.index(name) for name in design.labels["types"])
        family = "binary" if "outcome" in design.labels else self.errors
        constant = [column for column in w if not column.startswith(PADDING)] == ["Intercept"]
        # A padded kernel reads a fixed nu from its rows, and so is the same kernel for every value.
        padded = is_padded(design)
        return Strata((len(w), len(x)), others, family, None if padded else self.nu, constant, padded, holdable=padded)

    def widths(self) -> tuple[int, ...]:
        # Each type has its own coefficients, and the skewed proposal stops at 96 coordinates, padding included.
        return 1, 4, 8, 12, 16, 20

    def condensed(self, design: Design, sampler: str = "auto") -> Design:
        return dataclasses.replace(design, arrays=distinct_rows(design))

    def parameter_ranges(self, design: Design) -> dict[str, Range]:
        if strata_iv.is_method(design):
            stages = {"first_stage": self.assignment, "outcome": self.treatment.response}
            x = design.codings["x"].columns
            return {f"{stage}[{column}]": REAL for stage, last in stages.items() for column in (*x, last)}
        return super().parameter_ranges(design)

    def choice(self, design: Design) -> Choice:
        prior, kernel, labels = self.prior, self.kernel(design), self.labels(design)
        choice, types = prior.choice(kernel, labels, ["shares"] * kernel.constant), kernel.alpha.names(labels)
        if prior.correlation is not None:
            raise SpecError("PrincipalStrata takes independent priors of its equations. Leave out the correlation.")
        if "shares" in prior.parameters:
            if not prior.parameters.keys().isdisjoint(types):
                raise SpecError(f"The prior gives both 'shares' and {types[0]!r}, which is the same thing. Keep one.")
            given, names = prior.law("shares", "shares"), ("complier", *design.labels["types"])
            choice["coefficients"] = Shares(np.array([vars(given)[name] for name in names]), kernel.columns[0] - 1)
        return choice

    def estimator(self, method: str, design: Design) -> tuple[protocol.Model, Estimator]:
        return (self.kernel(design), iv.TwoStage()) if method == "iv" else super().estimator(method, design)

    def plan(self, sampler: str, kernel: Any) -> Plan:
        if sampler == "auto":
            # In a tiny sample a component may be empty, and only drawing the types crosses that funnel quickly.
            return Plan(ladder=(Darting(kernel), Gibbs(kernel)))
        return Plan(Gibbs(kernel)) if sampler == "gibbs" else super().plan(sampler, kernel)

    def ordinate(self, kernel: protocol.Model) -> Ordinate:
        return gibbs_ordinate

    def simulate(self, data: Data, parameters: Parameters, seed: int = 0) -> pd.DataFrame:
        """Return `data` with a type, a treatment (0 or 1) and an outcome that are drawn from the model.

        The column `type` holds each row's type. The parameters' names say which types there are, and without any sigma
        the outcome is binary.

        Parameters
        ----------
        data
            A table of the covariates and the assignment.
        parameters
            A result, whose estimates are used, or a value for each parameter's name.
        seed
            The seed of the draws.
        """
        frame = as_frame(data)
        needed = [*self.outcomes[0].predictors, *self.treatment.predictors, self.assignment]
        used, _ = complete_rows(frame, needed, "raise")
        if isinstance(parameters, Result):
            design = parameters.design
            strata_iv.require_mixture(design, "A simulation")
            arrays = design.matrices(used) | {"z": assigning.coded(used[self.assignment], self.assigned)[0]}
        else:
            design = self._covariates(used, np.ones(len(used)))
            arrays, names = design.arrays, " ".join(given_names(parameters))
            design.labels["types"] = self.types or [name for name in OTHERS if name in names] or [OTHERS[0]]
            if names and "sigma" not in names:
                design.labels["outcome"] = [0, 1]
        values = parameter_vector(parameters, self.parameter_ranges(design))
        rows = simulate_rows(self.kernel(design), values, arrays, seed)
        y = units.outcome_values(design, rows["y"])
        drawn = {self.treatment.response: rows["d"].astype(int), self.outcomes[0].response: y}
        return frame.assign(type=np.array(["complier", *design.labels["types"]])[rows["type"]]).assign(**drawn)


def _checked_types(types: str | Sequence[str]) -> list[str]:
    given = list(types) if isinstance(types, list | tuple) else [types]
    for name in given:
        check_choice("types", name, ["complier", *OTHERS])
    if not (others := [name for name in OTHERS if name in given]):
        raise SpecError(f"types={types!r} has no type beside the compliers. Name one or both of {OTHERS}.")
    return others


def _among(z: int, d: int) -> str:
    return f"among {('control', 'assigned')[z]} rows that are {switching.ARMS[d]}"


def _note_separation(design: Design, rows: dict[str, np.ndarray]) -> None:
    """Name the covariates that decide the type within an arm of the assignment, or a binary outcome within a cell."""
    names, arms = design.codings["w"].columns, [rows["z"] == arm for arm in (0, 1)]
    if found := [name for arm in arms for name in separating_columns(rows["w"][arm], names, rows["d"][arm])]:
        switching.note(design, "separation", f"See {listing(list(dict.fromkeys(found)))}.")
    for z, d in np.ndindex(2, 2) if "outcome" in design.labels else ():
        cell, columns = arms[z] & (rows["d"] == d), design.codings["x"].columns
        switching.note(design, "separation", outcome_note(rows["x"][cell], columns, rows["y"][cell], _among(z, d)))
