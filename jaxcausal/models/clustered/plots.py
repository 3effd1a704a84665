"""The plot of a clustered model's effects by cluster."""

import numpy as np

from jaxcausal.data.types import Data
from jaxcausal.results.plots.axes import BLUE, GREY, ORANGE, Panels, effect_label, flag, legend, panels, plain
from jaxcausal.results.result import Result

MOST_LABELS = 90
"""More clusters than this are not named on the axis."""


def by_cluster(result: Result, level: float, ax: Panels, data: Data | None) -> np.ndarray:
    """A panel for each effect: every cluster's estimate and interval in rank order, over the average's."""
    table, averages = result.effects(by="cluster", level=level, data=data), result.effects(level=level, data=data)
    cluster, count = table.index.names[0], len(table) // len(averages)
    named = count <= MOST_LABELS
    axes = panels(ax, len(averages), 1, (max(6.4, 1 + 0.115 * count * named), 2.8))
    for panel, (name, average) in zip(axes, averages.iterrows(), strict=True):
        own, places = table.xs(name, level=1).sort_values("estimate"), np.arange(count)
        panel.axhline(0, color=GREY, linewidth=0.8)
        band = panel.axhspan(average["lower"], average["upper"], color=ORANGE, alpha=0.25, linewidth=0)
        line = panel.axhline(average["estimate"], color=ORANGE, linestyle="--")
        panel.vlines(places, own["lower"], own["upper"], color=BLUE, linewidth=0.8, alpha=0.7 if named else 0.25)
        (points,) = panel.plot(places, own["estimate"], "o", color=BLUE, markersize=3 if named else 1)
        if named:
            panel.set_xticks(places, [plain(label) for label in own.index], rotation=90, fontsize="x-small")
        panel.margins(y=0.25)
        panel.set(xlim=(-1, count), ylabel="Change in probability")
        panel.set_title(f"{effect_label(result)}: {plain(name)}", loc="left", fontsize="medium")
    axes[-1].set_xlabel(plain(f"{cluster}, in order of effect"))
    legend(axes[-1], [points, (band, line)], [f"Each {cluster}, {100 * level:g}% interval", "All rows"])
    axes[-1].get_legend().set_loc("lower right")
    flag(axes[0], result)
    return axes
