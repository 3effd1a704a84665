"""Whether covariates decide a binary or ordered variable, so that its likelihood has no finite maximum."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from jaxcausal.data import separating_columns
from jaxcausal.data.columns import listing

MOST_STEPS = 30


def logit_steps(signed: np.ndarray, weight: np.ndarray) -> Iterator[np.ndarray]:
    """Newton's steps from 0 to the b that maximises the weighted sum of log expit(signed @ b), until they are small."""
    margins = np.zeros(len(signed))
    for _ in range(MOST_STEPS):
        miss = scipy.special.expit(-margins)
        information = (signed.T * (weight * miss * (1 - miss))) @ signed
        step = np.linalg.lstsq(information, (weight * miss) @ signed, rcond=1e-13)[0]
        yield step
        change = signed @ step
        if np.abs(change).max() < 1e-3:
            return
        margins += change


def deciding_columns(matrix: np.ndarray, columns: Sequence[str], ranks: np.ndarray) -> list[str]:
    """The columns that, alone or together, put some rows in their category with certainty.

    That is so when some direction of the coefficients and cutpoints moves no row towards a cutpoint of its
    category, and some rows away (Albert and Anderson 1984). Newton's steps for a logit turn into that direction.
    """
    present, ranks = np.unique(ranks, return_inverse=True)
    varies = (matrix != matrix[:1]).any(axis=0)
    if len(present) < 2 or not varies.any():
        return []
    top, x = len(present) - 1, matrix[:, varies]
    x, cuts = (x - x.mean(axis=0)) / x.std(axis=0), np.eye(top)
    above, below = ranks > 0, ranks < top
    signed = np.block([[x[above], -cuts[ranks[above] - 1]], [-x[below], cuts[ranks[below]]]])
    for step in logit_steps(signed, np.ones(len(signed))):
        change = signed @ step
        if change.max() > 0.1 and change.min() > -1e-7:
            sizes = np.abs(step[: x.shape[1]])
            together = np.array(columns)[varies][sizes > 0.01 * sizes.max()].tolist()
            alone = [set(separating_columns(matrix, columns, ranks > cut)) for cut in range(top)]
            return sorted(set.intersection(*alone)) or together
    return []


def outcome_note(matrix: np.ndarray, columns: Sequence[str], ranks: np.ndarray, where: str) -> str:
    """The sentence that names the covariates which decide the outcome of these rows, or "" if none do."""
    deciding = deciding_columns(matrix, columns, ranks)
    return f"Here it is the outcome {where}: see {listing(deciding)}." if deciding else ""
