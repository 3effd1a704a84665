"""The clustered model's block sampler leaves the posterior invariant, and the paper's printed step does not.

So does HMC under the paper's prior, with and without cluster effects. `bench/validation/clustered.py` tests HMC and
NUTS under the default form of prior.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.linalg import solve_triangular

import jaxcausal as jc
from jaxcausal.priors import Beta, LogNormal, Normal, Prior, Wishart
from jaxcausal_kernels.mcmc.hamiltonian import SplitHMC
from jaxcausal_kernels.models.clustered.gibbs import Reduced, update_covariance
from tests.support import invariance
from tests.support.clustered import table

PRIOR = {"coefficients": Normal(0, 0.7), "gaps": LogNormal(0, 0.5), "rho0": Beta(8, 2), "rho2": Beta(2, 8)}


class Origin(NamedTuple):
    """All that the block sampler takes from an approximation: where its tailored step begins to search."""

    centre: jax.Array


@pytest.fixture(scope="module")
def replicates():
    model = jc.ClusteredRoy("y ~ 1", "d ~ z", cluster="school", prior=PRIOR)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(invariance, "approximate", lambda kernel, problem: Origin(jnp.zeros(kernel.size)))
        return invariance.Invariance(model, table([1, 2, 4, 9], levels=3))


@pytest.mark.slow
def test_the_block_sampler_keeps_the_prior(replicates):
    outcome = replicates.test(invariance.shortened(Reduced, 5)(replicates.kernel))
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
        parameters = model.shared.unpack(shared)
        effects, sizes = parameters.root @ white, jnp.bincount(data.cells[0], data.row_weight, length=model.clusters)
        root, info = update_covariance(
            key, parameters.root, effects * jnp.sqrt(sizes + 1 - data.weight), problem.prior.laws["root"]
        )
        theta = model.join(
            model.shared.pack(parameters.replace(root=root)), solve_triangular(root, effects, lower=True)
        )
        return theta, theta, info


@pytest.mark.slow
def test_the_printed_step_fails(replicates):
    assert replicates.test(invariance.shortened(CovarianceAsPrinted, 2)(replicates.kernel)).z > invariance.LIMIT


def under_the_papers_prior(**options):
    laws = {"rho0": Normal(0.8, 0.3), "rho2": Normal(-0.6, 0.3), "cluster_precision": Wishart(7, 0.3 * np.eye(4) + 0.2)}
    prior = Prior(PRIOR | laws, zero_covariance=True)
    model = jc.ClusteredRoy(["y ~ 1", "y ~ x", "y ~ 1"], "d ~ z", cluster="school", prior=prior, **options)
    frame = table([1, 2, 4, 9], levels=3)
    return invariance.Invariance(model, frame.assign(x=frame["x"] / 10 - 5), replicates=500)


@pytest.mark.slow
def test_only_the_right_samplers_keep_the_papers_prior():
    replicates = under_the_papers_prior()
    hmc, broken = replicates.right_and_broken(invariance.shortened(SplitHMC, 6)(replicates.kernel))
    blocks, printed = (
        replicates.test(invariance.shortened(each, 5)(replicates.kernel)) for each in (Reduced, CovarianceAsPrinted)
    )
    assert min(hmc.moved, blocks.moved) > 0.5
    assert max(hmc.z, blocks.z) < invariance.LIMIT < min(broken.z, printed.z)


class Flattened(SplitHMC):
    """It accepts its paths by the square root of the density."""

    def moves(self, log_density, rough, mask):
        return super().moves(lambda white: log_density(white) / 2, rough, mask)


@pytest.mark.slow
def test_only_the_right_sampler_keeps_the_prior_without_cluster_effects():
    replicates = under_the_papers_prior(cluster_effects=False)
    right, broken = (
        replicates.test(invariance.shortened(each, 6)(replicates.kernel)) for each in (SplitHMC, Flattened)
    )
    assert right.moved > 0.5
    assert right.z < invariance.LIMIT < broken.z
