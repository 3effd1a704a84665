"""The columns estimate, se, lower and upper, from draws or from a normal approximation."""

from collections.abc import Sequence

import numpy as np
import scipy

from jaxcausal.errors import check_number
from jaxcausal_kernels.core.block import REAL, Range

Columns = dict[str, np.ndarray]


def _tail(level: float) -> float:
    return (1 - check_number("level", level, 0, 1)) / 2


def from_draws(draws: np.ndarray, level: float) -> Columns:
    """The mean, sd and equal-tailed interval over the leading axis."""
    lower, upper = np.quantile(draws, [_tail(level), 1 - _tail(level)], axis=0)
    return {"estimate": draws.mean(axis=0), "se": draws.std(axis=0, ddof=1), "lower": lower, "upper": upper}


def wald(estimate: np.ndarray, factor: np.ndarray, ranges: Sequence[Range] | None, level: float) -> Columns:
    """Wald intervals: on the log scale for a quantity bounded below, on the logit scale for one bounded twice."""
    se = np.linalg.norm(factor, axis=-1)
    reach = np.multiply.outer([1, -1], scipy.special.ndtri(_tail(level)) * se)
    ends = estimate + reach
    with np.errstate(all="ignore"):
        for entry, (low, high) in enumerate(ranges or ()):
            if (low, high) == REAL:
                continue
            above, step = estimate[entry] - low, reach[:, entry]
            if np.isinf(high):
                bounded = low + above * np.exp(step / above)
            else:
                below = high - estimate[entry]
                logit = np.log(above / below) + step * (1 / above + 1 / below)
                bounded = low + (high - low) * scipy.special.expit(logit)
            ends[:, entry] = np.where(np.isnan(bounded), np.clip(ends[:, entry], low, high), bounded)
    return {"estimate": estimate, "se": se, "lower": ends[0], "upper": ends[1]}
