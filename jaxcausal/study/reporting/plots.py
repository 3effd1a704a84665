"""A study's plots. Each takes an estimand, by default the first, and returns Matplotlib axes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxcausal.errors import SpecError, check_choice
from jaxcausal.results.plots.axes import BLUE, GREY, ORANGE, legend, panels, plain
from jaxcausal.study.config.keys import choose_cell
from jaxcausal.study.reporting.metrics import performance

COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c564b", "#7f7f7f", "#6a3d9a")
ZIP_INTERVALS = 1000
"""More intervals than this are thinned evenly by rank: they would overlap anyway."""

Panels = Axes | Sequence[Axes] | np.ndarray | None
Groups = dict[tuple[int, str], pd.DataFrame]


def _cells_and_labels(groups: Groups) -> tuple[list[int], list[str]]:
    return list(dict.fromkeys(cell for cell, _ in groups)), list(dict.fromkeys(label for _, label in groups))


class Plots:
    """The plots of a `StudyResult`, as its attribute `plot`."""

    def __init__(
        self,
        rows: Sequence[tuple[int, str, str, pd.DataFrame]],
        cells: Sequence[Mapping[str, object]],
        estimators: Sequence[str],
        level: float,
    ) -> None:
        """`rows` holds the replicates of each cell's position, estimator and estimand."""
        self._rows, self._cells, self._estimators, self._level = rows, cells, estimators, level

    def __call__(self, estimand: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The same as `plot.estimates()`."""
        return self.estimates(estimand, ax=ax)

    def _groups(self, estimand: str | None) -> tuple[str, Groups]:
        groups = self._rows
        if not groups:
            raise SpecError("No replicate has finished, so there is nothing to plot. Run the study first.")
        estimand = groups[0][2] if estimand is None else estimand
        check_choice("estimand", estimand, dict.fromkeys(group[2] for group in groups))
        return estimand, {(cell, label): rows for cell, label, name, rows in groups if name == estimand}

    def _cell_name(self, position: int) -> str:
        cells = self._cells
        varying = [key for key in cells[0] if len({cell[key] for cell in cells}) > 1] or list(cells[0])
        return plain(", ".join(f"{key} = {cells[position][key]}" for key in varying))

    def _by_cell(self, groups: Groups, ax: Axes | None) -> tuple[Axes, list[tuple[float, str, pd.DataFrame]]]:
        """Axes with a band for each cell, and each group's height and colour."""
        cells, labels = _cells_and_labels(groups)
        ax = panels(ax, size=(8.0, 1.4 + 0.2 * len(cells) * (len(labels) + 1)))[0]
        colours = {label: COLOURS[self._estimators.index(label) % len(COLOURS)] for label in labels}
        ax.set_yticks(range(len(cells)), map(self._cell_name, cells))
        ax.set_ylim(len(cells) - 0.5, -0.5)
        for edge in np.arange(1, len(cells)) - 0.5:
            ax.axhline(edge, color="0.9", linewidth=0.8)
        legend(ax, [Line2D([], [], color=colour, marker="o") for colour in colours.values()], labels)
        if (made := ax.get_legend()) is not None:
            made.set_loc("upper left")
            made.set_bbox_to_anchor((1, 1))
        offsets = {label: (place + 1) / (len(labels) + 1) - 0.5 for place, label in enumerate(labels)}
        return ax, [(cells.index(cell) + offsets[name], colours[name], rows) for (cell, name), rows in groups.items()]

    def estimates(self, estimand: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The median and the central 50% and 95% of each estimator's estimates, by cell, beside the mean truth.

        `estimand` is by default the first, and `ax` is the axes to draw on.
        """
        estimand, groups = self._groups(estimand)
        ax, placed = self._by_cell(groups, ax)
        for height, colour, rows in placed:
            ax.vlines(rows["truth"].mean(), round(height) - 0.45, round(height) + 0.45, GREY, "dashed", linewidth=1)
            points = rows["estimate"][~rows["failed"]].quantile([0.025, 0.25, 0.5, 0.75, 0.975]).to_numpy()
            ax.hlines([height] * 2, points[:2], points[:2:-1], colour, linewidth=[1.2, 4.5])
            ax.plot(points[2], height, "o", color=colour, markerfacecolor="white")
        ax.set_xlabel(f"Estimates of {plain(estimand)}: median, 50% and 95% (dashed: truth)")
        return ax

    def coverage(self, estimand: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Each estimator's coverage with its 95% Monte Carlo interval, by cell, beside the nominal level.

        `estimand` is by default the first, and `ax` is the axes to draw on.
        """
        estimand, groups = self._groups(estimand)
        ax, placed = self._by_cell(groups, ax)
        ax.axvline(self._level, color=GREY, linestyle="dashed", linewidth=1)
        for height, colour, rows in placed:
            measures = performance(rows)
            share, reach = measures["coverage"], 1.96 * measures["coverage_mcse"]
            ax.hlines(height, np.maximum(share - reach, 0), np.minimum(share + reach, 1), colour)
            ax.plot(share, height, "o", color=colour)
        ax.set_xlabel(f"Coverage of {plain(estimand)}, with 95% Monte Carlo intervals")
        return ax

    def zip(
        self, estimand: str | None = None, cell: int | None = None, *, ax: Panels = None, **values: object
    ) -> np.ndarray:
        """Every interval less its truth, those that miss it furthest on top (Morris, White and Crowther 2019).

        There is a panel for each estimator and cell, or for the one cell that is chosen. The misses
        begin at the dashed line if coverage is nominal, and their side shows a bias.

        `estimand` is by default the first. `cell` or `values` choose a cell, as for `Study.replay`. `ax` has an axes
        for each panel.
        """
        estimand, groups = self._groups(estimand)
        cells, labels = _cells_and_labels(groups)
        if cell is not None or values:
            cells = [choose_cell(self._cells, cell, values)]
        axes = panels(ax, len(cells), len(labels), (3.4, 2.6)).reshape(len(cells), len(labels))
        for row, position in zip(axes, cells, strict=True):
            reach = [_zip_panel(each, groups.get((position, label))) for each, label in zip(row, labels, strict=True)]
            for each, label in zip(row, labels, strict=True):
                each.axvline(0, color="black", linewidth=0.8)
                each.axhline(100 * self._level, color=GREY, linestyle="dashed", linewidth=1)
                each.set(ylim=(0, 100), xlim=np.array([-1.1, 1.1]) * (max(reach) or 1))
                each.set_title(f"{plain(label)}\n{self._cell_name(position)}".strip(), fontsize="small")
            row[0].set_ylabel("Centile of the miss")
        for each in axes[-1]:
            each.set_xlabel(f"Interval less the true {plain(estimand)}")
        return axes


def _zip_panel(ax: Axes, rows: pd.DataFrame | None) -> float:
    """Draw the intervals, and return how far all but the wildest of them reach."""
    names = ["truth", "estimate", "lower", "upper"]
    known = np.empty((0, 4)) if rows is None else rows[names].to_numpy()
    truth, *found = known[np.isfinite(known).all(axis=1)].T
    if not len(truth):
        ax.text(0.5, 0.5, "no intervals", ha="center", transform=ax.transAxes, backgroundcolor="white")
        return 0.0
    error, lower, upper = found - truth
    missed = (lower > 0) | (upper < 0)
    # The error as a share of the interval's arm towards the truth: |z| / 1.96 for a Wald interval.
    with np.errstate(divide="ignore", invalid="ignore"):
        order = np.lexsort([np.abs(error / (error - np.where(error > 0, lower, upper))), missed])
    shown = order[np.unique(np.linspace(0, len(order) - 1, ZIP_INTERVALS).round().astype(int))]
    centile = 100 * (np.arange(len(shown)) + 0.5) / len(shown)
    ax.hlines(centile, lower[shown], upper[shown], np.where(missed[shown], ORANGE, BLUE).tolist(), linewidth=0.6)
    return float(np.quantile(np.maximum(-lower, upper), 0.98))
