"""The diagnostics of `diagnose` by NumPy, which compiles nothing and sorts several times faster than XLA on a CPU."""

import numpy as np
import scipy

from jaxcausal_kernels.mcmc.diagnostics import (
    DRAWS,
    FEWEST_DRAWS,
    FOLDED,
    HIGH,
    LOW,
    SCORES,
    TAIL_PROBABILITIES,
    Diagnostics,
    blom_scores,
    from_series,
    quantile_place,
    variances_of,
)

AT_ONCE = 2**14
"""The draws of the quantities that are diagnosed together. Their series stay in a processor's cache."""
DIRECT_PAIRS = 6
"""The pairs of lags that are summed directly. Only a series that needs more gets a Fourier transform."""


def diagnose_on_host(draws: np.ndarray) -> Diagnostics:
    """`diagnose` of (chains, draws, quantities), in float64."""
    chains, length, count = draws.shape
    table = np.full((len(Diagnostics._fields), count), np.nan)
    if length < FEWEST_DRAWS:
        return Diagnostics(*table)
    step = max(AT_ONCE // (chains * length), 1)
    with np.errstate(all="ignore"):
        for begin in range(0, count, step):
            some = np.ascontiguousarray(draws[..., begin : begin + step].transpose(2, 0, 1), float)
            # Measured from one of its own values, a constant series has a variance of exactly 0.
            sd = np.std(some - some[:, :1, :1], axis=(1, 2), ddof=1)
            if (usable := np.flatnonzero((sd > 0) & (sd < np.inf))).size:
                table[:, begin + usable] = _diagnose(some[usable], sd[usable])
    return Diagnostics(*table)


def _diagnose(draws: np.ndarray, sd: np.ndarray) -> Diagnostics:
    """Diagnose (quantities, chains, draws)."""
    count, chains, length = draws.shape
    n = length // 2
    series = np.empty((FOLDED + 1, count, 2 * chains, n))
    np.concatenate([draws[..., :n], draws[..., -n:]], axis=1, out=series[DRAWS])
    flat = series.reshape(FOLDED + 1, count, -1)
    ordered = _score(flat[DRAWS], flat[SCORES])
    median = (ordered[:, chains * n - 1] + ordered[:, chains * n]) / 2
    _score(np.abs(flat[DRAWS] - median[:, None]), flat[FOLDED])
    ordered = np.sort(draws.reshape(count, -1)) if length % 2 else ordered
    for tail, probability in zip((LOW, HIGH), TAIL_PROBABILITIES, strict=True):
        k, share = quantile_place(chains * length, probability)
        flat[tail] = flat[DRAWS] <= ((1 - share) * ordered[:, k - 1] + share * ordered[:, k])[:, None]

    flat -= flat[..., :1].copy()
    means = series @ np.ones(n) / n
    series -= means[..., None]
    within, pooled = variances_of(means, np.einsum("sqi,sqi->sq", flat, flat) / flat.shape[-1], n)
    centred = series[:FOLDED].reshape(-1, 2 * chains, n)
    time = _autocorrelation_time(centred, within[:FOLDED].reshape(-1, 1), pooled[:FOLDED].reshape(-1, 1))
    return from_series(within, pooled, time.reshape(FOLDED, count), sd, 2 * chains * n, chains * length)


def _sorted(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row in order, and where each of those values is in the flattened array.

    Sorting is three times as fast as `argsort`. So the places ride in the values' last bits, and the few values that
    this puts out of order are mended afterwards.
    """
    bits, last = x.view(np.int64), (1 << x.size.bit_length()) - 1
    places = bits ^ (bits >> 63 & np.iinfo(np.int64).max) | last
    places -= np.arange(last, last - x.size, -1).reshape(x.shape)
    places.sort()
    places &= last
    ordered = x.take(places)
    for row in np.flatnonzero((ordered[:, 1:] < ordered[:, :-1]).any(axis=1)):
        order = np.argsort(ordered[row], kind="stable")
        ordered[row], places[row] = ordered[row, order], places[row, order]
    return ordered, places


def _score(x: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Fill `scores` with the normal scores of the average ranks within each row. Return the rows in order."""
    (ordered, places), size = _sorted(x), x.shape[1]
    begins = np.ones(x.size + 1, bool)
    np.not_equal(ordered.ravel()[1:], ordered.ravel()[:-1], out=begins[1:-1])
    begins[::size] = True
    edges = np.flatnonzero(begins)
    below, ties = edges[:-1] - edges[:-1] // size * size, edges[1:] - edges[:-1]
    scores.ravel()[places.ravel()] = blom_scores(size).take(2 * below + ties).repeat(ties)
    return ordered


def _autocorrelation_time(centred: np.ndarray, within: np.ndarray, pooled: np.ndarray) -> np.ndarray:
    """Geyer's sum for each of (series, half chains, draws)."""
    _, halves, n = centred.shape
    last = max((n - 3) // 2, 0)

    def summed(rows: np.ndarray | slice, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sums over these lags, and whether each needs more."""
        correlations = 1 - (within[rows] - products / (halves * n)) / pooled[rows]
        correlations[:, 0] = 1
        even, pairs = correlations[:, ::2], correlations[:, ::2] + correlations[:, 1::2]
        lowered = np.minimum.accumulate(np.maximum(pairs, 0), axis=1)
        lowered[:, last:] = 0
        end = np.arange(len(pairs)), lowered.argmin(axis=1)
        closing = np.where(pairs[end] >= 0, even[end], np.maximum(even[end], 0))
        return 2 * lowered.sum(axis=1) + closing - 1, lowered[:, -1] > 0

    lags = range(2 * min(DIRECT_PAIRS, last + 1))
    products = np.array([np.vecdot(centred[..., lag:], centred[..., : n - lag]) for lag in lags]).sum(axis=-1)
    time, unfinished = summed(slice(None), products.T)
    if unfinished.any():
        length = 2 * scipy.fft.next_fast_len(n, real=True)
        spectrum = np.fft.rfft(centred[unfinished], length)
        power = (spectrum.real**2 + spectrum.imag**2).sum(axis=1)
        time[unfinished] = summed(unfinished, np.fft.irfft(power)[:, : 2 * last + 2])[0]
    return time
