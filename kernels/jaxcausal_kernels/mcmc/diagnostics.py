"""Convergence diagnostics of Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021).

They equal ArviZ's to rounding, but run under `jit` and `vmap`. Ranking is the costly part. On a CPU, XLA
sorts one integer array seven times faster than floats, let alone with indices. So each quantity is
sorted once, as integers; ranks, folded ranks and quantiles are all looked up in that one sorted array.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
import scipy.special
from jax import Array, lax

_TAIL_PROBABILITIES = (0.05, 0.95)
_FEWEST_DRAWS = 4


class Diagnostics(NamedTuple):
    """The diagnostics of each quantity, all computed on chains split in half."""

    r_hat: Array  # the larger of the rank-normalised R-hats of the draws and of |draws - median|
    ess_bulk: Array  # effective sample size of the rank-normalised draws
    ess_tail: Array  # the smaller of the effective sample sizes of the 5% and 95% quantiles
    mcse: Array  # Monte Carlo standard error of the mean
    inefficiency: Array  # total draws / effective sample size of the mean


@jax.jit
def diagnose(draws: Array) -> Diagnostics:
    """Diagnose draws of shape (chains, draws, quantities), giving arrays of shape (quantities,).

    One chain is enough. A quantity that is constant or has a non-finite draw gets NaN throughout, and so
    do all of them if the chains have fewer than four draws.
    """
    draws = draws.astype(jnp.result_type(draws, float))
    if draws.shape[1] < _FEWEST_DRAWS:
        return Diagnostics(*jnp.full((len(Diagnostics._fields), draws.shape[2]), jnp.nan, draws.dtype))
    return lax.map(_diagnose_quantity, jnp.moveaxis(draws, 2, 0))


def _diagnose_quantity(draws: Array) -> Diagnostics:
    half = draws.shape[1] // 2
    split = jnp.concatenate([draws[:, :half], draws[:, -half:]])
    ordered = _sort(split.ravel())
    scores, folded_scores = _normal_scores(split.ravel(), ordered).reshape(2, *split.shape)
    low, high = (_quantile(ordered, draws[:, half:-half].ravel(), p) for p in _TAIL_PROBABILITIES)
    # Centring keeps a large offset from swamping the sums of squares.
    centre = ordered[ordered.size // 2]
    bulk, mean, low, high = _ess(jnp.stack([scores, split - centre, split <= low, split <= high]))
    values = Diagnostics(
        r_hat=jnp.fmax(*_r_hat(jnp.stack([scores, folded_scores]))),
        ess_bulk=bulk,
        ess_tail=jnp.minimum(low, high),
        mcse=jnp.std(draws - centre, ddof=1) / jnp.sqrt(mean),
        inefficiency=draws.size / mean,
    )
    usable = jnp.isfinite(values.mcse) & (ordered[0] < ordered[-1])
    return Diagnostics(*(jnp.where(usable, value, jnp.nan) for value in values))


def _sort(x: Array) -> Array:
    """Sort floats by their bits, which order like integers once the negative ones are reversed."""
    integer = np.dtype(f"int{8 * x.dtype.itemsize}")

    def reverse_negatives(bits: Array) -> Array:
        return jnp.where(bits < 0, bits ^ np.iinfo(integer).max, bits)

    keys = lax.sort(reverse_negatives(lax.bitcast_convert_type(x, integer)))
    return lax.bitcast_convert_type(reverse_negatives(keys), x.dtype)


def _take(table: Array, index: Array) -> Array:
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _count_below(table: Array, start: Array, length: int, x: Array) -> Array:
    """Count the entries below each x in the sorted run table[start : start + length], by bisection."""
    position = start
    while length > 1:
        step = length // 2
        position += jnp.where(_take(table, position + (step - 1)) < x, np.int32(step), 0)
        length -= step
    return position + (_take(table, position) < x) - start


def _count_ties(below: Array) -> Array:
    """Count each value's copies: equal values are those with equally many values below them."""
    return _take(jnp.zeros_like(below).at[below].add(1), below)


