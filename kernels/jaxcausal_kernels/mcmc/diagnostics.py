"""Convergence diagnostics of Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021).

They equal ArviZ's to rounding, but run under `jit` and `vmap`. Ranking is the costly part. On a CPU, XLA
sorts one integer array seven times faster than floats, let alone with indices. So each quantity is
sorted once, as integers; ranks, folded ranks and quantiles are all looked up in that one sorted array.
"""

import functools
import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

from jaxcausal_kernels.core.batching import in_turn, quick_to_compile
from jaxcausal_kernels.core.devices import wide

TAIL_PROBABILITIES = (0.05, 0.95)
FEWEST_DRAWS = 4
# A chain that mixes needs a dozen lags, which cost far less than a Fourier transform. But one that does not
# needs them all, so beyond this length of a half chain the transform is the safer choice.
_LONGEST_DIRECT = 1000
# The series made from a quantity: itself, its normal scores, its two tail indicators, its folded scores.
DRAWS, SCORES, LOW, HIGH, FOLDED = range(5)

A = TypeVar("A", Array, np.ndarray)


class Diagnostics(NamedTuple):
    """The diagnostics of each quantity, all computed on chains split in half."""

    r_hat: Array  # the larger of the rank-normalised R-hats of the draws and of |draws - median|
    ess_bulk: Array  # effective sample size of the rank-normalised draws
    ess_tail: Array  # the smaller of the effective sample sizes of the 5% and 95% quantiles
    mcse: Array  # Monte Carlo standard error of the mean
    inefficiency: Array  # total draws / effective sample size of the mean


@quick_to_compile()
@jax.jit
def diagnose(draws: Array) -> Diagnostics:
    """R-hat, effective sample sizes and Monte Carlo errors, as Vehtari and others (2021) define them.

    Each chain is split in half. R-hat is the square root of the pooled variance over the variance within
    halves, of the draws' normal scores. An effective sample size is N / (1 + 2 sum of the autocorrelations).
    The result has the fields `r_hat`, `ess_bulk`, `ess_tail`, `mcse` and `inefficiency`, each with an entry
    for each quantity. A quantity that is constant or has a non-finite draw gets NaN throughout, and so do
    all of them if the chains have fewer than four draws.

    Parameters
    ----------
    draws
        An array of shape (chains, draws, quantities). One chain is enough.

    Examples
    --------
    >>> import jax
    >>> from jaxcausal.kernels import diagnose
    >>> print(f"{diagnose(jax.random.normal(jax.random.key(0), (4, 1000, 1))).r_hat[0]:.2f}")
    1.00
    """
    draws = draws.astype(jnp.result_type(draws, float))
    if draws.shape[1] < FEWEST_DRAWS:
        return Diagnostics(*jnp.full((len(Diagnostics._fields), draws.shape[2]), jnp.nan, draws.dtype))
    # One quantity at a time stays in cache, and XLA's batched gathers are three times slower.
    return in_turn(_diagnose_one, jnp.moveaxis(draws, 2, 0))


def quantiles(draws: Array, probabilities: Sequence[float]) -> Array:
    """`jnp.quantile` of a vector, for probabilities below 1. It sorts integers, and so is quicker."""
    ordered = _sort(draws)
    found = jnp.stack([_quantile(ordered, draws[:0], probability) for probability in probabilities])
    return jnp.where(jnp.isnan(draws).any(), jnp.nan, found)


def namespace(array: Array | np.ndarray) -> ModuleType:
    """NumPy for an array on the host, and else `jax.numpy`."""
    return jnp if isinstance(array, Array) else np


def variances_of(means: A, variances: A, n: int) -> tuple[A, A]:
    """Each series' variance within half chains and pooled, from the halves' means and their mean squares about them."""
    return variances * n / (n - 1), variances + means.var(axis=-1, ddof=1)


def from_series(within: A, pooled: A, time: A, sd: A, used: int, total: int) -> Diagnostics:
    """The diagnostics, from each series' variances and autocorrelation time. The half chains hold `used` draws."""
    xp = namespace(within)
    r_hat = xp.sqrt(pooled / within)
    # An indicator is constant when ties fill a whole tail. It then has no Monte Carlo error.
    ess = used / xp.where(pooled[:FOLDED] == 0, 1, xp.maximum(time, 1 / math.log10(used)))
    return Diagnostics(
        r_hat=xp.fmax(r_hat[SCORES], r_hat[FOLDED]),
        ess_bulk=ess[SCORES],
        ess_tail=xp.minimum(ess[LOW], ess[HIGH]),
        mcse=sd / xp.sqrt(ess[DRAWS]),
        inefficiency=total / ess[DRAWS],
    )


def quantile_place(count: int, probability: float) -> tuple[int, float]:
    """How many of `count` ordered values a type 7 quantile has reached, and its share of the way to the next."""
    position = count * probability + (1 - probability)
    return math.floor(position), position - math.floor(position)


