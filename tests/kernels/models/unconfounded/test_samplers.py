"""The prior against SciPy, and the invariance of the posterior. bench/validation covers other laws."""

import copy
import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcausal as jc
from jaxcausal.runtime.batches import float64
from jaxcausal_kernels.core.protocol import expand
from jaxcausal_kernels.models.unconfounded.collapsed import CollapsedGibbs
from jaxcausal_kernels.models.unconfounded.gibbs import AlbertChib
from jaxcausal_kernels.models.unconfounded.prior import smoothness
from tests.support.invariance import LIMIT, shortened
from tests.support.lowering import lower_model
from tests.support.unconfounded import invariance

SAMPLERS = {sampler.name: shortened(sampler) for sampler in (CollapsedGibbs, AlbertChib)}
ROWS = np.arange(20)
FRAME = pd.DataFrame({"x": 5 + 3 * np.sin(ROWS), "z": ROWS % 3, "d": ROWS % 2, "y": 40 + 9 * np.cos(ROWS**2)})


def test_the_papers_prior_holds_in_the_users_units():
    model = jc.Unconfounded("y ~ z + s(x, knots=5)", "d ~ 1", prior=jc.priors.chib_greenberg())
    design = model.design(FRAME)
    kernel, (rows, choice, _) = model.kernel(design), model.task(design)

    def in_user_units(theta):
        scaling = kernel.scaling(rows)
        volume = jax.numpy.linalg.slogdet(jax.jacfwd(kernel.parameters)(theta, scaling))[1]
        return kernel.parameters(theta, scaling), kernel.log_prior(theta, kernel.prior(choice, scaling)) - volume

    with float64():
        values, found = jax.device_get(jax.jit(in_user_units)(np.sin(np.arange(kernel.size)) / 3))
    knots = design.codings["x0"].state["s(x, knots=5)"]["knots"]

    def contrasts(ordinates):
        slopes = np.diff(np.r_[0, ordinates]) / np.diff(knots) * np.ptp(knots)
        return np.r_[slopes[0], np.diff(slopes)[:-1], slopes[-1]]

    expected = stats.norm.logpdf(values[0], 0, 10**0.5)
    for arm in values[1:].reshape(2, -1):
        _, ends, bends = scales = arm[6:]
        expected += stats.norm.logpdf(
            np.r_[arm[:2], contrasts(arm[2:6])], 0, [10**0.5] * 2 + [ends, bends, bends, ends]
        ).sum()
        expected += np.linalg.slogdet([contrasts(unit) for unit in np.eye(4)])[1]
        expected += np.sum(
            stats.invgamma.logpdf(scales**2, [2.04, 6, 2.25], scale=[1.04, 100, 0.625]) + np.log(2 * scales)
        )
    assert found == pytest.approx(expected, rel=1e-9)


def test_the_blockwise_expansion_is_that_of_the_sampled_likelihood():
    model = jc.Unconfounded("y ~ s(x, knots=4)", "d ~ z", link="logit")
    design = model.design(FRAME)
    kernel, rows = model.kernel(design), model.task(design).rows

    def both(theta):
        data = kernel.standardise(rows, kernel.scaling(rows))
        return kernel.expand_likelihood(theta, data), expand(lambda at: kernel.total_log_likelihood(at, data), theta)

    with float64():
        found, expected = jax.device_get(jax.jit(both)(np.sin(np.arange(kernel.size)) / 3))
    for pair in zip(found, expected, strict=True):
        np.testing.assert_allclose(*pair, atol=1e-10)


@pytest.fixture(scope="module")
def replicates():
    return invariance()


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "gibbs")) for name in SAMPLERS]
)
def test_sampler_keeps_the_prior_unless_its_smoothing_step_is_wrong(replicates, name):
    sampler = SAMPLERS[name](replicates.kernel)
    outcome = replicates.test(sampler)
    assert outcome.moved > 0.5
    assert outcome.z < LIMIT

    def one_contrast_too_many(job):
        first, *arms = job.proposal.parts
        law = smoothness(first.prior)
        smoothing = dataclasses.replace(law.contrasts.smoothing, shape=law.contrasts.smoothing.shape + 0.5)
        law = dataclasses.replace(law, standard=law.contrasts._replace(smoothing=smoothing))
        first = dataclasses.replace(first, prior=first.prior._replace(laws=first.prior.laws | {"coefficients": law}))
        return job._replace(proposal=job.proposal._replace(parts=(first, *arms)))

    broken = copy.copy(replicates)
    with float64():
        broken.batches = [(one_contrast_too_many(job), theta) for job, theta in replicates.batches]
    assert broken.test(sampler).z > LIMIT


@pytest.mark.slow
def test_kernels_lower_for_cuda():
    lower_model(
        jc.Unconfounded("y ~ s(x, knots=4)", "d ~ z", link="logit"), FRAME, [CollapsedGibbs, AlbertChib], ["matching"]
    )
