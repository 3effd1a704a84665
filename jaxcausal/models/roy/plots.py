"""The plot of subject-level effects."""

import numpy as np
import pandas as pd

from jaxcausal.results.plots.axes import BLUE, GREY, Axes, Panels, flag, legend, panels
from jaxcausal.results.result import Result

PALE = "#c6dbef"


def subjects(result: Result, table: pd.DataFrame, level: float, ax: Panels = None) -> np.ndarray:
    """Two panels of a table of `subject_effects`, each with the rows in rising order."""
    from matplotlib.lines import Line2D

    left, right = axes = panels(ax, columns=2, size=(5.0, 4.0))
    place = (np.arange(len(table)) + 0.5) / len(table)

    def ends(name: str) -> np.ndarray:
        return table[[name, name] if name in table else [f"{name}_min", f"{name}_max"]].to_numpy().T

    def show(ax: Axes, name: str, reference: float, label: str) -> np.ndarray:
        order = np.argsort(ends(name).mean(axis=0))
        ax.axhline(reference, color=GREY, linewidth=0.8)
        ax.set(xlim=(0, 1), xlabel="Share of rows, in rising order", ylabel=label)
        if name in table:
            ax.plot(place, ends(name)[0, order], color=BLUE)
        else:
            ax.vlines(place, *ends(name)[:, order], color=BLUE, linewidth=width)
        return order

    width = float(np.clip(300 / len(table), 0.3, 4))
    order = show(left, "estimate", 0, "Effect, y1 - y0")
    left.vlines(place, ends("lower")[0, order], ends("upper")[1, order], PALE, lw=width, zorder=0)
    show(right, "pr_positive", 0.5, "Pr(y1 > y0)")
    right.set_ylim(0, 1)
    ranged = "estimate" not in table
    names = ["Range of the mean" if ranged else "Mean", f"{100 * level:g}% interval" + "s, joined" * ranged]
    legend(left, [Line2D([], [], color=colour, linewidth=3) for colour in (BLUE, PALE)], names)
    left.get_legend().set_loc("lower right")
    note = str(table.columns.name)
    left.set_title(note[0].upper() + note[1:], loc="left", fontsize="medium")
    flag(right, result)
    return axes
