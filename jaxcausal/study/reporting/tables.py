"""Tables of replicates as text, CSV and HTML. Users' labels stay plain text in each.

In CSV, a label that a spreadsheet would take for a formula, a number or a date gets a leading apostrophe.
"""

import html
import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from jaxcausal.study.reporting.metrics import MEASURES

if TYPE_CHECKING:
    from jaxcausal.results.page import Page

_BRIEF = ("bias", "rmse", "model_se", "coverage", "length")
# What a spreadsheet would take for a formula, or for a number or a date.
_NOT_TEXT = re.compile(r"[\t\r]|\s*[=+\-@]|\s*\.?\d[\d\s.,/:%eE+-]*$")
KEY = (
    "Monte Carlo standard errors are in brackets. Failed fits gave no estimate and enter no measure.\n"
    "Flagged fits have a status that is not ok; they enter every measure for which they have the numbers.\n"
    "model_se is the standard error that the fits report, averaged as a root mean square."
)


class Section(NamedTuple):
    """A table with a title and a key, of which either may be empty."""

    title: str
    table: pd.DataFrame
    key: str = ""

    def text(self) -> str:
        """For a terminal."""
        return f"{self.title}\n{self.table.to_string(index=False)}\n\n{self.key}".strip("\n")

    def html(self) -> str:
        """For a notebook."""
        title, key = (f"<p>{html.escape(words)}</p>" if words else "" for words in (self.title, self.key))
        return title + self.table.to_html(index=False, border=0) + key

    def add_to(self, page: "Page") -> None:
        """For a report."""
        if self.title:
            page.section(self.title)
        with pd.option_context("display.max_colwidth", None):
            page.table(self.table, index=False)
        if self.key:
            page.paragraph(self.key.replace("\n", " "))


def csv(table: pd.DataFrame) -> str:
    """The table with an apostrophe before each label that a spreadsheet would not take for text."""

    def guarded(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and _NOT_TEXT.match(value) else value

    labels = {name: table[name].map(guarded) for name in table if table[name].dtype.kind not in "biuf"}
    return table.assign(**labels).rename(columns=guarded).to_csv(index=False, lineterminator="\n")


def _with_error(value: float, error: float) -> str:
    """The value to the second digit of its error."""
    if math.isnan(value):
        return "-"
    if not 0 < error < math.inf:
        return f"{value:.4g}"
    digits = 1 - math.floor(math.log10(error))
    return f"{value:.{digits}f} ({error:.{digits}f})" if 0 <= digits <= 6 else f"{value:.3g} ({error:.2g})"


def described(table: pd.DataFrame) -> pd.DataFrame:
    """A study's statistics, with each mean rounded by its Monte Carlo error."""
    means = list(map(_with_error, table["mean_estimate"], table["mean_estimate_mcse"]))
    shown = table.assign(mean_estimate=means, empirical_se=table["empirical_se"].map("{:.3g}".format))
    return shown.drop(columns="mean_estimate_mcse")


def measures(table: pd.DataFrame, keys: Sequence[str], further: bool = False) -> pd.DataFrame:
    """A study's main measures, or else the `further` ones, each rounded by its Monte Carlo error."""
    shown = table[[*keys, "estimator", "estimand"]]
    if not further:
        counts = {name: table[name] for name in ("replicates", "failed", "flagged")}
        shown = shown.assign(truth=table["truth"].map("{:.4g}".format), **counts)
    names = [name for name in MEASURES if (name in _BRIEF) != further]
    return shown.assign(**{name: list(map(_with_error, table[name], table[f"{name}_mcse"])) for name in names})
