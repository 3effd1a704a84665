"""The sampler of examples/gibbs.py keeps the prior, and one with its steps in the wrong order does not."""

import jax
import numpy as np
import pytest

from examples import gibbs
from tests.support.invariance import LIMIT


@pytest.mark.slow
def test_the_composed_sampler_keeps_the_prior():
    assert gibbs.prior_invariance(jax.random.key(0), gibbs.sweep) < LIMIT


@pytest.mark.slow
def test_latent_outcomes_drawn_too_early_fail():
    def stale(key, p, y):
        keys = jax.random.split(key, 3)
        z = gibbs.draw_latent(keys[1], p, y)
        return gibbs.update_regression(keys[2], gibbs.update_collapsed(keys[0], p, y), z)

    assert gibbs.prior_invariance(jax.random.key(0), stale) > LIMIT


def test_the_steps_that_may_refuse_do_move():
    def shares(key):
        keys = jax.random.split(key, 3)
        p = gibbs.draw_prior(keys[0])
        after = gibbs.update_collapsed(keys[2], p, gibbs.simulate(keys[1], p))
        return after.delta != p.delta, after.gaps[0] != p.gaps[0]

    assert np.all(np.mean(jax.jit(jax.vmap(shares))(jax.random.split(jax.random.key(0), 200)), axis=1) > 0.3)