def _diagnose_one(draws: Array) -> Diagnostics:
    n = draws.shape[1] // 2
    split = jnp.concatenate([draws[:, :n], draws[:, -n:]])
    ordered = _sort(split.ravel())
    scores, folded = _normal_scores(split.ravel(), ordered).reshape(2, *split.shape)
    low, high = (_quantile(ordered, draws[:, n:-n].ravel(), p) for p in TAIL_PROBABILITIES)
    # Measured from one of its own values, a constant series has a variance of exactly 0.
    sd = jnp.std(draws - draws[0, 0], ddof=1)
    series = jnp.stack([split, scores, split <= low, split <= high, folded])
    series -= series[:, :1, :1]
    means = series.mean(axis=2)
    centred = series - means[..., None]
    within, pooled = variances_of(means, jnp.square(centred).mean(axis=(1, 2)), n)
    covariance = _autocovariance(centred[:FOLDED])
    time = _autocorrelation_time(lambda lag: 1 - (within[:FOLDED] - covariance(lag)) / pooled[:FOLDED], n)
    values = from_series(within, pooled, time, sd, split.size, draws.size)
    return Diagnostics(*(jnp.where((sd > 0) & (sd < jnp.inf), value, jnp.nan) for value in values))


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
    steps = []
    while length > 0:
        steps.append((length + 1) // 2)
        length //= 2

    def advance(position: Array, step: Array) -> tuple[Array, None]:
        return jnp.where(_take(table, position + step - 1) < x, position + step, position), None

    # An accelerator would launch a kernel for each turn.
    return lax.scan(advance, start, jnp.array(steps, jnp.int32), unroll=wide())[0] - start


def _count_ties(below: Array) -> Array:
    """Count each value's copies: equal values are those with equally many values below them."""
    return _take(jnp.zeros_like(below).at[below].add(1, wrap_negative_indices=False), below)


@functools.lru_cache(1)
def blom_scores(count: int) -> np.ndarray:
    """The normal score of each average rank: the half-integers below + (ties + 1) / 2."""
    ranks = np.arange(2 * count + 1) / 2 + 0.5
    return scipy.special.ndtri((ranks - 3 / 8) / (count + 1 / 4))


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

    table = blom_scores(x.size).astype(x.dtype, copy=False)
    return _take(jnp.asarray(table), jnp.stack([2 * below + ties, 2 * nearer + _count_ties(nearer)]))


def _quantile(ordered: Array, middle: Array, probability: float) -> Array:
    """Return the type 7 quantile of the sorted draws and the middle ones that splitting odd chains drops."""
    k, share = quantile_place(ordered.size + middle.size, probability)
    if middle.size:
        first = max(k - 1 - middle.size, 0)
        neighbours = _sort(jnp.concatenate([ordered[first : k + 1], middle]))[k - 1 - first : k + 1 - first]
    else:
        neighbours = ordered[k - 1 : k + 1]
    terms = neighbours * np.array([1 - share, share], ordered.dtype)
    # Between tied draws the last bit decides on which side they all fall. The select rules out a fused
    # multiply-add, so that the bit is the same as in ArviZ.
    return jnp.where(jnp.isnan(terms), 0, terms).sum()


def _autocovariance(centred: Array) -> Callable[[Array], Array]:
    """Return the autocovariances of (series, half chains, draws), averaged over the half chains, by lag."""
    _, halves, n = centred.shape
    if n <= _LONGEST_DIRECT:
        padded = jnp.pad(centred, ((0, 0), (0, 0), (0, n)))
        return lambda lag: jnp.mean(centred * lax.dynamic_slice_in_dim(padded, lag, n, axis=2), axis=(1, 2))
    length = 2 * scipy.fft.next_fast_len(n, real=True)
    # Two real chains share a transform: the real part of the autocovariance of a + ib is a's plus b's.
    real, imaginary = jnp.split(centred, 2, axis=1)
    spectrum = jnp.fft.fft(real + 1j * imaginary, length)
    power = (spectrum * spectrum.conj()).real.sum(axis=1)
    table = jnp.fft.rfft(power)[:, :n].real / float(length * halves * n)
    return lambda lag: table[:, lag]


def _autocorrelation_time(correlation: Callable[[Array], Array], n: int) -> Array:
    """Sum correlations in pairs of lags, made monotone, while the pairs stay positive (Geyer, 1992)."""
    last = max((n - 3) // 2, 0)

    def add_pair(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        k, time, ceiling = state  # the ceiling is the least pair so far, and 0 once the sum has ended
        even = jnp.where(k == 0, 1, correlation(2 * k))
        pair = even + correlation(2 * k + 1)
        lowered = jnp.where(k < last, jnp.clip(pair, 0, ceiling), 0)
        # The closing pair gives only its even lag, which steadies the estimate for antithetic chains.
        closing = jnp.where(pair >= 0, even, jnp.maximum(even, 0))
        return k + 1, time + jnp.where((ceiling > 0) & (lowered == 0), closing, 2 * lowered), lowered

    ones = jnp.ones_like(correlation(jnp.array(0)))
    state = jnp.array(0), -ones, jnp.inf * ones
    return lax.while_loop(lambda state: jnp.any(state[2] > 0), add_pair, state)[1]
