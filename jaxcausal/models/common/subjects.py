"""The law of each row's own effect, under an assumption about the correlation of the potential outcomes."""

import collections
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
import pandas as pd
import scipy
from jax import Array

from jaxcausal.data import as_frame
from jaxcausal.data.types import Data, Numbers
from jaxcausal.errors import SpecError, check_choice, check_number
from jaxcausal.results.estimand import Estimand, at_draws
from jaxcausal.results.posterior import PosteriorTables
from jaxcausal.results.result import Result
from jaxcausal.runtime.batches import float64, keys_for, pad, stack, unstack
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.batching import batched, tiled_map

DRAWS = 2000
ROWS = 128
PARTIALS = (-1.0, -0.7, 0.0, 0.7, 1.0)
"""The partial correlations that stand for the whole feasible range. A mean's extremes are at its ends."""
LEAST_FEASIBLE = 0.1

Drawn = TypeVar("Drawn")
Rows: TypeAlias = Sequence[Hashable] | pd.Index | np.ndarray
"""Labels of a table's index."""


class Assumption(NamedTuple):
    """What is assumed of the outcomes' errors. With neither correlation, every possible one is tried."""

    correlation: float | None
    partial: float | None


class Gain(NamedTuple):
    """An effect as (rows, draws): its normal law given each draw, or with no `sd` a draw of the effect itself."""

    mean: np.ndarray
    sd: np.ndarray | None = None


class Block(NamedTuple, Generic[Drawn]):
    """What the kernel drew for a few rows. Each array leads with the rows, and ends with the draws."""

    drawn: Drawn
    level: np.ndarray | None  # the rank of each row's treatment, if its data count
    generator: np.random.Generator


class Subjects(NamedTuple, Generic[Drawn]):
    """A model's part in its subject-level effects."""

    draw: Callable[..., Drawn]  # of the kernel, whether the rows are fresh, two keys, a reported vector and the rows
    feasible_range: Callable[..., Array]  # of the correlation: its middle and half its width
    gains: Callable[[Block[Drawn], Assumption], Iterable[tuple[str, Gain]]]  # each effect, for each correlation tried
    outcomes: int = 2


def _draws(
    draw: Callable[..., Drawn], kernel: protocol.Model, fresh: bool, key: Array, values: Array, rows: protocol.Rows
) -> Drawn:
    keys = jax.random.split(key, (len(values), 2))
    return tiled_map(lambda each: draw(kernel, fresh, *each, rows), (keys, values), 8 * ROWS)


def _blocks(
    posterior: PosteriorTables,
    draw: Callable[..., Drawn],
    values: np.ndarray,
    arrays: Mapping[str, np.ndarray],
    fresh: bool,
) -> Iterator[Block[Drawn]]:
    """The draws for a few rows at a time, which bounds the memory."""
    generator = np.random.default_rng(posterior.seed)
    for begin in range(0, len(arrays["weight"]), ROWS):
        rows = {name: array[begin : begin + ROWS] for name, array in arrays.items()}
        with float64():
            key = keys_for(posterior.seed, np.array([100 + begin]))
            drawn = batched(_draws, draw, posterior._kernel, fresh)(key, *stack([(values, pad(rows, ROWS))]))
        parts, tree = jax.tree.flatten(unstack(jax.device_get(drawn), 0))
        own = jax.tree.unflatten(tree, [part.T[: len(rows["weight"])].copy() for part in parts])
        yield Block(own, None if fresh else rows["d"].astype(int), generator)


def _statistics(gain: Gain, noise: np.ndarray, quantiles: Mapping[str, float]) -> dict[str, np.ndarray]:
    """All but the quantiles average any normal law itself, which has less error than averaging draws from it."""
    (mean, sd), levels = gain, list(quantiles.values())
    if sd is None:
        ends, within, positive = np.quantile(mean, levels, axis=1, method="inverted_cdf"), 0, mean > 0
    else:
        ends, within = np.quantile(mean + sd * noise, levels, axis=1), np.mean(sd**2, axis=1)
        positive = scipy.special.ndtr(mean / sd)
    moments = {"estimate": mean.mean(axis=1), "se": np.sqrt(mean.var(axis=1) + within)}
    return moments | dict(zip(quantiles, ends, strict=True)) | {"pr_positive": positive.mean(axis=1)}


