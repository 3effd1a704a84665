"""The Love plot, the overlap plot, and the plots of curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxcausal.errors import DataError, SpecError, check_choice
from jaxcausal.models.unconfounded.balance import POOR_DIFFERENCE
from jaxcausal.results.plots.axes import (
    BLUE,
    GREY,
    LIGHT_ORANGE,
    ORANGE,
    STROKES,
    Axes,
    Panels,
    arm_labels,
    effect_label,
    flag,
    legend,
    panels,
    plain,
    propensity_label,
)
from jaxcausal.results.result import Result


def love(result: Result, table: pd.DataFrame, ax: Panels) -> Axes:
    table = table.sort_values("difference_before", key=abs)
    (ax,) = panels(ax, size=(7.4, 1.5 + 0.19 * len(table)))
    rows = np.arange(len(table))
    band = ax.axvspan(-POOR_DIFFERENCE, POOR_DIFFERENCE, color=GREY, alpha=0.12, linewidth=0)
    ax.axvline(0, color=GREY, linewidth=0.8)
    (before,) = ax.plot(table["difference_before"], rows, "o", color=ORANGE, markerfacecolor="none")
    (after,) = ax.plot(table["difference_after"], rows, "o", color=BLUE)
    ax.set_yticks(rows, [plain(name) for name in table.index], fontsize="small")
    untreated, treated = arm_labels(result).values()
    ax.set(xlabel=plain(f"Standardised difference, {treated} less {untreated}"), ylim=(-1, len(table)))
    legend(ax, [before, after, band], ["Before adjustment", "After adjustment", f"Within {POOR_DIFFERENCE}"])
    ax.get_legend().set_loc("upper left")
    ax.get_legend().set_bbox_to_anchor((1, 1))  # among the points, its marks would be taken for data
    return flag(ax, result)


def overlap(result: Result, scores: np.ndarray, weights: np.ndarray, ax: Panels) -> Axes:
    (ax,) = panels(ax)
    arrays, arms, edges = result.design.arrays, arm_labels(result), np.linspace(0, 1, 31)
    handles: list[Any] = []
    for code, sign, colour in zip(arms, (-1, 1), (LIGHT_ORANGE, BLUE), strict=True):
        before, after = (
            np.histogram(scores, edges, weights=each * (arrays["d"] == code), density=True)[0]
            for each in (arrays["weight"], weights)
        )
        handles.insert(0, ax.stairs(sign * before, edges, fill=True, color=colour, alpha=0.8))
        outline = ax.stairs(sign * after, edges, color="black")
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    ax.set(xlim=(0, 1), xlabel=propensity_label(result), ylabel="Density")
    legend(ax, [*handles, outline], [*list(arms.values())[::-1], "After adjustment"])
    return flag(ax, result)


def _covariate(result: Result, name: str) -> np.ndarray:
    frame = result.design.frame
    check_choice("covariate", name, [column for column in frame if frame[column].dtype.kind in "iuf"])
    return frame[name].to_numpy(float)


def scores(result: Result, propensity: np.ndarray, names: Sequence[str], ax: Panels) -> Axes:
    import matplotlib.pyplot as plt

    columns, arms, solid = [_covariate(result, name) for name in names], arm_labels(result), len(names) == 2
    if solid and ax is None:
        ax = plt.figure(figsize=(6.4, 5.2), layout="constrained").add_subplot(projection="3d")
    (ax,) = panels(ax)
    if solid != (ax.name == "3d"):
        raise SpecError('Two covariates need axes with projection="3d", and one needs plain axes. Leave ax out.')
    handles = []
    for code, marker, colour in zip(arms, "o+", (ORANGE, BLUE), strict=True):
        points = [values[result.design.arrays["d"] == code] for values in (*columns, propensity)]
        handles += ax.plot(*points, marker, color=colour, markerfacecolor="none", markersize=4)
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), [*map(plain, names), "Propensity"], strict=False)))
    legend(ax, handles, list(arms.values()))
    return flag(ax, result)


def contours(result: Result, names: tuple[str, str], ax: Panels) -> np.ndarray:
    from matplotlib.ticker import MaxNLocator

    points, arrays = np.stack([_covariate(result, name) for name in names]), result.design.arrays
    mesh, heights = np.meshgrid(*(np.linspace(values.min(), values.max(), 50) for values in points)), {}
    for code, label in arm_labels(result).items():
        own = arrays["d"] == code
        if np.linalg.matrix_rank(points[:, own] - points[:, own][:, :1]) < 2:
            raise DataError(f"Where {label}, {names[0]!r} and {names[1]!r} lie on a line. Choose two that vary apart.")
        density = scipy.stats.gaussian_kde(points[:, own], weights=arrays["weight"][own])
        heights[label] = density(np.reshape(mesh, (2, -1))).reshape(mesh[0].shape)
    grid = panels(ax, 1, 2, (4.2, 4.0))
    levels = MaxNLocator(9).tick_values(0, np.max(list(heights.values())))[1:]
    for panel, (label, height), colour in zip(grid, heights.items(), (ORANGE, BLUE), strict=True):
        panel.clabel(panel.contour(*mesh, height, levels, colors=colour, linewidths=1), fmt="%.2g", fontsize="small")
        panel.set(xlabel=plain(names[0]), ylabel=plain(names[1]), title=plain(label))
    flag(grid[-1], result)
    return grid


def forms(result: Result, effect: str, draws: Mapping[str, np.ndarray], ax: Panels) -> Axes:
    (ax,) = panels(ax)
    handles = [
        ax.stairs(*np.histogram(values, 40, density=True), color=colour, linestyle=stroke, linewidth=1.5)
        for values, colour, stroke in zip(draws.values(), (BLUE, ORANGE, GREY, "black"), STROKES, strict=False)
    ]
    ax.set(xlabel=effect_label(result, effect), ylabel="Posterior density")
    legend(ax, handles, list(draws))
    return flag(ax, result)


def _band(ax: Axes, x: Any, table: pd.DataFrame) -> None:
    ax.fill_between(x, table["lower"], table["upper"], color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(x, table["estimate"], color=BLUE)


def curves(result: Result, table: pd.DataFrame, ax: Panels) -> np.ndarray:
    """A row of panels for each equation, and a column for each variable. A lone equation's row is wrapped."""
    equations, variables = (list(table.index.unique(level)) for level in ("equation", "variable"))
    columns = min(len(variables), 4) if len(equations) == 1 and ax is None else len(variables)
    grid = panels(ax, len(equations) * -(-len(variables) // columns), columns, (3.6, 2.5)).reshape(-1, columns)
    arms, outcome = arm_labels(result).values(), result.model.outcomes[0].response
    titles = {f"outcome{code}": f"{outcome}, {arm}" for code, arm in enumerate(arms)}
    titles["treatment"] = f"Index of {result.model.treatment.response}"
    for (equation, variable), curve in table.groupby(level=["equation", "variable"], sort=False):
        panel = grid.flat[equations.index(equation) * columns + variables.index(variable)]
        _band(panel, curve.index.get_level_values("x"), curve)
        panel.set(xlabel=plain(variable), ylabel=plain(titles.get(equation, equation)))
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
    ax.set(xlabel=plain(table.index.name), ylabel=effect_label(result, "Average effect"))
    return flag(ax, result)
