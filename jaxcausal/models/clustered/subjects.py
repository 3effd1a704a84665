"""The clustered model's part in its subject-level effects.

The kernel leaves a pair of levels j < k with the unknown residuals r_j and r_k. Their law follows from three
correlations: each one's with the residual of the row's own level, and theirs with each other.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxcausal.models.common.subjects import PARTIALS, Assumption, Block, Gain, Subjects
from jaxcausal_kernels.models.clustered.subjects import Latents, draw_latents, feasible_range

TINY = 1e-30


class Links(NamedTuple):
    """The three correlations."""

    lower: np.ndarray | float
    higher: np.ndarray | float
    mutual: np.ndarray | float


NEITHER = (*(Links(c, -c, -1) for c in PARTIALS), Links(1, 1, 1), Links(-1, -1, 1), Links(0, 0, 1))
"""These stand for all that is possible where a row's own level is not one of the pair."""


def _links(rho: np.ndarray, own: np.ndarray, lower: int, higher: int, assumption: Assumption) -> Iterator[Links]:
    """Each set of correlations to try. `rho` is (levels, draws), and `own` has each row's level."""
    correlation, partial = assumption

    def link(first: np.ndarray | int, second: int) -> np.ndarray:
        implied = ((correlation or 0) - rho[first] * rho[second]) / np.sqrt(
            (1 - rho[first] ** 2) * (1 - rho[second] ** 2)
        )
        return np.where(np.reshape(first == second, (-1, 1)), 1, implied if partial is None else partial)

    if assumption != (None, None):
        yield Links(link(own, lower), link(own, higher), link(lower, higher))
        return
    cases = [own[:, None] == lower, own[:, None] == higher]
    for c, neither in zip(itertools.cycle(PARTIALS), NEITHER if len(rho) > 2 else NEITHER[: len(PARTIALS)]):
        yield Links(*map(functools.partial(np.select, cases), [(1.0, c), (c, 1.0), (c, c)], neither))


def _gains(
    names: Sequence[str], step: float | None, block: Block[Latents], assumption: Assumption
) -> Iterator[tuple[str, Gain]]:
    centre, residual, (rho,) = map(np.asarray, block.drawn)
    spread, noise = np.sqrt(1 - rho**2), block.generator.standard_normal((2, *residual.shape))
    for name, (j, k) in zip(names, itertools.combinations(range(len(rho)), 2), strict=True):
        # A fresh row's residual is standard normal, so it can stand for that of any level.
        own = np.full(len(residual), j) if block.level is None else block.level
        for lower, higher, mutual in _links(rho, own, j, k, assumption):
            low, high = centre[:, j] + spread[j] * lower * residual, centre[:, k] + spread[k] * higher * residual
            # These are the Cholesky factor of the two residuals' covariance, given the row's own.
            first = np.sqrt(np.maximum(1 - lower**2, TINY))
            shared = (mutual - lower * higher) / first
            second = np.sqrt(np.maximum(1 - higher**2 - shared**2, TINY))
            if step is None:
                yield name, Gain(high - low, np.hypot(spread[k] * shared - spread[j] * first, spread[k] * second))
            else:
                low, high = (
                    low + spread[j] * first * noise[0],
                    high + spread[k] * (shared * noise[0] + second * noise[1]),
                )
                yield name, Gain(step * (high > 0) - step * (low > 0))


def of_levels(levels: int, names: Sequence[str], step: float | None) -> Subjects[Latents]:
    """The effects with these names: on an outcome whose two values are `step` apart, or if None on the latent one."""
    return Subjects(draw_latents, feasible_range, functools.partial(_gains, names, step), levels)
