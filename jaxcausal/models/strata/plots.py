"""The plot of each row's probability of compliance."""

import numpy as np
import pandas as pd

from jaxcausal.errors import DataError
from jaxcausal.results.plots.axes import BLUE, GREY, LIGHT_ORANGE, Panels, flag, legend, panels, plain
from jaxcausal.results.result import Result
from jaxcausal_kernels.models.strata.layout import OTHERS

MOST_GROUPS = 6


def complier_probability(result: Result, probability: np.ndarray, groups: np.ndarray | None, ax: Panels) -> np.ndarray:
    """Stems from one half, for the rows whose assignment and treatment leave their type open."""
    z, d = (result.design.arrays[name] for name in ("z", "d"))
    cells = [OTHERS.index(name) for name in result.design.labels["types"]]
    rows = pd.DataFrame({"probability": probability, "d": d, "group": "" if groups is None else groups})
    parts = rows[(z == d) & np.isin(d, cells)].sort_values(["d", "probability"]).groupby("group")
    if not 0 < len(parts) <= MOST_GROUPS:
        raise DataError(
            f"by= makes {len(parts)} groups, each of which gets a panel. Give it 1 to {MOST_GROUPS} values."
        )
    grid, names = panels(ax, 1, len(parts), (4.8, 3.6)), ("Untreated controls", "Assigned and treated")
    for panel, (group, part) in zip(grid, parts, strict=True):
        panel.axhline(0.5, color=GREY, linewidth=0.8)
        stems = {
            names[arm]: panel.vlines(
                1 + np.flatnonzero(own), 0.5, part["probability"][own], color=(LIGHT_ORANGE, BLUE)[arm]
            )
            for arm in cells
            if (own := part["d"].to_numpy() == arm).any()
        }
        shown = "Rows" if len(stems) > 1 else next(iter(stems))
        panel.set(xlabel=f"{shown}, in order of probability", ylabel="Pr(complier)", ylim=(0, 1), title=plain(group))
        if len(stems) > 1:
            legend(panel, list(stems.values()), list(stems))
    flag(grid[-1], result)
    return grid
