"""The Love plot, the overlap plot, and the plots of curves."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.models.unconfounded.balance import POOR_DIFFERENCE
from jaxcausal.results.plots.axes import BLUE, GREY, ORANGE, Axes, Panels, arm_labels, flag, legend, panels, plain
from jaxcausal.results.result import Result


def love(result: Result, table: pd.DataFrame, ax: Panels) -> Axes:
    table = table.sort_values("difference_before", key=abs)
    (ax,) = panels(ax, size=(6.4, 1.5 + 0.19 * len(table)))
    rows = np.arange(len(table))
    band = ax.axvspan(-POOR_DIFFERENCE, POOR_DIFFERENCE, color=GREY, alpha=0.12, linewidth=0)
    ax.axvline(0, color=GREY, linewidth=0.8)
    (before,) = ax.plot(table["difference_before"], rows, "o", color=ORANGE, markerfacecolor="none")
    (after,) = ax.plot(table["difference_after"], rows, "o", color=BLUE)
    ax.set_yticks(rows, [plain(name) for name in table.index], fontsize="small")
    ax.set(xlabel="Standardised difference, treated less untreated", ylim=(-2.5, len(table)))
    legend(ax, [before, after, band], ["Before", "After", f"Within {POOR_DIFFERENCE}"])
    return flag(ax, result)


def overlap(result: Result, scores: np.ndarray, weights: np.ndarray, ax: Panels) -> Axes:
    (ax,) = panels(ax)
    arrays, arms, edges = result.design.arrays, arm_labels(result), np.linspace(0, 1, 31)
    handles: list[Any] = []
    for code, sign, colour in zip(arms, (-1, 1), (ORANGE, BLUE), strict=True):
        before, after = (
            np.histogram(scores, edges, weights=each * (arrays["d"] == code), density=True)[0]
            for each in (arrays["weight"], weights)
        )
        handles.insert(0, ax.stairs(sign * before, edges, fill=True, color=colour, alpha=0.6))
        outline = ax.stairs(sign * after, edges, color="black")
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    ax.set(xlim=(0, 1), xlabel="Propensity", ylabel="Density")
    legend(ax, [*handles, outline], [*list(arms.values())[::-1], "After adjustment"])
    return flag(ax, result)


def _band(ax: Axes, x: Any, table: pd.DataFrame) -> None:
    ax.fill_between(x, table["lower"], table["upper"], color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(x, table["estimate"], color=BLUE)


def curves(result: Result, table: pd.DataFrame, ax: Panels) -> np.ndarray:
    """A row of panels for each equation, and a column for each variable."""
    equations, variables = (list(table.index.unique(level)) for level in ("equation", "variable"))
    grid = panels(ax, len(equations), len(variables), (3.6, 2.5)).reshape(len(equations), len(variables))
    for (equation, variable), curve in table.groupby(level=["equation", "variable"], sort=False):
        panel = grid[equations.index(equation), variables.index(variable)]
        _band(panel, curve.index.get_level_values("x"), curve)
        panel.set(xlabel=plain(variable), ylabel=equation)
    for panel in grid.ravel():
        panel.set_visible(panel.has_data())
    flag(grid[0, -1], result)
    return grid


def along(result: Result, table: pd.DataFrame, ax: Panels) -> Axes:
    (ax,) = panels(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    if table.index.dtype.kind in "iuf" and len(table) > 4:
        _band(ax, table.index, table)
    else:
        names = [plain(label) for label in table.index]
        ax.vlines(names, table["lower"], table["upper"], color=BLUE)
        ax.plot(names, table["estimate"], "o", color=BLUE)
        ax.margins(x=0.25)
    ax.set(xlabel=plain(table.index.name), ylabel="Average effect")
    return flag(ax, result)
