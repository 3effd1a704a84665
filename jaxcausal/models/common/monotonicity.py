"""Whether a change of the instruments moves everyone the same way, as a LATE needs (Imbens and Angrist 1994)."""

from collections.abc import Mapping

import numpy as np
import scipy

from jaxcausal.data.design import Design
from jaxcausal.models.common.separation import logit_steps
from jaxcausal.results.status import Problem, Status, warn

AGAINST = 0.05
"""The share of those moved who may go the other way, as a few do by chance where the instrument is interacted."""


def warn_if_both_ways(design: Design, rows: Mapping[str, np.ndarray], late: Mapping[str, object]) -> None:
    """Issue a `FitWarning` if the change from `w_low` to `w_high` raises some rows' propensity and lowers others'."""
    shift = rows["w_high"] - rows["w_low"]
    if np.allclose(shift, shift[0], rtol=1e-9, atol=0):
        return
    w, d, weight = (design.arrays[name] for name in ("w", "d", "weight"))
    whitener = np.linalg.pinv(np.linalg.qr(w, mode="r"))
    gamma = whitener @ sum(logit_steps((2 * d - 1)[:, None] * (w @ whitener), weight))
    moved = rows["weight"] * (scipy.special.expit(rows["w_high"] @ gamma) - scipy.special.expit(rows["w_low"] @ gamma))
    into, out = moved[moved > 0].sum(), -moved[moved < 0].sum()
    if min(into, out) > AGAINST * (into + out):
        message = (
            f"{dict(late)!r} moves people both ways: {into / (into + out):.0%} of those whom it moves go into "
            "treatment, and the rest out of it. The LATE sets their effects against each other, and describes "
            "nobody. Pass as data= a group that it moves one way."
        )
        warn([Status((Problem("late", message),))])