def _feasible_draws(posterior: PosteriorTables, model: Subjects, assumption: Assumption) -> tuple[np.ndarray, str]:
    """The draws that the assumption allows, and a phrase that states it."""
    values, (correlation, partial) = posterior.thinned(2 * DRAWS), assumption
    ranges = at_draws(Estimand(model.feasible_range, (), ()), posterior._kernel, values)
    middle, reach = ranges.reshape(len(values), 2, -1).swapaxes(0, 1)
    span, pair = f"{np.mean(middle - reach):.2f} to {np.mean(middle + reach):.2f}", "y0, y1"
    note = f"over unidentified corr({pair}), {span}"
    if model.outcomes > 2:
        note, pair = "over all unidentified corr(yj, yk)", "yj, yk"
    if partial is not None:
        note = f"assuming corr({pair} | u) = {partial:g}"
    if correlation is not None:
        feasible = np.all(np.abs(correlation - middle) <= reach, axis=1)
        if feasible.mean() < LEAST_FEASIBLE:
            raise SpecError(
                f"correlation={correlation:g} is possible in only {feasible.mean():.0%} of the draws: the rhos confine "
                f"it to about {span}. Choose within that, or fix partial_correlation= instead."
            )
        values = values[feasible]
        note = f"assuming corr({pair}) = {correlation:g}" + f" ({feasible.mean():.0%} of draws)" * (not feasible.all())
    return values[np.linspace(0, len(values) - 1, DRAWS).astype(int)], note


def _checked(posterior: Result, assumption: Assumption, outcomes: int) -> Assumption:
    if None not in assumption:
        raise SpecError("correlation= and partial_correlation= fix the same thing. Give one of them.")
    least = -1 / (outcomes - 1)
    for option, given in zip(("correlation", "partial_correlation"), assumption, strict=True):
        if given is not None and not least <= check_number(option, given) <= 1:
            raise SpecError(f"{option}={given!r} is not valid. Give a number from {least:.3g} to 1.")
    if posterior.model.prior.zero_covariance and assumption == (None, None):
        return Assumption(0.0, None)
    return assumption


def chosen_rows(index: pd.Index, rows: Rows | None) -> np.ndarray | slice:
    """The positions of the rows that have these labels, or of all rows."""
    if rows is None:
        return slice(None)
    labels = list(rows) if pd.api.types.is_list_like(rows) else []
    if (absent := [label for label in labels if label not in index]) or not labels:
        fault = f"has {absent[0]!r}, which labels none of the rows used" if absent else "names no rows"
        raise SpecError(f"rows= {fault}. Give a list of labels from the table's index, such as {index[:2].tolist()}.")
    return index.get_indexer_for(pd.Index(labels).unique())


def subject_effects(
    posterior: Result,
    model: Subjects,
    assumption: Assumption,
    given: str | None,
    data: Data | None,
    rows: Rows | None,
    quantiles: Numbers,
    level: float,
) -> dict[str, pd.DataFrame]:
    """For each of the model's effects, the table of a result's `subject_effects`."""
    posterior.require_draws("subject_effects()")
    assert isinstance(posterior, PosteriorTables)
    given = given or ("outcome" if data is None else "covariates")
    check_choice("given", given, ["outcome", "covariates"] if data is None else ["covariates"])
    assumption, tail = _checked(posterior, assumption, model.outcomes), (1 - check_number("level", level, 0, 1)) / 2
    extra = [check_number("quantiles", each, 0, 1) for each in np.ravel(quantiles).tolist()]
    wanted = {"lower": tail, "upper": 1 - tail} | {f"q{100 * each:g}": each for each in extra}
    frame = posterior.design.frame if data is None else as_frame(data)
    arrays = posterior.design.arrays if data is None else posterior.model.new_rows(posterior.design, frame)
    chosen = chosen_rows(frame.index, rows)
    arrays = {name: array[chosen] for name, array in arrays.items()}

    (values, note), tables = _feasible_draws(posterior, model, assumption), collections.defaultdict(list)
    for block in _blocks(posterior, model.draw, values, arrays, given == "covariates"):
        noise = block.generator.standard_normal((len(jax.tree.leaves(block.drawn)[0]), DRAWS))
        found = collections.defaultdict(list)
        for effect, gain in model.gains(block, assumption):
            found[effect].append(_statistics(gain, noise, wanted))
        for effect, each in found.items():
            tables[effect].append(pd.DataFrame(each[0] if len(each) == 1 else _extremes(each)))
    index = frame.index[chosen]
    return {effect: pd.concat(parts).set_axis(index).rename_axis(columns=note) for effect, parts in tables.items()}


def _extremes(found: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    ends = {"min": np.min, "max": np.max}
    return {f"{name}_{end}": ends[end]([each[name] for each in found], axis=0) for name in found[0] for end in ends}
