"""Plots of a posterior's draws."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import scipy

from jaxcausal.errors import SpecError, check_count
from jaxcausal.results.labels import chosen
from jaxcausal.results.plots.axes import BLUE, GREY, Panels, flag, legend, panels, plain
from jaxcausal.results.posterior import PosteriorTables
from jaxcausal.results.result import Result
from jaxcausal_kernels.core.block import REAL, Range

MOST_PANELS = 10
PRIOR_SHAPE = (4, 1000)
"""That of `sample_prior`, whose compilation then serves."""


def _series(result: Result, names: str | Sequence[str] | None) -> dict[str, np.ndarray]:
    """The named draws. By default the effects, and the bounded parameters, such as scales and correlations."""
    result.require_draws("This plot")
    assert isinstance(result, PosteriorTables)
    known, asked = result.draws, {names} if isinstance(names, str) else set(names or ())
    # What is not a parameter costs a pass over the draws, so it is computed only if it may be wanted.
    if not asked <= known.keys():
        known |= result._derived_draws()
    if names is None or not asked <= known.keys():
        effects = {str(name): draws for name, draws in result.effect_draws().items()}
        known = effects | known
    if names is None:
        ranges = result.model.parameter_ranges(result.design)
        names = [*list(effects)[:4], *(name for name, span in ranges.items() if span != REAL)][:MOST_PANELS]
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


def prior_of(result: Result) -> PosteriorTables:
    """The result with draws from the prior in place of its own."""
    assert isinstance(result, PosteriorTables)
    draws = result.model.prior_draws(result.design, PRIOR_SHAPE, result.seed)
    return dataclasses.replace(result, values=draws, sampler="prior")


def _unbounded(values: np.ndarray, span: Range) -> np.ndarray:
    """The values on the log or the logit scale, if their range has one end or two."""
    low, high = span
    with np.errstate(divide="ignore", invalid="ignore"):
        if math.isinf(low):
            return values
        return np.log(values - low) - (np.log(high - values) if math.isfinite(high) else 0)


def _density(draws: np.ndarray, grid: np.ndarray, span: Range) -> np.ndarray:
    """A kernel estimate on the unbounded scale. Its bandwidth rests on the quartiles, as tails may be long."""
    free, at = _unbounded(draws.ravel(), span), _unbounded(grid, span)
    free = free[np.isfinite(free)]
    width = 1.3 * (scipy.stats.iqr(free) / 1.34 or free.std() or 1e-9) * len(free) ** -0.2
    heights = np.array([np.exp(-(((point - free) / width) ** 2) / 2).sum() for point in at])
    return heights * np.gradient(at, grid) / (draws.size * width * math.sqrt(2 * math.pi))


def _window(draws: np.ndarray, span: Range) -> np.ndarray:
    """Points over a bounded quantity's whole range, and otherwise around the posterior."""
    low, high = np.nanquantile(draws, [0.005, 0.995])
    reach = math.inf if math.isfinite(span[1]) else (high - low) or 1.0
    return np.linspace(max(span[0], low - reach), min(span[1], high + reach), 802)[1:-1]


def prior_posterior(result: Result, names: str | Sequence[str] | None, ax: Panels) -> np.ndarray:
    after = _series(result, names)
    assert isinstance(result, PosteriorTables)
    if result.sampler == "prior":
        raise SpecError("These are draws from the prior. This plot needs the result of sample().")
    before = _series(prior_of(result), list(after))
    ranges = {**result.model.parameter_ranges(result.design), **result._derived_ranges}
    columns = 2 if len(after) % 2 == 0 else 1
    axes = panels(ax, len(after) // columns, columns, (4.2 if columns == 2 else 6.4, 2.4))
    for panel, (name, draws) in zip(axes, after.items(), strict=True):
        span = ranges.get(name, REAL)
        grid = _window(draws, span)
        panel.plot(grid, _density(before[name], grid, span), color=GREY, linestyle="--")
        panel.plot(grid, _density(draws, grid, span), color=BLUE)
        panel.set_title(plain(name), loc="left", fontsize="medium")
    axes[0].set_ylabel("Density")
    legend(axes[0], axes[0].lines[-2:], ["Prior", "Posterior"])
    flag(axes[columns - 1], result)
    return axes
