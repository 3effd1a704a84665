"""An effect when an instrument also acts on the outcome directly (Conley, Hansen and Rossi 2012)."""

import dataclasses

import numpy as np
import pandas as pd
import scipy

from jaxcausal.data.types import Numbers
from jaxcausal.errors import DataError, SpecError, check_choice
from jaxcausal.models.common.base import Model
from jaxcausal.models.common.instruments.two_stage import TwoStage
from jaxcausal.models.common.refits import refits
from jaxcausal.models.common.units import outcome_step
from jaxcausal.results.intervals import Columns, wald
from jaxcausal.results.result import Result
from jaxcausal.results.sensitivity import Sensitivity, Wording, checked_values, interpolated, round_values


def _instrument(result: Result, stage: TwoStage, name: str | None) -> tuple[str, np.ndarray]:
    """The named excluded column, or else the one whose standard deviation moves the IV estimate most."""
    design = result.design
    if "z" in design.arrays:
        columns = {result.model.options()["assignment"]: design.arrays["z"]}
    else:
        pairs = zip(design.codings["w"].columns, design.arrays["w"].T, strict=True)
        columns = {label: column for label, column in pairs if stage.excludes(column)}
    if name is None:
        name = max(columns, key=lambda label: abs(stage.on(columns[label]).effect) / columns[label].std())
    check_choice("instrument", name, columns)
    return name, columns[name]


def against_direct_effect(
    result: Result, stage: TwoStage, given: Numbers | None, instrument: str | None, effect: str | None, level: float
) -> Sensitivity:
    """Two-stage least squares, or one of the model's effects, for the outcome less each multiple of an instrument."""
    model, design = result.model, result.design
    name, z = _instrument(result, stage, instrument)
    y, slope = outcome_step(design) * design.arrays["y"], stage.on(z).effect
    if abs(slope) * design.arrays["d"].std() < 1e-8 * z.std():
        raise DataError(f"{name!r} does not predict the treatment, so its direct effect leaves the estimate as it is.")

    def at(values: np.ndarray) -> Columns:
        fits = [stage.on(y - value * z) for value in values]
        return wald(np.array([fit.effect for fit in fits]), np.array([[fit.se] for fit in fits]), None, level)

    def product_of_ends(value: float) -> float:
        row = at(np.array([value]))
        return float(row["lower"][0] * row["upper"][0])

    own = at(np.zeros(1))
    reach = float(np.abs([own["lower"], own["upper"]]).max() / abs(slope))
    values = round_values(-reach, reach) if given is None else checked_values("direct_effect", given)
    index, assumption = pd.Index(values, name="direct_effect"), f"The direct effect of {name}"
    note = f"A direct effect is the change in {model.outcomes[0].response} for each unit of {name} by itself."
    if effect in (None, "IV"):
        explained = float(own["estimate"][0] / slope)
        edge = (
            scipy.optimize.brentq(product_of_ends, 0, explained, xtol=1e-9 * reach) if product_of_ends(0) > 0 else 0.0
        )
        note += "\nThe estimate is that of two-stage least squares."
        table = pd.DataFrame(at(values), index)
        return Sensitivity(table, explained, edge, level, Wording("The IV estimate", assumption, note))
    if "continuous outcome" not in model.observed(design) or not isinstance(model, Model):
        raise SpecError(
            f"effect={effect!r} would refit the model to the outcome less the direct effect, which needs a continuous "
            "outcome. Leave effect out, to get the IV estimate."
        )
    designs = [dataclasses.replace(design, arrays=design.arrays | {"y": y - value * z}) for value in values]
    table, effect = refits(result, [(model, each) for each in designs], effect, level)
    note += "\nEach row is a fit to the outcome less that effect."
    return interpolated(table.set_axis(index), level, Wording(f"The {effect}", assumption, note))
