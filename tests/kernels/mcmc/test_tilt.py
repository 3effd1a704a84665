"""A proposal that learns its tilt keeps a skewed target exactly, and comes to fit it."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from jaxcausal_kernels.mcmc.independence import IndependenceState, tilted_moves
from jaxcausal_kernels.mcmc.profile import surface_proposal
from jaxcausal_kernels.mcmc.tilt import MOST, Lessons, Tilt
from jaxcausal_kernels.optimize import spline
from jaxcausal_kernels.optimize.surface import Surface

SHAPE = 3.0
LAW = stats.loggamma(SHAPE)


def target(theta):
    """A log gamma variate, and beside it a standard normal one, which is profiled."""
    return SHAPE * theta[:, 0] - jnp.exp(theta[:, 0]) - theta[:, 1] ** 2 / 2


def chain(key, theta, length, chunks, reweighted, miss=0.0):
    """The last state, and the log weights of each chunk."""
    box = spline.Box(jnp.array([-4.0]), jnp.array([4.0]))
    nodes = spline.nodes(box)
    modes, roots = (
        jnp.c_[jnp.full(9, np.log(SHAPE) + miss), nodes],
        jnp.tile(jnp.diag(jnp.array([SHAPE**0.5, 1])), (9, 1, 1)),
    )
    law = surface_proposal(Surface(box, -(nodes[:, 0] ** 2) / 2, modes, roots), (1,), 1000)
    white, theta = law.whiten(theta)[1][None], theta[None]
    log_weight = target(theta) - law.log_prob(theta[0]) + law.plain_log_prob(white)
    first = IndependenceState(theta, log_weight, None, Lessons.none(white), white)

    def step(state, key):
        moved, trace = tilted_moves(key, state, target, law, length)
        tilts = state.lessons.tilt, moved.lessons.tilt
        old, new = (law.plain_log_prob(each.inverse(moved.white), each) for each in tilts)
        return moved._replace(log_weight=moved.log_weight + jnp.where(reweighted, 0, new - old)), trace.log_weight[0]

    return jax.lax.scan(step, first, jax.random.split(key, chunks))


def test_the_target_is_kept_only_if_the_chains_weight_follows_the_tilt():
    """The proposal misses the mode by a standard deviation, so the tilt moves far between chunks of four draws."""
    count, generator = 40_000, np.random.default_rng(0)
    starts = np.c_[LAW.rvs(count, generator), generator.normal(size=count)]
    run = jax.jit(jax.vmap(lambda key, theta, right: chain(key, theta, 4, 3, right, 0.6)[0], (0, 0, None)))
    right, broken = (run(jax.random.split(jax.random.key(0), count), starts, each) for each in (True, False))
    assert np.mean(right.theta[:, 0, 0] != starts[:, 0]) > 0.5
    assert stats.kstest(right.theta[:, 0, 0], LAW.cdf).pvalue > 1e-3
    assert stats.kstest(broken.theta[:, 0, 0], LAW.cdf).pvalue < 1e-6


def test_the_tilt_finds_the_mean_and_evens_the_weights():
    state, log_weight = jax.jit(lambda: chain(jax.random.key(0), jnp.ones(2), 520, 8, True))()
    assert abs(state.lessons.tilt.shift[0] - (LAW.mean() - np.log(SHAPE)) * SHAPE**0.5) < 0.05
    spread = stats.iqr(log_weight, axis=1)
    assert spread[-1] < spread[0]


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.floats(-MOST, MOST), st.floats(-MOST, MOST), st.floats(-50, 50))
def test_a_tilt_has_its_inverse_and_its_jacobian(shift, third, at):
    tilt, plain = Tilt(jnp.array([shift]), jnp.array([third])), jnp.array([at])
    np.testing.assert_allclose(tilt.inverse(tilt.forward(plain)), plain, atol=1e-10)
    slope = (tilt.forward(plain + 1e-5) - tilt.forward(plain - 1e-5)) / 2e-5
    np.testing.assert_allclose(tilt.log_jacobian(plain), np.log(slope[0]), atol=1e-7)
