"""The IV estimate that every principal-strata result carries, and the results that `method="iv"` cannot give."""

import dataclasses

import numpy as np

from jaxcausal.data.design import Design
from jaxcausal.errors import SpecError
from jaxcausal.models.common.instruments.checks import two_stage
from jaxcausal.models.common.units import outcome_step, outcome_values


def with_estimate(design: Design, assignment: str) -> Design:
    """The design with the IV estimate and its standard error among the labels, and the facts of its statuses."""
    stage, step = two_stage(design), outcome_step(design)
    share = stage.slope(design.arrays["z"])
    pair = [step * stage.effect, step * stage.se] if share > 1e-8 else None
    moved = f"The assignment {assignment!r} changes the share treated by {round(share, 8) + 0:.3g}."
    details = design.details | {"negative_first_stage": moved, "few_compliers": moved}
    return dataclasses.replace(design, labels=design.labels | {"iv": pair}, details=details)


def for_two_stage(design: Design) -> Design:
    """The design of `method="iv"`, which is linear and so takes a two-valued outcome in its own units."""
    arrays = design.arrays | {"y": outcome_values(design, design.arrays["y"]).astype(float)}
    labels = {name: value for name, value in design.labels.items() if name != "units"}
    return dataclasses.replace(design, arrays=arrays, labels=labels | {"method": "iv"})


def sentence(design: Design) -> str:
    pair = design.labels["iv"]
    return "There is no IV estimate." if pair is None else f"The IV estimate is {pair[0]:.4g} (se {pair[1]:.3g})."


def is_method(design: Design) -> bool:
    return design.labels.get("method") == "iv"


def require_mixture(design: Design, what: str) -> None:
    if is_method(design):
        raise SpecError(f'{what} needs the mixture, which method="iv" does not fit. Use sample() or method="ml".')


def check_intercept(x: np.ndarray) -> None:
    basis, constant = np.linalg.qr(x)[0], np.ones(len(x))
    if np.abs(constant - basis @ (constant @ basis)).max() > 1e-6:
        raise SpecError("The outcome formula needs an intercept: the types differ in their outcome's level.")
