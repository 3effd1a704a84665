"""The plot of an Anderson-Rubin test's p-value against the effect."""

import numpy as np

from jaxcausal.results.anderson_rubin import in_words
from jaxcausal.results.plots.axes import BLUE, GREY, Axes, Panels, effect_label, legend, panels
from jaxcausal.results.result import Result


def anderson_rubin(result: Result, level: float, ax: Panels) -> Axes:
    test = result.model.anderson_rubin(result.design)
    pairs = test.confidence_set(level)
    # The circle's angle visits every effect, and so finds the peak wherever it is.
    around = test.unit * np.tan(np.linspace(-1.56, 1.56, 2001))
    heights = test.p_values(around)
    ends = [end for pair in pairs for end in pair if np.isfinite(end)]
    shown = ends or around[heights >= heights.max() / 100][[0, -1]].clip(-10 * test.unit, 10 * test.unit)
    margin = (max(shown) - min(shown)) / 2 or test.unit
    effects = np.linspace(min(shown) - margin, max(shown) + margin, 1001)
    (ax,) = panels(ax, size=(6.4, 4.4))
    (curve,) = ax.plot(effects, test.p_values(effects), color=BLUE)
    line = ax.axhline(1 - level, color=GREY, linestyle="--", linewidth=0.8)
    spans = [ax.axvspan(*np.clip(pair, *effects[[0, -1]]), color=BLUE, alpha=0.15, linewidth=0) for pair in pairs]
    ax.set(xlim=effects[[0, -1]], ylim=(0, None), xlabel=effect_label(result), ylabel="p-value")
    ax.set_title(f"{100 * level:g}% set: {in_words(pairs)}", loc="left", fontsize="medium")
    labels = ["Anderson-Rubin test", f"p = {1 - level:.3g}", "Not rejected"]
    legend(ax, [curve, line, *spans[:1]], labels[: 2 + bool(spans)], below=True)
    return ax
