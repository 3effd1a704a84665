"""Plots of the potential outcomes' densities, and of the differences of their quantiles."""

from typing import Any

import pandas as pd

from jaxcausal.results.plots.axes import (
    BLUE,
    GREY,
    ORANGE,
    Axes,
    Panels,
    arm_labels,
    effect_label,
    flag,
    legend,
    panels,
    plain,
)
from jaxcausal.results.result import Result


def _curve(ax: Axes, table: pd.DataFrame, colour: str, stroke: str = "-") -> tuple[Any, Any]:
    table = table.sort_index()
    band = ax.fill_between(table.index, table["lower"], table["upper"], color=colour, alpha=0.2, linewidth=0)
    return band, ax.plot(table.index, table["estimate"], stroke, color=colour)[0]


def densities(result: Result, table: pd.DataFrame, among: str, level: float, ax: Panels) -> Axes:
    (ax,) = panels(ax)
    handles = [_curve(ax, table.loc["y0"], ORANGE, "--"), _curve(ax, table.loc["y1"], BLUE)]
    ax.set(xlabel=plain(result.model.outcomes[0].response), ylabel=f"Density among {among}", ylim=(0, None))
    legend(ax, handles, [f"Under {name}, {100 * level:g}% band" for name in arm_labels(result).values()], below=True)
    return flag(ax, result)


def quantile_effects(result: Result, table: pd.DataFrame, among: str, level: float, ax: Panels) -> Axes:
    (ax,) = panels(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    legend(ax, [_curve(ax, table, BLUE)], [f"Among {among}, {100 * level:g}% band"])
    ax.set(xlim=(0, 1), xlabel=f"Quantile of {plain(result.model.outcomes[0].response)}", ylabel=effect_label(result))
    return flag(ax, result)
