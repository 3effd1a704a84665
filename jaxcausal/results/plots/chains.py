"""Plots of a posterior's chains."""

from collections.abc import Sequence

import numpy as np
import scipy

from jaxcausal.errors import check_count
from jaxcausal.results.labels import chosen
from jaxcausal.results.plots.axes import GREY, Panels, flag, panels, plain
from jaxcausal.results.posterior import PosteriorTables
from jaxcausal.results.result import Result
from jaxcausal_kernels.core.block import REAL

MOST_PANELS = 10


def _series(result: Result, names: str | Sequence[str] | None) -> dict[str, np.ndarray]:
    """The named draws. By default the effects, and the bounded parameters, such as scales and correlations."""
    result.require_draws("This plot")
    assert isinstance(result, PosteriorTables)
    effects = {str(name): draws for name, draws in result.effect_draws().items()}
    if names is None:
        ranges = result.model.parameter_ranges(result.design)
        names = [*list(effects)[:4], *(name for name, span in ranges.items() if span != REAL)][:MOST_PANELS]
    known = effects | result.draws
    return {name: known[name] for name in chosen(names, list(known))}


def trace(result: Result, names: str | Sequence[str] | None, ax: Panels) -> np.ndarray:
    series = _series(result, names)
    axes = panels(ax, len(series), 2, (4.2, 1.3)).reshape(-1, 2)
    for (path, spread), (name, draws) in zip(axes, series.items(), strict=True):
        path.plot(draws.T, linewidth=0.5, alpha=0.7)
        path.set_title(plain(name), loc="left", fontsize="medium")
        edges = np.histogram_bin_edges(draws[np.isfinite(draws)], 30)
        for chain in draws:
            spread.stairs(np.histogram(chain, edges)[0], edges)
        spread.set_yticks([])
    axes[-1, 0].set_xlabel("Draw")
    flag(axes[0, 1], result)
    return axes


def autocorrelation(result: Result, names: str | Sequence[str] | None, lags: int, ax: Panels) -> np.ndarray:
    lags, series = check_count("lags", lags, 1), _series(result, names)
    axes = panels(ax, len(series), 1, (6.4, 1.3))
    for panel, (name, draws) in zip(axes, series.items(), strict=True):
        for chain in draws - draws.mean(axis=1, keepdims=True):
            covariance = scipy.signal.correlate(chain, chain)[len(chain) - 1 :][: lags + 1]
            # A chain that never moved is perfectly correlated.
            panel.plot(covariance / covariance[0] if covariance[0] else covariance + 1, linewidth=1)
        panel.axhline(0, color=GREY, linewidth=0.8)
        panel.set_title(plain(name), loc="left", fontsize="medium")
    axes[-1].set_xlabel("Lag")
    flag(axes[0], result)
    return axes
