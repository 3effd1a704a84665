"""An effect against one assumption: the table, the values that would overturn it, and the plot."""

import html
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from jaxcausal.data.types import Numbers
from jaxcausal.errors import SpecError, check_number
from jaxcausal.results.labels import format_number, text
from jaxcausal.results.plots.axes import BLUE, GREY, ORANGE, RED, Axes, legend, panels, plain


class Wording(NamedTuple):
    effect: str  # what the table's estimates are, as in "The IV estimate"
    assumption: str  # what its index is, as an axis's label
    note: str  # what a reader must know to read it


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """What `result.sensitivity()` returns. Print it, or take its parts.

    Attributes
    ----------
    table
        The effect's `estimate`, `se`, `lower` and `upper` at each value of the assumption.
    robustness_value
        The value at which the estimate is 0. It is NaN if refits at the table's values find none.
    interval_robustness_value
        The value nearest to 0 at which the interval holds 0. It is 0 if the interval holds 0 already.
    level
        The probability of the intervals.

    Notes
    -----
    In a table of refits, both robustness values are interpolated between the rows. A table over `rho` also has each
    fit's `ok`, and a likelihood's `loglik`.

    For an omitted confounder, the standard error is robust or clustered, where sensemakr's is classical. The confounder
    is taken to scale it as it would scale the classical one.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> found = jc.load("unconfounded.estimate.jcz").sensitivity()
    >>> 0 < found.interval_robustness_value < found.robustness_value < 1
    True
    """

    table: pd.DataFrame
    robustness_value: float
    interval_robustness_value: float
    level: float
    _wording: Wording

    @property
    def bounds(self) -> tuple[float, float]:
        """The least `lower` and the greatest `upper`: an interval that holds if any row's assumption is true."""
        return float(self.table["lower"].min(skipna=False)), float(self.table["upper"].max(skipna=False))

    def _sentences(self) -> tuple[str, str]:
        effect, assumption, note = self._wording
        reached = {"The estimate is 0": self.robustness_value, "The interval holds 0": self.interval_robustness_value}
        findings = [
            f"{what} at {'none of these values' if math.isnan(at) else format_number(at)}."
            for what, at in reached.items()
        ]
        head = f"{effect}, with {100 * self.level:g}% intervals, by {assumption[0].lower()}{assumption[1:]}"
        return head, f"{' '.join(findings)}\n{note}"

    def __repr__(self) -> str:
        head, foot = self._sentences()
        return f"{head}\n{self.table.to_string(float_format=format_number)}\n{foot}"

    def _repr_html_(self) -> str:
        head, foot = map(html.escape, self._sentences())
        return f"<p>{head}</p>{self.table.to_html(float_format=format_number)}<p>{foot}</p>"

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the table's estimates and intervals on `ax`, and mark the robustness value."""
        numeric = self.table.index.dtype.kind == "f"
        table = self.table.sort_index() if numeric else self.table
        places = table.index.to_numpy() if numeric else np.arange(len(table))
        (ax,) = panels(ax, size=(6.4, 4.4))
        ax.axhline(0, color=GREY, linewidth=0.8)
        band = ax.fill_between(places, table["lower"], table["upper"], color=BLUE, alpha=0.2, linewidth=0)
        ax.vlines(places, table["lower"], table["upper"], color=BLUE, alpha=0.3)
        (curve,) = ax.plot(places, table["estimate"], "o-", color=BLUE, markersize=3)
        handles, labels = [(band, curve)], [f"Estimate, {100 * self.level:g}% interval"]
        marks = []
        if table.index.name != "multiple" and places.min() <= self.robustness_value <= places.max():
            marks.append(ax.axvline(self.robustness_value, color=ORANGE, linestyle="--", linewidth=1))
            labels.append(f"Robustness value, {format_number(self.robustness_value)}")
        if "ok" in table and not table["ok"].all():
            marks += ax.plot(places[~table["ok"]], table["estimate"][~table["ok"]], "x", color=RED, markersize=8)
            labels.append("Status NOT OK")
        if not numeric:
            ax.set_xticks(places, [plain(text(label)) for label in table.index])
        ax.set(xlabel=plain(self._wording.assumption), ylabel=plain(self._wording.effect))
        legend(ax, [*handles, *marks], labels, below=True)
        return ax


def checked_values(option: str, given: Numbers, above: float = -math.inf, below: float = math.inf) -> np.ndarray:
    """One number or several, each strictly between the bounds."""
    values = [check_number(option, each, above, below) for each in np.ravel(np.asarray(given, object)).tolist()]
    if not values:
        raise SpecError(f"{option}= is empty. Give some numbers, or leave it out.")
    return np.array(values)


def round_values(low: float, high: float) -> np.ndarray:
    """From 5 to 12 round, evenly spaced values that span a range."""
    unit = 10 ** np.floor(np.log10((high - low) / 10))
    step = next(unit * size for size in (1, 2, 5, 10) if unit * size * 10 >= high - low)
    return np.array([float(f"{step * k:.12g}") for k in range(math.floor(low / step), math.ceil(high / step) + 1)])


def interpolated(table: pd.DataFrame, level: float, wording: Wording) -> Sensitivity:
    """A table of refits, with the robustness values that monotone cubics between its rows give."""
    rows = table[["estimate", "lower", "upper"]].dropna()
    if table.index.dtype.kind != "f" or rows.index.nunique() < 2:
        return Sensitivity(table, math.nan, math.nan, level, wording)
    rows = rows.groupby(level=0).first()
    estimate, lower, upper = (scipy.interpolate.PchipInterpolator(rows.index, rows[k], extrapolate=False) for k in rows)
    holding = [at for at in (0.0, *rows.index) if lower(at) <= 0 <= upper(at)]
    crossings = estimate.roots(), [*holding, *lower.roots(), *upper.roots()]
    value, at_level = (float(min(found, key=abs, default=math.nan)) for found in crossings)
    return Sensitivity(table, value, at_level, level, wording)
