"""A calibration's plots, with a panel for each quantity."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from jaxcausal.errors import SpecError, check_choice
from jaxcausal.results.plots.axes import BLUE, GREY, RED, panels, plain
from jaxcausal.study.calibration import uniformity
from jaxcausal.study.reporting.plots import Panels
from jaxcausal.study.storage.records import VALUES

COLUMNS = 5
BAND = "0.88"

Quantities = str | Sequence[str] | None


class Plots:
    """Each plot takes some quantities, by default all, and returns their axes. Those that failed are red."""

    def __init__(self, ranks: pd.DataFrame, table: pd.DataFrame, alpha: float) -> None:
        self._ranks, self._table, self._alpha = ranks, table, alpha

    def __call__(self, quantities: Quantities = None, *, ax: Panels = None) -> np.ndarray:
        """The same as `plot.ranks()`."""
        return self.ranks(quantities, ax=ax)

    def _panels(self, quantities: Quantities, ax: Panels, label: str) -> Iterator[tuple[Axes, np.ndarray, str]]:
        """Each quantity's titled axes, ranks and colour."""
        ranks, table = self._ranks, self._table.set_index("quantity")
        if ranks.empty:
            raise SpecError("No replicate has finished, so there is nothing to plot. Run the calibration first.")
        names = [quantities] if isinstance(quantities, str) else list(quantities or ranks.columns)
        for name in names:
            check_choice("quantities", name, ranks.columns)
        columns = len(names) if ax is not None else min(COLUMNS, len(names))
        axes = panels(ax, -(-len(names) // columns), columns, (2.3, 1.8) if len(names) > 1 else (4.0, 3.0))
        for spare in axes[len(names) :]:
            spare.remove()
        for place, (each, name) in enumerate(zip(axes, names, strict=False)):
            each.set_title(f"{plain(name)}\np = {table.loc[name, 'p_value']:.2g}", fontsize="small")
            each.set(xlim=(0, 1), xticks=[0, 0.5, 1], ylabel="" if place % columns else label)
            each.set_xlabel("Rank of the truth" if place >= len(names) - columns else "")
            yield each, ranks[name].dropna().to_numpy(int), BLUE if table.loc[name, "passed"] else RED

    def ranks(self, quantities: Quantities = None, *, bins: int = 20, ax: Panels = None) -> np.ndarray:
        """Histograms of the ranks, over a band that holds each bar with probability 0.99.

        A U shows a posterior that is too narrow, a hump one that is too wide, and a slope a bias.

        `quantities` names those to draw, by default all, and `ax` has an axes for each. `bins` must divide 100.
        """
        check_choice("bins", bins, [count for count in range(2, VALUES + 1) if VALUES % count == 0])
        axes = []
        for each, ranks, colour in self._panels(quantities, ax, "Replicates"):
            each.axhspan(*stats.binom.interval(0.99, len(ranks), 1 / bins), color=BAND, linewidth=0)
            counts = np.bincount(ranks * bins // VALUES, minlength=bins)
            each.stairs(counts, np.linspace(0, 1, bins + 1), fill=True, color=colour, alpha=0.6)
            each.axhline(len(ranks) / bins, color=GREY, linewidth=0.8)
            axes.append(each)
        return np.array(axes)

    def ecdf(self, quantities: Quantities = None, *, ax: Panels = None) -> np.ndarray:
        """The ranks' distribution function less the uniform one. A quantity fails the test if it leaves the band.

        `quantities` and `ax` are as for `ranks`.
        """
        alpha, axes = self._alpha / max(len(self._table), 1), []
        points = np.arange(1, VALUES) / VALUES
        for each, ranks, colour in self._panels(quantities, ax, "ECDF less uniform"):
            if len(ranks):
                lower, upper = np.array(uniformity.band(len(ranks), VALUES, alpha)) / len(ranks) - points
                each.fill_between(points, lower, upper, color=BAND, linewidth=0)
                each.plot(points, uniformity.cumulative_counts(ranks, VALUES) / len(ranks) - points, color=colour)
            each.axhline(0, color=GREY, linewidth=0.8)
            axes.append(each)
        return np.array(axes)
