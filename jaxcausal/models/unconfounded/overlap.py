"""Whether each row has counterparts in the other arm."""

import numpy as np
import scipy

from jaxcausal.data.design import Design
from jaxcausal.models.unconfounded.terms import splines
from jaxcausal_kernels.models.unconfounded.equation import Equation
from jaxcausal_kernels.models.unconfounded.working import EXTREME


def propensities(treatment: Equation, design: Design, parameters: np.ndarray) -> np.ndarray:
    """The fitted rows' scores at one vector of reported parameters."""
    index = design.arrays["w"] @ parameters[: treatment.columns]
    if treatment.law == "t":
        return scipy.special.stdtr(treatment.nu, index)
    return scipy.special.expit(index) if treatment.law == "logistic" else scipy.special.ndtr(index)


def extreme_scores(scores: np.ndarray, trim: float) -> list[str]:
    """Sentences on the rows that were trimmed, and on the others with scores near 0 or 1."""
    margin, sentences = np.minimum(scores, 1 - scores), []
    if trimmed := np.sum(margin < trim):
        sentences.append(
            f"{trimmed} of {len(scores)} rows were trimmed for a propensity outside [{trim:g}, {1 - trim:g}], "
            "so the effects are those of the other rows."
        )
    if extreme := np.sum((margin >= trim) & (margin < EXTREME)):
        sentences.append(f"{extreme} of {len(scores)} rows have a propensity below {EXTREME} or above {1 - EXTREME}.")
    return sentences


def unmatched(count: int, rows: int, posterior: bool) -> list[str]:
    """A sentence on the rows that a caliper left out."""
    which = 'effects of form="propensity"' if posterior else "effects"
    sentence = f"{count} of {rows} rows have no match within the caliper, so the {which} are those of the other rows."
    return [sentence] * bool(count)


def empty_intervals(design: Design) -> list[str]:
    """Sentences on the stretches between knots where an arm's curve is needed, but it has no rows."""
    sentences = []
    for arm, name in enumerate(("untreated", "treated")):
        own = design.arrays["d"] == arm
        for spline in splines(design.codings[f"x{arm}"]):
            place = np.searchsorted(spline.knots[1:-1], spline.argument(design.arrays[f"x{arm}"]))
            if alone := np.sum(~np.isin(place[~own], place[own])):
                sentences.append(f"{alone} rows lie between knots of {spline.label} where no row is {name}.")
    return sentences
