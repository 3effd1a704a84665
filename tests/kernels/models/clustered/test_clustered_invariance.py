"""The clustered model's samplers leave the posterior invariant, and the paper's printed step does not.

Any transport gives a valid sampler, so these use a made-up one and skip the search for each replicate's mode.
`bench/clustered_validate.py` runs the same test with that search, and on NUTS.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.linalg import solve_triangular

import jaxcausal as jc
from jaxcausal.priors import Beta, LogNormal, Normal
from jaxcausal_kernels.mcmc.transport import Transport
from jaxcausal_kernels.mcmc.transported import TransportedHMC
from jaxcausal_kernels.models.clustered.gibbs import Reduced, update_covariance
from tests.support import invariance
from tests.support.clustered import table

PRIOR = {"coefficients": Normal(0, 0.7), "gaps": LogNormal(0, 0.5), "rho0": Beta(8, 2), "rho2": Beta(2, 8)}


def made_up_transport(kernel, problem):
    generator, (dimension, groups), size = np.random.default_rng(0), kernel.effect_shape, kernel.shared_size
    factor = generator.normal(size=(dimension, dimension, groups)) / 2
    pulls = generator.normal(size=(size + 1, dimension, groups)) / 10
    parts = np.zeros(size), 0.25 * np.eye(size), np.einsum("ikg,jkg->ijg", factor, factor), pulls[0], pulls[1:]
    return Transport(kernel, *map(jnp.asarray, parts))


@pytest.fixture(scope="module")
def replicates():
    model = jc.ClusteredRoy("y ~ 1", "d ~ z", cluster="school", prior=PRIOR)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(invariance, "approximate", made_up_transport)
        return invariance.Invariance(model, table([1, 2, 4, 9], levels=3))


@pytest.mark.parametrize("sampler", [TransportedHMC, Reduced])
def test_sampler_keeps_the_prior(replicates, sampler):
    outcome = replicates.test(invariance.shortened(sampler)(replicates.kernel))
    assert outcome.moved > 0.5
    assert outcome.z < invariance.LIMIT


@dataclass(frozen=True)
class CovarianceAsPrinted(Reduced):
    """The appendix's last step alone, which counts each cluster's effects once for each of its rows."""

    def start(self, key, theta, problem):
        return theta

    def sweep(self, key, state, problem, proposal):
        model, data = self.model, problem.data
        shared, white = model.split(state)
        parameters = model.unpack(shared)
        effects, sizes = parameters.root @ white, jnp.bincount(data.cells[0], data.row_weight, length=model.clusters)
        root, info = update_covariance(
            key, parameters.root, effects * jnp.sqrt(sizes + 1 - data.weight), problem.prior.laws
        )
        theta = model.join(model.pack(parameters._replace(root=root)), solve_triangular(root, effects, lower=True))
        return theta, theta, info


def test_the_printed_step_fails(replicates):
    assert replicates.test(invariance.shortened(CovarianceAsPrinted)(replicates.kernel)).z > invariance.LIMIT
