import arviz
import jax
import numpy as np
import pytest
import scipy.signal
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxcausal_kernels.mcmc.diagnostics import diagnose, quantiles
from jaxcausal_kernels.mcmc.host_diagnostics import diagnose_on_host

either = pytest.mark.parametrize("diagnose", [diagnose, diagnose_on_host], ids=["device", "host"])


def varied_draws(chains, length, seed=0):
    """Make quantities that mix well, badly and not at all, with and without ties."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(chains, length))
    columns = [scipy.signal.lfilter([1], [1, -rho], noise) for rho in (0, 0.6, 0.99, -0.8)]
    for acceptance in 0.9, 0.3, 0.1:
        moves = np.maximum.accumulate(np.arange(length) * (rng.random(noise.shape) < acceptance), axis=1)
        columns.append(np.take_along_axis(noise, moves, axis=1))
    offsets = np.arange(chains)[:, None]
    columns += [noise + 3 * offsets, noise * (1 + offsets), noise / rng.normal(size=noise.shape)]
    columns += [np.round(2 * noise), noise > 0, noise + 1e6]
    return np.stack(columns, axis=-1)


def by_arviz(draws):
    rows = []
    for x in np.moveaxis(draws, 2, 0):
        bulk, tail, mean = (arviz.ess(x, method=method) for method in ("bulk", "tail", "mean"))
        rows.append([split_r_hat(x), bulk, tail, np.squeeze(arviz.mcse(x, method="mean")), x.size / mean])
    return np.array(rows, float).T


def split_r_hat(x):
    if len(x) > 1:
        return arviz.rhat(x)
    # ArviZ refuses one chain, so it is handed the ranked halves.
    halves = np.stack([x[0, : x.size // 2], x[0, -(x.size // 2) :]])
    ranks = [scipy.stats.rankdata(y).reshape(2, -1) for y in (halves, np.abs(halves - np.median(halves)))]
    scores = [scipy.stats.norm.ppf((rank - 3 / 8) / (rank.size + 1 / 4)) for rank in ranks]
    return max(arviz.rhat(score, method="identity") for score in scores)


@pytest.mark.filterwarnings("ignore:invalid value", "ignore:divide by zero")
@pytest.mark.parametrize("shape", [(4, 250), (3, 101), (1, 2100), (4, 5)])
@either
def test_matches_arviz(diagnose, shape):
    draws = varied_draws(*shape)
    assert_allclose(diagnose(draws), by_arviz(draws), rtol=1e-8)


@pytest.mark.filterwarnings("ignore:invalid value")
@given(st.integers(0, 2**32), st.sampled_from([(4, 250), (3, 101)]))
def test_matches_arviz_on_any_seed(seed, shape):
    draws = varied_draws(*shape, seed)
    assert_allclose([diagnose(draws), diagnose_on_host(draws)], [by_arviz(draws)] * 2, rtol=1e-8)


@either
def test_unusable_quantities_are_nan_and_spoil_no_others(diagnose):
    draws = varied_draws(4, 250)
    expected = np.array(diagnose(draws))
    draws[..., 0] = 0.1
    draws[1, 7, 1:4] = np.nan, np.inf, -np.inf
    expected[:, :4] = np.nan
    assert_allclose(diagnose(draws), expected, rtol=1e-14)


@either
def test_too_few_draws_give_nan(diagnose):
    assert np.isnan(diagnose(varied_draws(4, 3))).all()


def test_maps_over_replicates_in_float32():
    draws = np.stack([varied_draws(4, 250, seed)[..., :4] for seed in range(3)]).astype(np.float32)
    with jax.enable_x64(False):
        result = np.array(jax.vmap(diagnose)(draws))
    assert result.dtype == np.float32
    assert_allclose(result, np.stack([by_arviz(x.astype(float)) for x in draws], axis=1), rtol=1e-3)


def test_the_host_ranks_draws_that_differ_only_in_their_last_bits():
    steps = np.round(100 * varied_draws(4, 250)[..., :9])
    close = np.concatenate([-1.5 + 2.0**-52 * steps, 1.5 + 2.0**-52 * steps], axis=-1)
    assert_allclose(diagnose_on_host(close).ess_bulk, np.tile(by_arviz(steps)[1], 2), rtol=1e-8)


def test_quantiles_are_those_of_numpy():
    draws, probabilities = varied_draws(1, 101)[0], (0.001, 0.025, 0.5, 0.975, 0.999)
    draws[7, :2] = np.nan, -np.nan
    found = jax.jit(jax.vmap(lambda one: quantiles(one, probabilities), 1, 1))(draws)
    assert_allclose(found, np.quantile(draws, probabilities, axis=0), rtol=1e-12, atol=1e-14)


def test_lowers_for_cuda():
    assert jax.export.export(diagnose, platforms=["cuda"])(varied_draws(2, 11)).platforms == ("cuda",)
