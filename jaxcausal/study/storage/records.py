"""What is kept of each replicate: its truth, with each estimator's summaries or a calibration's ranks."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcausal.results.status import FATAL

SUMMARIES = ("estimate", "se", "lower", "upper")
FIELDS = ("replicate", "estimator", "estimand", "truth", *SUMMARIES, "ess", "failed", "ok", "problems", "message")
"""The columns of `replicates()` that follow the cell's keys."""
OTHER_COLUMNS = ("cell", "cause", "fits", "finished", "unfinished", "numbers")
"""Of `problems()` and `missing()`."""
MESSAGE_LENGTH = 200
ROW_SIZE = 100
"""The bytes of a row of `replicates()`, which every table is made from."""
DRAWS = 99
"""The draws among which a calibration ranks the truth, so that its ranks run from 0 to 99."""
VALUES = DRAWS + 1
"""The values that a rank can take."""
POSTERIOR = "posterior"
"""The label of a calibration's one estimator."""


def status_of(codes: Iterable[str]) -> tuple[bool, str]:
    """Whether a fit with these status codes is ok, and the codes as the records hold them."""
    distinct = sorted(set(codes))
    return FATAL.isdisjoint(distinct), " ".join(distinct)


def raised(flags: Mapping[str, np.ndarray], lane: int) -> list[str]:
    """The status codes that the kernels raised for one fit of a batch."""
    return [code for code, lanes in flags.items() if lanes[lane]]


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


class Ranks(NamedTuple):
    """A calibration's posteriors for some replicates. Every array leads with the replicates."""

    rank: np.ndarray  # (replicates, quantities): the draws below the truth, or -1 where a value is not finite
    estimate: np.ndarray  # the mean and the sd of those draws
    se: np.ndarray
    sampler: np.ndarray  # the name of the one that made the draws
    ess: np.ndarray
    ok: np.ndarray
    problems: np.ndarray
    set_aside: np.ndarray  # the prior draws with unusable data that came before this one


class Chunk(NamedTuple):
    """Some finished replicates of one cell."""

    cell: str  # its identifier, which depends on its values alone
    estimands: tuple[str, ...]
    numbers: np.ndarray
    truth: np.ndarray  # (replicates, estimands)
    fits: Mapping[str, Any]  # by estimator, its `Fits` or `Ranks`

    def select(self, index: np.ndarray) -> "Chunk":
        """The replicates at these positions, or under this mask."""
        fits = {name: fits._make(array[index] for array in fits) for name, fits in self.fits.items()}
        return self._replace(numbers=self.numbers[index], truth=self.truth[index], fits=fits)


def join(chunks: Sequence[Chunk]) -> Chunk:
    """The chunks of one cell as one, in order of replicate, with each replicate once."""
    numbers = np.concatenate([chunk.numbers for chunk in chunks])
    truth = np.concatenate([chunk.truth for chunk in chunks])
    fits = {
        name: first._make(map(np.concatenate, zip(*(chunk.fits[name] for chunk in chunks), strict=True)))
        for name, first in chunks[0].fits.items()
    }
    return chunks[0]._replace(numbers=numbers, truth=truth, fits=fits).select(np.unique(numbers, return_index=True)[1])
