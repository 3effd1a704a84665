"""A large fit that seeks its maxima in a subsample finds those of the grid on all its rows."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcausal as jc
from jaxcausal.runtime.batches import float64, padded_length, stack, standardise_batch, unstack
from jaxcausal_kernels.optimize import maxima

ROWS = maxima.MANY_ROWS + 1000
MODEL = jc.Roy("y ~ x0 + x1 + x2 + x3", "d ~ x0 + x1 + x2 + x3 + z")


def simulated(instrument):
    generator = np.random.default_rng(0)
    x, (z, u, own) = generator.normal(size=(4, ROWS)), generator.normal(size=(3, ROWS))
    d = 0.1 * x[0] + instrument * z + u > 0
    y = x[1] + d + np.where(d, -0.5, 0.3) * u * instrument + 0.9 * own
    return {"y": y, "d": d.astype(int), "z": z} | {f"x{k}": each for k, each in enumerate(x)}


def with_outliers():
    """Rows that the subsample lacks."""
    columns = simulated(1.0)
    seen = np.random.default_rng(0).choice(padded_length(ROWS), maxima.SUBSAMPLE, replace=False)
    columns["y"][np.setdiff1d(np.arange(300), seen)] += 40
    return columns


def card():
    """Its likelihood has several maxima."""
    names = {"lwage": "y", "college": "d", "nearc4": "z", "age": "x0", "black": "x1", "south": "x2", "smsa": "x3"}
    frame = jc.datasets.load("card").rename(columns=names)
    return frame.iloc[np.arange(ROWS) % len(frame)]


@functools.partial(jax.jit, static_argnums=0)
def searches(kernel, problem):
    """Whether the subsample was trusted, then the heights of the maxima from its starts and from the whole grid's."""
    own, clear = maxima._from_subsample(kernel, problem)
    grid = maxima._candidates(*maxima.sweep(kernel, problem, maxima.FIRST_REACH))
    found = jax.lax.map(
        lambda starts: maxima.rank(kernel, maxima.polish(kernel, problem, starts)), jnp.stack([own, grid])
    )
    return clear, jnp.where(found.distinct, found.peaks.value, -jnp.inf)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "trusted"),
    [(lambda: simulated(1.0), True), (lambda: simulated(0.01), False), (with_outliers, False), (card, None)],
)
def test_a_subsample_is_trusted_only_where_it_finds_every_rival(make, trusted):
    design = MODEL.design(make())
    kernel = MODEL.kernel(design)
    with float64():
        problem = unstack(standardise_batch(kernel, stack([MODEL.task(design, with_prior=False)]))[0], 0)
        clear, (own, grid) = jax.device_get(searches(kernel, problem))
    assert trusted in (None, clear)
    if clear:
        np.testing.assert_allclose(own[own > own.max() - 30], grid[grid > grid.max() - 30], atol=1e-5, rtol=0)
