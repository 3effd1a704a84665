"""Plots of an ordered outcome: effects by category, and what depends on the correlation of the two outcomes."""

import numpy as np
import pandas as pd

from jaxcausal.results.plots.axes import (
    BLUE,
    GREY,
    LIGHT_ORANGE,
    ORANGE,
    STROKES,
    Axes,
    Panels,
    flag,
    legend,
    panels,
    plain,
    resistance_label,
)
from jaxcausal.results.result import Result

RHO10 = "Correlation of the latent outcomes, rho10"


def correlation(result: Result, prior: np.ndarray, posterior: np.ndarray, bounds: pd.Series, ax: Panels) -> Axes:
    (ax,) = panels(ax)
    edges = np.linspace(-1, 1, 51)
    handles = [
        ax.stairs(np.histogram(draws, edges, density=True)[0], edges, fill=True, color=colour, alpha=0.7)
        for draws, colour in ((prior, LIGHT_ORANGE), (posterior, BLUE))
    ]
    lines = [ax.axvline(bound, color=ORANGE, linestyle="--") for bound in bounds]
    ax.set(xlim=(-1, 1), xlabel=RHO10, ylabel="Density")
    legend(ax, [*handles, lines[0]], ["Prior", "Posterior", "Bounds (posterior means)"], below=True)
    return flag(ax, result)


def joint(result: Result, table: pd.DataFrame, ax: Panels) -> np.ndarray:
    """`table` has a row for each rho10, and a column for each population and event."""
    populations = table.columns.unique("population")
    axes = panels(ax, columns=len(populations), size=(3.0, 3.6))
    for panel, population in zip(axes, populations, strict=True):
        events = table[population]
        lines = [
            panel.plot(events[event], stroke, color=colour)[0]
            for event, colour, stroke in zip(events, (BLUE, GREY, ORANGE), STROKES[:3], strict=True)
        ]
        panel.set(ylim=(0, 1), xlabel="rho10", title=population.capitalize())
    axes[0].set_ylabel("Probability")
    legend(axes[0], lines, list(events))
    flag(axes[-1], result)
    return axes


def curves(result: Result, table: pd.DataFrame, level: float, ax: Panels) -> Axes:
    """`table` is that of `mte(by=)`."""
    import matplotlib

    (ax,) = panels(ax)
    labels, handles = table.index.unique(0), []
    ax.axhline(0, color=GREY, linewidth=0.8)
    for label, colour in zip(labels, matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(labels))), strict=True):
        curve = table.xs(label).sort_index()
        band = ax.fill_between(curve.index, curve["lower"], curve["upper"], color=colour, alpha=0.15, linewidth=0)
        handles.append((band, *ax.plot(curve["estimate"], color=colour)))
    ax.set(xlim=(0, 1), xlabel=resistance_label(result))
    ax.set_ylabel(plain(f"Marginal effect on the probability, {100 * level:g}% band"))
    legend(ax, handles, list(labels), below=True)
    return flag(ax, result)
