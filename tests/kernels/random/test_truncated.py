import jax
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxcausal_kernels.random import truncated_normal, truncated_t

KEY = jax.random.key(0)
SIZE = 50_000
LEVEL = 1e-4
INF = np.inf
INTERVALS = [(-INF, INF), (0, INF), (-INF, 1.5), (-1, 2), (-6, INF), (9, INF), (-INF, -20), (8, 8.25)]


def bounds(lower, upper, dtype=np.float64):
    return np.full(SIZE, lower, dtype), dtype(upper)


def assert_law(draws, cdf):
    assert scipy.stats.kstest(np.asarray(draws, float), cdf).pvalue > LEVEL


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("lower", "upper"), INTERVALS)
def test_normal_draws_follow_the_law(lower, upper, dtype):
    draws = truncated_normal(KEY, *bounds(lower, upper, dtype))
    assert draws.dtype == dtype
    assert_law(draws, scipy.stats.truncnorm(lower, upper).cdf)


@pytest.mark.parametrize("lower", [1e3, 1e5])
def test_the_far_normal_tail_is_exponential(lower):
    assert_law((truncated_normal(KEY, *bounds(lower, INF)) - lower) * lower, scipy.stats.expon.cdf)


@pytest.mark.parametrize(("lower", "width"), [(0, 1e-30), (-1e-12, 2e-12), (0, 1e-7), (5, 1e-6), (-30, 1e-10)])
def test_narrow_intervals_are_uniform(lower, width):
    law = scipy.stats.uniform(lower, width).cdf
    assert_law(truncated_normal(KEY, *bounds(lower, lower + width)), law)
    assert_law(truncated_t(KEY, 4.0, *bounds(lower, lower + width)), law)


@pytest.mark.parametrize(("nu", "dtype"), [(1.0, np.float64), (4.5, np.float32), (300.0, np.float64)])
@pytest.mark.parametrize(("lower", "upper"), INTERVALS)
def test_t_draws_follow_the_law(nu, lower, upper, dtype):
    draws = truncated_t(KEY, nu, *bounds(lower, upper, dtype))
    assert draws.dtype == dtype
    tail = scipy.stats.t(nu).sf if lower > 0 else scipy.stats.t(nu).cdf
    assert_law(draws, lambda x: (tail(x) - tail(lower)) / (tail(upper) - tail(lower)))


def test_the_far_t_tail_is_pareto():
    assert_law(truncated_t(KEY, 6.0, *bounds(1e100, INF)) / 1e100, scipy.stats.pareto(6).cdf)


@given(st.floats(-1e200, 1e200, allow_subnormal=False), st.floats(allow_nan=False, allow_subnormal=False))
def test_draws_stay_within_any_bounds(a, b):
    lower, upper = sorted([a, b])
    interval = bounds(lower, upper)
    draws = np.r_[truncated_normal(KEY, *interval), truncated_t(KEY, 3.0, *interval)]
    assert (np.isfinite(draws) & (lower <= draws) & (draws <= upper)).all()


def test_bad_bounds_spoil_only_their_own_draws():
    lower, upper = bounds(2, 2)
    lower[:2] = 3, np.nan
    assert_array_equal(truncated_normal(KEY, lower, upper), np.r_[np.nan, np.nan, lower[2:]])


def test_lowers_for_cuda():
    both = jax.jit(lambda key, x: truncated_normal(key, x, INF) + truncated_t(key, 4.0, x, INF))
    assert jax.export.export(both, platforms=["cuda"])(KEY, np.ones(3)).platforms == ("cuda",)
