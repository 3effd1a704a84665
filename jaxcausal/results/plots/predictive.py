"""Predictive checks: the observed outcomes beside outcomes simulated from the fit."""

import sys

import jax
import numpy as np
from jax import Array

from jaxcausal.errors import SpecError, check_count, check_number
from jaxcausal.results.estimand import Estimand
from jaxcausal.results.plots.axes import BLUE, Panels, arm_labels, flag, legend, panels, plain
from jaxcausal.results.result import Result
from jaxcausal.runtime.batches import float64, keys_for, pad, stack
from jaxcausal.runtime.capacity import check_memory
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.core.protocol import Model, Rows

MOST_CATEGORIES = 12
HEAP = 0.02
"""The share of the rows that makes a value a heap."""


def _replicate(kernel: Model, key: Array, number: Array, parameters: Array, rows: Rows) -> tuple[Array, Array]:
    drawn = kernel.simulate(jax.random.fold_in(key, number), parameters, rows)
    return drawn["d"], drawn["y"]


def _edges(y: np.ndarray) -> tuple[np.ndarray, bool]:
    """The bins' edges, and whether each bin is one value of a discrete outcome."""
    values = np.unique(y)
    if len(values) <= MOST_CATEGORIES and (values % 1 == 0).all():
        return np.r_[values[0] - 0.5, (values[1:] + values[:-1]) / 2, values[-1] + 0.5], True
    low, high = np.quantile(y, [0.002, 0.998])
    bins = int(np.clip(np.sqrt(len(y)), 10, 40))
    if (values % 1 == 0).all():
        # Bins that held different numbers of whole values would draw a saw.
        width = np.ceil((high - low + 1) / bins)
        edges = np.arange(np.floor(low) - 0.5, high + width, width)
    else:
        edges, width = np.linspace(low, high, 1 + bins, retstep=True)
    # A heap at either end gets a bin of its own, just outside the others.
    if np.mean(y == values[0]) > HEAP and ((y > low) & (y < edges[1])).any():
        edges = np.r_[low - width, np.nextafter(low, np.inf), edges[1:]]
    if np.mean(y == values[-1]) > HEAP and ((y < high) & (y >= edges[-2])).any():
        edges = np.r_[edges[:-1], high, high + width]
    return edges, False


def predictive(result: Result, replicates: int, level: float, seed: int, ax: Panels) -> np.ndarray:
    replicates, tail = check_count("replicates", replicates, 2), (1 - check_number("level", level, 0, 1)) / 2
    result.model.predictions(result.design)  # a method that cannot predict refuses here, and cannot simulate either
    arrays, arms, parameters = result.design.arrays, arm_labels(result), result.thinned(replicates)
    spans = np.array(list(result.model.parameter_ranges(result.design).values()))
    named = parameters[:, : len(spans)]
    if not np.all((named >= spans[:, 0]) & (named <= spans[:, 1])):
        raise SpecError("This estimate is outside the parameter space, so nothing can be simulated. Use sample().")
    arms.pop(result.design.labels.get("absent", np.nan), None)  # the arm whose outcome is not seen
    edges, discrete = _edges(arrays["y"][np.isin(arrays["d"], list(arms))])
    size = replicates * len(arms) * (3 * edges.nbytes + sys.getsizeof(np.empty(0)))
    check_memory(size, f"The counts of {replicates:,} simulated data sets", "Lower replicates=.")

    def count(d: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        inside = np.clip(y, edges[0], edges[-1])
        return [np.histogram(inside, edges, weights=arrays["weight"] * (d == code))[0] for code in arms]

    estimand, view = result._embedded(Estimand(_replicate, (pad(arrays),), (), paddable=True), buffer=False)
    counts, parameters = [], view.widen(parameters)
    with float64():
        key, rows = keys_for(check_count("seed", seed, 0), np.arange(1)), jax.device_put(stack(estimand.arguments))
        for number in np.arange(replicates)[:, None]:
            drawn = batched(_replicate, view.kernel)(key, number, parameters[number % len(parameters)], rows)
            counts.append(count(*(np.asarray(part)[0, : result.n_obs] for part in drawn)))
    bands = np.quantile(counts, [tail, 0.5, 1 - tail], axis=0).swapaxes(0, 1)
    axes, middles = panels(ax, 1, len(arms), (4.2, 3.4)), (edges[1:] + edges[:-1]) / 2
    levels = result.design.labels.get("outcome", [])
    for panel, name, seen, band in zip(axes, arms.values(), count(arrays["d"], arrays["y"]), bands, strict=True):
        shade = panel.stairs(band[2], edges, baseline=band[0], fill=True, color=BLUE, alpha=0.25)
        median = panel.stairs(band[1], edges, baseline=None, color=BLUE)
        (dots,) = panel.plot(middles, seen, "o", color="black", markersize=3.5)
        panel.set_title(plain(name), loc="left", fontsize="medium")
        panel.set(xlabel=plain(result.model.outcomes[0].response), ylim=(0, 1.25 * max(*band[2], *seen)))
        if discrete:
            values = np.unique(arrays["y"])
            panel.set_xticks(values, [plain(each) for each in levels] if len(levels) == len(values) else None)
    axes[0].set_ylabel("Rows")
    legend(axes[-1], [dots, (shade, median)], ["Observed", f"Simulated, {100 * level:g}% band"])
    flag(axes[-1], result)
    return axes
