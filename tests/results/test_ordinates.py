"""Chib's method from the blocks of a Gibbs sweep."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcausal as jc
from jaxcausal.priors import InverseGammaVariance, Normal, Shares
from jaxcausal.runtime.batches import float64
from jaxcausal_kernels.evidence.ordinates import block_ordinate
from jaxcausal_kernels.mcmc.blocks import Conditional

LAW = stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]])


def _groups(theta):
    return {"first": theta[0]}, {"second": 3 * theta[1]}


def _block(mean, sd):
    """A normal conditional, proposed from a law that is too wide and off its centre."""
    exact, wide = Normal(mean, sd), Normal(mean + sd / 2, 2 * sd)
    return Conditional(wide.draw, wide.log_prob, lambda at: exact.log_prob(at) - wide.log_prob(at))


def _sweep(key, theta, move):
    keys = jax.random.split(key)
    second, _ = move("second", keys[0], 3 * theta[1], _block(2.4 * theta[0], 1.8))
    first, _ = move("first", keys[1], theta[0], _block(0.8 * second / 3, 0.6))
    return jnp.stack([first, second / 3])


def test_the_factors_multiply_to_a_known_density():
    star = np.array([0.5, -0.2])
    with float64():
        ordinate = jax.jit(block_ordinate, static_argnums=(1, 2))
        value, variance = ordinate(jax.random.key(0), _sweep, _groups, LAW.rvs((4, 2000), 0), star)
    assert abs(float(value) - LAW.logpdf(star)) < 3 * float(variance) ** 0.5 < 0.1


@pytest.mark.slow
def test_ten_subjects_have_the_marginal_likelihood_of_their_enumeration():
    y = [56.038, 53.637, 50.137, 42.057, 74.942, 38.663, 68.786, 62.767, 58.228, 75.383]
    table = {"z": [0] * 5 + [1] * 5, "d": [0, 0, 0, 0, 1, 0, 1, 1, 1, 1], "y": y}
    prior = {"coefficients": Normal(55, 15), "sigmas": InverseGammaVariance(2.0625, 5.3125), "shares": Shares(2, 1, 1)}
    value, se = _evidence(jc.PrincipalStrata("y ~ 1", "d ~ 1", "z", prior=prior), table, "chib", 80_000)
    assert abs(value + 46.28925) < 3 * se < 0.3


def _evidence(model, table, method, draws=8000):
    (value, se), status = model.evidence(model.design(table), method, draws, 0, False)
    print(f"{method}: {value:.3f} ({se:.3f})", status.codes)
    return value, se


def _trial(n=200):
    generator = np.random.default_rng(0)
    (x, v, u), (first, second) = generator.normal(size=(3, n)), generator.standard_t(5, (2, n))
    z = generator.random(n) < 0.6
    d = z & (0.3 + v + u > 0)
    y = 10 * np.where(d, 2 + x + first + u / 2, x + second + u)
    return pd.DataFrame({"y": y, "high": y > 5, "d": d, "z": z, "x": x, "v": v})


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        jc.PrincipalStrata("y ~ x", "d ~ v", "z", errors="t"),
        jc.PrincipalStrata("high ~ x", "d ~ 1", "z"),
        jc.EligibilityRoy("y ~ x", "d ~ v", "z", errors="t"),
    ],
    ids=["types", "binary", "general"],
)
def test_the_papers_blocks_agree_with_the_default_estimate(model):
    (value, se), (other, other_se) = (_evidence(model, _trial(), method) for method in ("chib", "auto"))
    assert abs(value - other) < 3 * np.hypot(se, other_se) < 0.5
