"""The law of each row's own effect, under an assumption about the correlation of the potential outcomes."""

from collections.abc import Callable, Iterator, Mapping
from types import ModuleType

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
from jaxcausal_kernels.models.selection.continuous.subjects import Gains

DRAWS = 2000
ROWS = 128
PARTIALS = (-1.0, -0.7, 0.0, 0.7, 1.0)
"""The partial correlations that stand for the whole feasible range. A mean's extremes are at its ends."""
LEAST_FEASIBLE = 0.1


def _gains(
    draw: Callable[..., Gains], kernel: protocol.Model, fresh: bool, key: Array, values: Array, rows: protocol.Rows
) -> Gains:
    def one(each: tuple[Array, Array]) -> Gains:
        keys, reported = each
        return draw(kernel, keys[0], reported, kernel.simulate(keys[1], reported, rows) if fresh else rows)

    return tiled_map(one, (jax.random.split(key, (len(values), 2)), values), 8 * ROWS)


def _blocks(
    posterior: PosteriorTables,
    draw: Callable[..., Gains],
    values: np.ndarray,
    arrays: Mapping[str, np.ndarray],
    fresh: bool,
) -> Iterator[Gains]:
    """The draws for a few rows at a time, as (rows, draws), which bounds the memory."""
    for begin in range(0, len(arrays["weight"]), ROWS):
        rows = {name: array[begin : begin + ROWS] for name, array in arrays.items()}
        with float64():
            key = keys_for(posterior.seed, np.array([100 + begin]))
            gains = batched(_gains, draw, posterior._kernel, fresh)(key, *stack([(values, pad(rows, ROWS))]))
        yield Gains(*(part.T[: len(rows["weight"])].copy() for part in unstack(jax.device_get(gains), 0)))


def _statistics(
    gains: Gains, partial: float | Array, noise: np.ndarray, quantiles: Mapping[str, float]
) -> dict[str, np.ndarray]:
    """All but the quantiles average the normal law itself, which has less error than averaging draws from it."""
    mean, sd = gains.centre + partial * gains.tilt, gains.spread * np.sqrt(np.maximum(1 - partial**2, 1e-30))
    ends = np.quantile(mean + sd * noise, list(quantiles.values()), axis=1)
    moments = {"estimate": mean.mean(axis=1), "se": np.sqrt(mean.var(axis=1) + np.mean(sd**2, axis=1))}
    positive = scipy.special.ndtr(mean / sd).mean(axis=1)
    return moments | dict(zip(quantiles, ends, strict=True)) | {"pr_positive": positive}


def subject_effects(
    posterior: Result,
    kernels: ModuleType,
    correlation: float | None,
    partial_correlation: float | None,
    given: str | None,
    data: Data | None,
    quantiles: Numbers,
    level: float,
) -> pd.DataFrame:
    """The table of a result's `subject_effects`. `kernels` has the model's `draw_gains` and `feasible_range`."""
    posterior.require_draws("subject_effects()")
    assert isinstance(posterior, PosteriorTables)
    given = given or ("outcome" if data is None else "covariates")
    check_choice("given", given, ["outcome", "covariates"] if data is None else ["covariates"])
    if correlation is not None and partial_correlation is not None:
        raise SpecError("correlation= and partial_correlation= fix the same thing. Give one of them.")
    tail = (1 - check_number("level", level, 0, 1)) / 2
    extra = [check_number("quantiles", each, 0, 1) for each in np.ravel(quantiles).tolist()]
    wanted = {"lower": tail, "upper": 1 - tail} | {f"q{100 * each:g}": each for each in extra}
    frame = posterior.design.frame if data is None else as_frame(data)
    arrays = posterior.design.arrays if data is None else posterior.model.new_rows(posterior.design, frame)

    values = posterior.thinned(2 * DRAWS)
    ranges = at_draws(Estimand(kernels.feasible_range, (), ()), posterior._kernel, values)
    middle, reach = ranges.reshape(len(values), 2, -1).swapaxes(0, 1)
    span = f"{np.mean(middle - reach):.2f} to {np.mean(middle + reach):.2f}"
    note = f"over unidentified corr(y0, y1), {span}"
    partials = PARTIALS
    if partial_correlation is not None:
        partials = (_correlation("partial_correlation", partial_correlation),)  # type: ignore[assignment]
        note = f"assuming corr(y0, y1 | u) = {partials[0]:g}"
    if correlation is not None:
        feasible = np.all(np.abs(_correlation("correlation", correlation) - middle) <= reach, axis=1)
        if feasible.mean() < LEAST_FEASIBLE:
            raise SpecError(
                f"correlation={correlation!r} is possible in only {feasible.mean():.0%} of the draws: rho0 and rho1 "
                f"confine it to about {span}. Choose within that, or fix partial_correlation= instead."
            )
        values = values[feasible]
        note = f"assuming corr(y0, y1) = {correlation:g}" + f" ({feasible.mean():.0%} of draws)" * (not feasible.all())
    values = values[np.linspace(0, len(values) - 1, DRAWS).astype(int)]

    generator, tables = np.random.default_rng(posterior.seed), []
    for gains in _blocks(posterior, kernels.draw_gains, values, arrays, given == "covariates"):
        noise = generator.standard_normal(gains.centre.shape)
        assumed = partials if correlation is None else [(correlation - gains.middle) / gains.reach]
        found = [_statistics(gains, partial, noise, wanted) for partial in assumed]
        tables.append(pd.DataFrame(found[0] if len(found) == 1 else _extremes(found)))
    return pd.concat(tables).set_axis(frame.index).rename_axis(columns=note)


def _correlation(option: str, given: float) -> float:
    if abs(check_number(option, given)) > 1:
        raise SpecError(f"{option}={given!r} is not valid. Give a number from -1 to 1.")
    return float(given)


def _extremes(found: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    ends = {"min": np.min, "max": np.max}
    return {f"{name}_{end}": ends[end]([each[name] for each in found], axis=0) for name in found[0] for end in ends}
