"""A published number beside ours, and the one rule that judges every such pair."""

import math
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

import pandas as pd

VERDICTS = ("agrees", "erratum", "differs")
COLUMNS = ("table", "quantity", "published", "ours", "mcse", "verdict", "tolerance", "corrected", "reason")
STANDARD_ERRORS = 3
RULE = (
    "A number agrees if ours lies within the tolerance of the published one. The tolerance is half a unit of the last "
    f"printed digit, plus {STANDARD_ERRORS} standard errors of the difference. That error joins our Monte Carlo error "
    "(mcse) with the published number's own, since the paper drew other data. A number that does not agree is an "
    "erratum if we know why the paper is wrong, and if ours agrees with the corrected value where there is one. "
    "Otherwise it differs. Fewer replicates widen the tolerance, and a single one gives no error to allow for."
)


class Comparison(NamedTuple):
    """One published number and our value of it."""

    table: str  # where the paper prints it, as "Table 2"
    quantity: str  # what it is, which no other row of that table repeats
    published: str  # as it is printed, since "0.50" is more precise than "0.5"
    ours: float
    mcse: float
    spread: float = 0.0  # the published number's standard error, or its sd over data sets if it rests on one
    erratum: str = ""  # why the published number is wrong, in a sentence, where that is known
    corrected: float | None = None  # what the paper should have printed, found independently of this package

    @property
    def tolerance(self) -> float:
        """The greatest difference that rounding and chance explain."""
        rounding = 10.0 ** int(Decimal(self.published).as_tuple().exponent) / 2
        errors = [error for error in (self.mcse, self.spread) if math.isfinite(error)]
        return rounding + STANDARD_ERRORS * math.hypot(*errors)

    @property
    def verdict(self) -> str:
        """One of `VERDICTS`. A number that we failed to compute differs."""
        if abs(self.ours - float(self.published)) <= self.tolerance:
            return "agrees"
        right = self.ours if self.corrected is None else self.corrected
        return "erratum" if self.erratum and abs(self.ours - right) <= self.tolerance else "differs"


def judged(comparisons: Iterable[Comparison]) -> pd.DataFrame:
    """A row for each comparison, with its verdict. What is known against a number shows only if it does not agree."""
    rows = [
        (
            *row[:5],
            row.verdict,
            row.tolerance,
            *((None, "") if row.verdict == "agrees" else (row.corrected, row.erratum)),
        )
        for row in comparisons
    ]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"corrected": float})


def tally(comparison: pd.DataFrame) -> pd.DataFrame:
    """How many numbers of each table have each verdict."""
    counts = pd.crosstab(comparison["table"], comparison["verdict"])
    counts = counts.reindex(index=comparison["table"].unique(), columns=VERDICTS, fill_value=0)
    return counts.rename_axis(index="table", columns=None).reset_index()