def _normal_scores(x: Array, ordered: Array) -> Array:
    """Return the normal scores of the average ranks of x and of |x - median|, for an even number of x."""
    half = x.size // 2
    below = _count_below(ordered, jnp.zeros(x.size, jnp.int32), x.size, x)
    ties = _count_ties(below)

    # The distances from the median form two sorted runs. A value's rank gives its place in its own run,
    # so only the other run has to be searched.
    median = (ordered[half - 1] + ordered[half]) / 2
    runs = jnp.abs(jnp.concatenate([ordered[:half][::-1], ordered[half:]]) - median)
    own = jnp.maximum(jnp.maximum(below - half, half - below - ties), 0)
    other = _count_below(runs, jnp.where(below < half, np.int32(half), 0), half, jnp.abs(x - median))
    nearer = own + other

    # Average ranks are the half-integers below + (ties + 1) / 2, and Blom's scores for them are constants.
    ranks = np.arange(2 * x.size + 1) / 2 + 0.5
    table = scipy.special.ndtri((ranks - 3 / 8) / (x.size + 1 / 4)).astype(x.dtype)
    return _take(jnp.asarray(table), jnp.stack([2 * below + ties, 2 * nearer + _count_ties(nearer)]))


def _quantile(ordered: Array, middle: Array, probability: float) -> Array:
    """Return the type 7 quantile of the sorted draws and the middle ones that splitting odd chains drops."""
    position = (ordered.size + middle.size) * probability + (1 - probability)
    k = math.floor(position)
    if middle.size:
        first = max(k - 1 - middle.size, 0)
        neighbours = _sort(jnp.concatenate([ordered[first : k + 1], middle]))[k - 1 - first : k + 1 - first]
    else:
        neighbours = ordered[k - 1 : k + 1]
    terms = neighbours * np.array([1 - (position - k), position - k], ordered.dtype)
    # Between tied draws the last bit decides on which side they all fall. The select rules out a fused
    # multiply-add, so that the bit is the same as in ArviZ.
    return jnp.where(jnp.isnan(terms), 0, terms).sum()


def _r_hat(x: Array) -> Array:
    """Return the potential scale reduction of each series in x, of shape (series, chains, draws)."""
    between, within = x.mean(axis=2).var(axis=1, ddof=1), x.var(axis=2, ddof=1).mean(axis=1)
    return jnp.sqrt(between / within + 1 - 1 / x.shape[2])


def _ess(x: Array) -> Array:
    """Return the effective sample size of each series in x, of shape (series, chains, draws)."""
    _, chains, n = x.shape
    means = x.mean(axis=2, keepdims=True)
    padded = 2 * scipy.fft.next_fast_len(n, real=True)
    spectrum = jnp.fft.rfft(x - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = jnp.fft.irfft(power, padded)[:, :n] / n
    total = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / total
    time = jax.vmap(_autocorrelation_time)(correlation)
    size = chains * n
    # An indicator is constant when ties fill a whole tail. It then has no Monte Carlo error.
    return jnp.where(total[:, 0] == 0, size, size / jnp.maximum(time, 1 / math.log10(size)))


def _autocorrelation_time(correlation: Array) -> Array:
    """Sum autocorrelations in pairs, made monotone, up to the first pair that is not positive (Geyer)."""
    count = max((correlation.size - 1) // 2, 1)
    index = jnp.arange(count)
    even = jnp.where(index == 0, 1, correlation[: 2 * count : 2])
    pairs = even + correlation[1 : 2 * count : 2]
    last = jnp.where(pairs > 0, count - 1, index).min()
    # The last pair contributes only its even lag, which steadies the estimate for antithetic chains.
    rest = jnp.where(pairs[last] >= 0, even[last], jnp.maximum(even[last], 0))
    return 2 * jnp.where(index < last, lax.cummin(pairs), 0).sum() + rest - 1
