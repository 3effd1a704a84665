"""Padding changes no posterior and no evidence, and costs no efficiency. The number of draws compiles nothing."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc
from jaxcausal.priors import Beta, LogNormal, Normal
from jaxcausal.runtime.batches import float64, stack, standardise_batch
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.mcmc import verdict
from jaxcausal_kernels.mcmc.independence import Independence
from jaxcausal_kernels.mcmc.sampler import Trace
from jaxcausal_kernels.mcmc.summary import summarise, summarise_on_host
from tests.support import invariance
from tests.support.cases import CASES, table
from tests.support.lowering import compilations

FRAME, ROY = table(), CASES["roy"]


@pytest.mark.parametrize("rho", [None, pytest.param((0.3, -0.2), marks=pytest.mark.slow)])
def test_padded_and_exact_runs_agree(rho):
    padded, exact = (ROY.model(rho=rho).sample(FRAME, draws=4000, shapes=each) for each in ("auto", "exact"))
    assert padded.status.codes == exact.status.codes and padded.sampler == exact.sampler
    assert padded.acceptance > exact.acceptance - 0.02
    one, other = padded.summary(), exact.summary()
    assert list(one.index) == list(other.index)
    assert np.all(np.abs(one["estimate"] - other["estimate"]) < 4 * np.hypot(one["mcse"], other["mcse"]))
    np.testing.assert_allclose(one["se"], other["se"], rtol=0.05)
    first, second = padded.log_marginal_likelihood(), exact.log_marginal_likelihood(shapes="exact")
    assert abs(first.value - second.value) < 4 * np.hypot(first.se, second.se)
    assert first.se < 1.5 * second.se


def test_the_numbers_of_draws_and_of_warm_up_iterations_compile_nothing():
    ROY.model().sample(FRAME).summary()
    with compilations() as compiled:
        for draws, warmup in (333, 0), (2100, 400):
            posterior = ROY.model().sample(FRAME, draws=draws, warmup=warmup)
            assert posterior.values.shape[1] == draws
            assert np.all(posterior.summary()["r_hat"] < 1.05) and np.all(posterior.inefficiency() < 5)
    assert compiled == []


@pytest.fixture(scope="module")
def padded():
    """A padded kernel, a batch of one problem, and its mask."""
    model = ROY.model(rho=0.3)
    view = model.embedding(model.design(FRAME), "auto")
    with float64():
        problems, _ = standardise_batch(view.kernel, stack([model.task(view.design)]))
        return view.kernel, problems, np.asarray(view.kernel.mask(jax.tree.map(lambda leaf: leaf[0], problems.data)))


def chunks(theta):
    zeros = np.zeros(theta.shape[:-1])
    return [Trace(theta, zeros + 1, zeros > 0, zeros)]


def summarised(padded, theta):
    with float64():
        return summarise_on_host(padded[0], theta.shape[2], chunks(theta), padded[1])


def noise(padded, seed=0, draws=1000):
    return 0.1 * np.random.default_rng(seed).normal(size=(1, 4, draws, padded[0].size))


def test_only_real_coordinates_decide_the_verdicts(padded):
    mask, theta = padded[2], noise(padded)
    sound = summarised(padded, theta)
    astray = summarised(padded, np.where(mask, noise(padded, 1), 50))
    assert verdict.mixed(sound) and verdict.mixed(astray)
    assert not astray.flags["boundary"] and not verdict.disagreement(astray, sound)
    assert verdict.disagreement(summarised(padded, theta + 0.05), sound)
    assert not verdict.mixed(summarised(padded, np.where(mask, 0.1, theta)))
    theta[..., np.flatnonzero(mask)[-1]] = 0.1
    assert not verdict.mixed(summarised(padded, theta))


def test_the_host_and_the_device_give_one_summary(padded):
    theta = noise(padded, draws=617)
    with float64():
        expected = jax.device_get(batched(summarise, padded[0], 617)(chunks(theta), padded[1]))
    found = summarised(padded, theta)
    watched = np.isfinite(expected.diagnostics.ess_bulk)
    found, expected = (run._replace(moments=[each[watched] for each in run.moments]) for run in (found, expected))
    jax.tree.map(functools.partial(np.testing.assert_allclose, rtol=1e-8, atol=1e-12), found, expected)


def test_the_padded_sampler_keeps_the_prior_only_with_the_right_ratio():
    frame = pd.DataFrame({"w": np.linspace(-1.5, 1.5, 8), "d": [0, 1, 1, 0, 1, 0, 0, 1], "y": np.sin(range(8))})
    spread = LogNormal(0, 0.5)
    prior = {"coefficients": Normal(0, 0.7), "sigma0": spread, "sigma1": spread, "rho1": Beta(4, 2)}
    replicates = invariance.PaddedInvariance(jc.Roy("y ~ 1", "d ~ w", prior=prior), frame)
    right, broken = replicates.right_and_broken(invariance.shortened(Independence, 24)(replicates.kernel))
    assert right.moved > 0.5
    assert right.z < invariance.LIMIT < broken.z
