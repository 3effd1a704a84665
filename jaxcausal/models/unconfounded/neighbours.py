"""Nearest neighbours in the covariates, found on the host, since a k-d tree cannot run inside a kernel.

Equal rows are searched once, as a cell. Every tied neighbour shares the match, so row order is immaterial.

With more than about a dozen continuous covariates a tree saves nothing. Every pair of rows is then compared, which
finds the same matches in a time that grows as the square of the rows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

TIE = 1e-10
"""Squared Mahalanobis distances this close differ only by rounding."""
TREE_WIDTHS = (2, 8, 64)
"""How many neighbours the tree is asked for in turn, until the last of them is no tie."""
POINTS_PER_ORTHANT = 32
"""A tree beats a scan of all pairs only with about this many points for each of the 2^dimension orthants."""
AT_ONCE = 2**20
"""How many distances are held in memory."""


class Pairs(NamedTuple):
    """An entry for each seeker and each of its nearest donors. No seeker is split between two of these."""

    seeker: np.ndarray
    donor: np.ndarray
    squared_distance: np.ndarray  # the least for that seeker


def twins(matrix: np.ndarray) -> np.ndarray:
    """For each row, the first that equals it. Its score serves them all, so that rounding breaks no tie."""
    rows = np.ascontiguousarray(matrix + 0.0).view(np.dtype((np.void, matrix.itemsize * matrix.shape[1]))).ravel()
    _, first, group = np.unique(rows, return_index=True, return_inverse=True)
    return first[group]


def whitened(matrix: np.ndarray) -> np.ndarray:
    """Coordinates in which distance is Mahalanobis's, from a design whose first column is the intercept."""
    centred = matrix - matrix.mean(axis=0)
    centred[:, 0] = 1
    return np.linalg.qr(centred)[0][:, 1:] * np.sqrt(len(matrix))


def dimension(matrix: np.ndarray) -> float:
    """How many dimensions a tree has to search. A dummy counts for half its entropy in bits, and others for 1."""
    high = matrix == matrix.max(axis=0)
    two_valued, share = (high | (matrix == matrix.min(axis=0))).all(axis=0), high.mean(axis=0)
    return float(np.where(two_valued, (scipy.special.entr(share) + scipy.special.entr(1 - share)) / np.log(4), 1).sum())


def _chunks(index: np.ndarray, width: int) -> Iterator[np.ndarray]:
    step = max(32, AT_ONCE // width)
    return (index[begin : begin + step] for begin in range(0, len(index), step))


def _scan(seekers: np.ndarray, donors: np.ndarray, wanted: np.ndarray) -> Iterator[Pairs]:
    """Compare each wanted seeker with every donor, by matrix products."""
    table = np.vstack([-2 * donors.T, np.sum(donors**2, axis=1)])
    for index in _chunks(wanted, len(donors)):
        points = seekers[index]
        excess = np.column_stack([points, np.ones(len(index))]) @ table
        least = excess.min(axis=1)
        row, donor = np.divmod(np.flatnonzero(excess <= least[:, None] + TIE), len(donors))
        yield Pairs(index[row], donor, (least + np.sum(points**2, axis=1))[row])


def nearest(seekers: np.ndarray, donors: np.ndarray, by_tree: bool) -> Iterator[Pairs]:
    """Each seeker's nearest donors. Seekers with more ties than the tree is asked for go to the scan."""
    from scipy.spatial import KDTree  # slow to import

    wanted = np.arange(len(seekers))
    if by_tree:
        # Seekers that are close together visit the same leaves, which then stay in the processor's cache.
        tree, wanted = KDTree(donors, balanced_tree=False), KDTree(seekers, balanced_tree=False).indices
        for width in TREE_WIDTHS:
            unsettled = [wanted[:0]]
            for index in _chunks(wanted, width):
                distance, donor = tree.query(seekers[index], width)
                tied = distance**2 <= distance[:, :1] ** 2 + TIE
                row, place = np.nonzero(tied & ~tied[:, -1:])
                yield Pairs(index[row], donor[row, place], distance[row, 0] ** 2)
                unsettled.append(index[tied[:, -1]])
            wanted = np.concatenate(unsettled)
    yield from _scan(seekers, donors, wanted)


def match_covariates(matrix: np.ndarray, d: np.ndarray, y: np.ndarray, kept: np.ndarray, caliper: float) -> np.ndarray:
    """Match each `kept` row to the nearest kept rows of the other arm, by Mahalanobis distance.

    The result has a row for each row of `matrix`, and a column for each field of the kernel's `Matches`.
    """
    matches, arms = np.zeros((len(d), 5)), [np.flatnonzero(kept & (d == arm)) for arm in (0, 1)]
    if not all(map(len, arms)):
        return matches
    white, twin, needed = whitened(matrix), twins(matrix), POINTS_PER_ORTHANT * 2 ** min(dimension(matrix), 64)
    cells = [np.unique(twin[rows], return_inverse=True, return_counts=True) for rows in arms]
    for arm in (0, 1):
        (seekers, own_cell, demand), (donors, other_cell, supply) = cells[arm], cells[1 - arm]
        totals = np.stack([np.bincount(other_cell, y[arms[1 - arm]] ** power) for power in (1, 2)], axis=1)
        found, means, uses = np.zeros(len(seekers)), np.zeros((len(seekers), 2)), np.zeros((len(donors), 2))
        for seeker, donor, distance in nearest(white[seekers], white[donors], by_tree=len(donors) > needed):
            group = np.unique(seeker, return_inverse=True)[1]
            share = 1 / np.bincount(group, supply[donor])[group, None]
            found[seeker] = distance <= caliper**2 + TIE
            np.add.at(means, seeker, share * totals[donor])
            np.add.at(uses, donor, (found[seeker] * demand[seeker])[:, None] * share ** [1, 2])
        matches[arms[arm], :3] = np.column_stack([found, means])[own_cell]
        matches[arms[1 - arm], 3:] = uses[other_cell]
    return matches
