"""The test of Säilynoja, Bürkner and Vehtari (2022) that ranks are uniform, and its simultaneous band.

Under uniformity the number of ranks below each value is binomial. The statistic is the least of those pointwise
p-values. Its law is computed exactly, which SciPy and ArviZ do not do for discrete ranks.
"""

import functools
import math

import numpy as np
from scipy import stats


def cumulative_counts(ranks: np.ndarray, values: int) -> np.ndarray:
    """How many of the ranks, each from 0 to `values` - 1, lie below 1, 2, ..., `values` - 1."""
    return np.cumsum(np.bincount(ranks, minlength=values))[:-1]


@functools.lru_cache(4)
def _pointwise(count: int, values: int) -> np.ndarray:
    """The two-sided binomial p-value of every cumulative count, as (values - 1, count + 1)."""
    below = stats.binom.cdf(np.arange(count + 1), count, np.arange(1, values)[:, None] / values)
    return 2 * np.minimum(below, below[::-1, ::-1])


def _chance_of_leaving(inside: np.ndarray) -> float:
    """The probability that the cumulative counts of uniform ranks are not all `inside`.

    The counts of each value are independent Poisson variates given their total. Adding up the paths that
    leave, rather than those that stay, keeps a tiny probability accurate.
    """
    values, count = len(inside) + 1, inside.shape[1] - 1
    step = np.trim_zeros(stats.poisson.pmf(np.arange(count + 1), count / values), "b")
    mass, first, left = np.ones(1), 0, 0.0
    for place, allowed in enumerate(inside, 1):
        mass = np.convolve(mass, step)[: count + 1 - first]
        reached = first + np.arange(len(mass))
        stays = allowed[reached]
        left += mass[~stays] @ stats.poisson.pmf(count - reached[~stays], count * (1 - place / values))
        if not stays.any():
            break
        mass, first = mass[stays], reached[stays][0]
    return min(1.0, left / stats.poisson.pmf(count, count))


def p_value(ranks: np.ndarray, values: int) -> float:
    """The chance that independent uniform ranks stray as far as these from a straight distribution function."""
    if not len(ranks):
        return math.nan
    pointwise = _pointwise(len(ranks), values)
    least = pointwise[np.arange(values - 1), cumulative_counts(ranks, values)].min()
    return _chance_of_leaving(pointwise > least)


@functools.lru_cache(4)
def band(count: int, values: int, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest cumulative counts at each value. Ranks leave them just when `p_value` is below alpha."""
    pointwise = _pointwise(count, values)
    # By Bonferroni's bound, the threshold is none of the lower levels.
    levels = np.unique(pointwise[pointwise >= alpha / values])
    low, high = 0, len(levels) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if _chance_of_leaving(pointwise > levels[middle]) < alpha else (low, middle)
    inside = pointwise >= levels[low]
    return inside.argmax(axis=1), count - inside[:, ::-1].argmax(axis=1)
