"""What is kept of each replicate: its truth, and each estimator's summaries."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

SUMMARIES = ("estimate", "se", "lower", "upper")
FIELDS = ("replicate", "estimator", "estimand", "truth", *SUMMARIES, "ess", "failed", "ok", "problems", "message")
"""The columns of `replicates()` that follow the cell's keys."""
OTHER_COLUMNS = ("cell", "cause", "fits", "finished", "unfinished", "numbers")
"""Of `problems()` and `missing()`."""
MESSAGE_LENGTH = 200


class Fits(NamedTuple):
    """One estimator on some replicates. Every array leads with the replicates."""

    values: np.ndarray  # (replicates, estimands, summaries); NaN where there is none
    reported: np.ndarray  # (replicates, estimands): whether the estimator has such an estimand at all
    ok: np.ndarray
    problems: np.ndarray  # status codes, separated by spaces
    message: np.ndarray  # of an exception
    ess: np.ndarray  # a posterior's least bulk ESS over its parameters
    draws: np.ndarray  # (replicates, chains, draws, estimands), with no chains unless draws are kept

    @classmethod
    def blank(cls, count: int, estimands: int, draws: tuple[int, int] = (0, 0)) -> "Fits":
        """Fits that have all failed, to be filled in."""
        return cls(
            np.full((count, estimands, len(SUMMARIES)), np.nan),
            np.zeros((count, estimands), bool),
            np.zeros(count, bool),
            np.full(count, "", object),
            np.full(count, "", object),
            np.full(count, np.nan),
            np.full((count, *draws, estimands), np.nan),
        )

    def fail(self, lane: int, error: Exception) -> None:
        """Record an exception as the cause of a failure."""
        self.problems[lane], self.message[lane] = type(error).__name__, (str(error) or repr(error))[:MESSAGE_LENGTH]


class Chunk(NamedTuple):
    """Some finished replicates of one cell."""

    cell: str  # its identifier, which depends on its values alone
    estimands: tuple[str, ...]
    numbers: np.ndarray
    truth: np.ndarray  # (replicates, estimands)
    fits: Mapping[str, Fits]  # by estimator

    def before(self, count: int) -> "Chunk":
        """The replicates numbered below `count`."""
        kept = self.numbers < count
        fits = {name: Fits(*(array[kept] for array in fits)) for name, fits in self.fits.items()}
        return self._replace(numbers=self.numbers[kept], truth=self.truth[kept], fits=fits)


def join(chunks: Sequence[Chunk]) -> Chunk:
    """The chunks of one cell as one, in order of replicate, with each replicate once."""
    numbers, order = np.unique(np.concatenate([chunk.numbers for chunk in chunks]), return_index=True)

    def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(parts)[order]

    first = chunks[0]
    fits = {name: Fits(*map(joined, zip(*(chunk.fits[name] for chunk in chunks), strict=True))) for name in first.fits}
    return Chunk(first.cell, first.estimands, numbers, joined([chunk.truth for chunk in chunks]), fits)
