"""Levels of a factor that look like one level typed in two ways."""

import contextlib
import difflib
import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jaxcausal.data import limits
from jaxcausal.data.columns import Label, cell, groups
from jaxcausal.errors import DataError

# A level is taken for a slip only if its twin has this many times its rows.
_COMMONER = 5


def _plain(level: str) -> str:
    """The level without case, accents, spacing and stray punctuation. Signs stay, since A+ and A- differ."""
    letters = "".join(each for each in unicodedata.normalize("NFKD", level) if not unicodedata.combining(each))
    return re.sub(r"[\s_]+|(?<=[a-z])[-.'](?=[a-z])", "", letters.casefold()).strip(".,;:'\"")


def _sentence(series: pd.Series, where: np.ndarray, usual: Label, count: int) -> str:
    return (
        f"{cell(series, where)}, which looks like another spelling of {usual!r} ({count} rows). "
        "Correct the spelling, or give the level a name of its own if it is one."
    )


def check_spellings(series: pd.Series, codes: np.ndarray, levels: Sequence[Label]) -> None:
    """Refuse a level of one row that differs from a common level only in case, accents, spacing or a full stop."""
    counts = np.bincount(codes, minlength=len(levels))
    if counts.min() > 1:
        return
    common = {_plain(str(levels[i])): i for i in np.argsort(counts).tolist() if counts[i] >= _COMMONER}
    for i in np.flatnonzero(counts == 1).tolist():
        typed = str(levels[i])
        if (twin := common.get(_plain(typed))) is None:
            continue
        # Short codes, such as the genotypes Aa and AA, often differ in case alone.
        if len(typed) > 2 or typed.casefold() == "no" or typed.casefold() != str(levels[twin]).casefold():
            raise DataError(_sentence(series, codes == i, levels[twin], counts[twin]))


@contextlib.contextmanager
def naming_strays(frame: pd.DataFrame) -> Iterator[None]:
    """Open an error about a factor's columns with the misspelt level that is its likely cause, if there is one."""
    try:
        yield
    except DataError as error:
        blamed = [name for name in frame.columns if re.search(rf"{re.escape(str(name))}[^\[\]]*\[", str(error))]
        strays = [sentence for name in blamed if frame[name].dtype.kind == "O" for sentence in _strays(frame[name])]
        if not strays:
            raise
        raise DataError(" ".join([*strays[:3], str(error)])) from None


def _strays(series: pd.Series) -> Iterator[str]:
    """A sentence for each rare level that is within a slip of the pen of a commoner one."""
    codes, levels = groups(series)
    if len(levels) > limits.MAX_LEVELS:
        return
    counts, words = np.bincount(codes), [_plain(str(level)) for level in levels]
    for i in np.argsort(counts, kind="stable"):
        for j in np.flatnonzero(counts > counts[i]):
            if words[i] == words[j] or (counts[j] >= _COMMONER * counts[i] and _is_slip(words[i], words[j])):
                yield _sentence(series, codes == i, levels[j], counts[j])
                break


def _is_slip(word: str, other: str) -> bool:
    """Whether two words differ by a letter or so. Those with different numbers, as site1 and site2, do not."""
    same_numbers = re.findall(r"\d+", word) == re.findall(r"\d+", other)
    return same_numbers and difflib.SequenceMatcher(None, word, other).ratio() >= 0.8
