"""Geweke's prior-invariance test, for any model and sampler.

Draw theta from the prior and data from the model. Then theta is an exact posterior draw, and stays one
under any valid Markov kernel. So the pairs (theta, data) before and after a run have one law, and every
function of them has a mean change of zero.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxcausal.runtime import shapes
from jaxcausal.runtime.batches import Task, float64, keys_for, pad, stack, unstack
from jaxcausal_kernels.core.batching import batched, compiler_options
from jaxcausal_kernels.core.protocol import standardise_problem
from jaxcausal_kernels.mcmc.auto import first_sampler
from jaxcausal_kernels.mcmc.driver import Job, advance, start
from jaxcausal_kernels.mcmc.profile import ProfileProposal, surface_proposal
from jaxcausal_kernels.mcmc.proposals import approximate
from jaxcausal_kernels.mcmc.transport import Transport
from jaxcausal_kernels.optimize import spline
from jaxcausal_kernels.optimize.surface import Surface

LIMIT = 4.5
"""The largest of a hundred exact z scores passes this less than once in a thousand tests."""


class Outcome(NamedTuple):
    z: float  # the largest absolute z score
    moved: float  # the share of replicates whose theta changed; a sampler that never moves proves nothing


def users_options():
    """XLA's options as users get them. They override the quicker ones that the suite sets in XLA_FLAGS."""
    return dict.fromkeys(compiler_options(quick=True), True) | compiler_options()


def unsearched(kernel, problem):
    """The profile proposal of a surface that is only guessed. Its search is slow to compile, and decides no validity.

    On a few rows the posterior is close to a narrow prior, so a long run of these proposals moves well.
    """
    edge, profiled = jnp.full(len(kernel.profiled), 2.4), np.array(kernel.profiled)
    nodes = spline.nodes(spline.Box(-edge, edge))
    theta = jnp.zeros((len(nodes), kernel.size)).at[:, profiled].set(nodes)
    roots = jnp.broadcast_to(1.4 * jnp.eye(kernel.size), (len(nodes), kernel.size, kernel.size))
    surface = Surface(spline.Box(-edge, edge), -jnp.sum(nodes**2, axis=1), theta, roots)
    return surface_proposal(surface, kernel.profiled, problem.data.weight.size)


def _replicate(kernel, propose, key, task):
    prior_key, data_key, run_key = jax.random.split(key, 3)
    rows, choice, scaling = task
    theta = kernel.draw_prior(prior_key, kernel.prior(choice, scaling))
    rows = kernel.simulate(data_key, kernel.parameters(theta, scaling), rows)
    problem, _ = standardise_problem(kernel, rows, choice, scaling)
    return Job(run_key, problem, (propose or approximate)(kernel, problem)), theta


def _replicates(kernel, keys, task, propose=None):
    # In turn, since under vmap every replicate would search as long as the hardest.
    return jax.lax.map(lambda key: _replicate(kernel, propose, key, task), keys)


def _run(sampler, job, theta):
    def step(state, chunk):
        state, trace = advance(sampler, job, state, jnp.array([chunk, 0]))
        return state, trace.theta[0, -1]

    # A profile proposal learns from its first chunk, so only a second one tests that.
    chunks = 2 if sampler.independent and isinstance(job.proposal, ProfileProposal) else 1
    ends = jnp.stack([theta, jax.lax.scan(step, start(sampler, job, theta[None]), 1 + jnp.arange(chunks))[1][-1]])
    return ends, jax.vmap(sampler.model.total_log_likelihood, (0, None))(ends, job.problem.data)


@functools.cache
def _runs(sampler):
    """`_run` for a batch. A model's default sampler is compiled as it is for users."""
    if isinstance(sampler, type(first_sampler(sampler.model))):
        return jax.jit(jax.vmap(functools.partial(_run, sampler)), compiler_options=users_options())
    return batched(_run, sampler)


class _CarelessLaw(NamedTuple):
    """A proposal whose density enters the Hastings ratio to this power. Only 1 is right."""

    law: object
    power: jax.Array

    @property
    def uniforms(self):
        return self.law.uniforms

    def place(self, uniform):
        theta, log_prob = self.law.place(uniform)
        return theta, self.power * log_prob

    def log_prob(self, theta):
        return self.power * self.law.log_prob(theta)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _CarelessTransport(Transport):
    """A map whose Jacobian enters the target to this power. Only 1 is right."""

    power: jax.Array

    def forward(self, white):
        theta, log_jacobian = super().forward(white)
        return theta, self.power * log_jacobian


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _CarelessProfile(ProfileProposal):
    """`_CarelessLaw` for a profile proposal, whose sampler tilts it."""

    power: jax.Array = 1.0

    def _colour(self, site, white):
        theta, log_prob = super()._colour(site, white)
        return theta, self.power * log_prob

    def plain_log_prob(self, plain, tilt=None):
        return self.power * super().plain_log_prob(plain, tilt)


def _careless(job, power):
    power = np.full(len(job.key), power, float)
    if isinstance(job.proposal, Transport):
        return job._replace(proposal=_CarelessTransport(**vars(job.proposal), power=power))
    if isinstance(job.proposal, ProfileProposal):
        return job._replace(proposal=_CarelessProfile(**vars(job.proposal), power=power))
    return job._replace(proposal=_CarelessLaw(job.proposal, power))


class Invariance:
    """Simulated replicates of one model, shared by the tests of its samplers.

    `model` is a user's model and `frame` supplies its covariates. The prior's scaling is frozen on it.
    `propose(kernel, problem)` stands in for the model's own approximation.
    """

    def __init__(self, model, frame, replicates=2000, lanes=250, seed=0, propose=None):
        model = model.freeze_prior(frame)
        design = model.design(frame)
        self.kernel = model.kernel(design)
        task = model.task(design)
        with float64():
            # Thousands of searches repay the slower compilation that the rest of the suite switches off.
            options = users_options() if replicates > 500 and not propose else None
            simulate = jax.jit(functools.partial(_replicates, self.kernel, propose=propose), compiler_options=options)
            starts = range(0, replicates, lanes)
            self.batches = [simulate(keys_for(seed, begin + np.arange(lanes)), task) for begin in starts]
            jax.block_until_ready(self.batches)

    def right_and_broken(self, sampler, power=0.25):
        """The outcomes of an independence sampler or of split HMC, as it is and with a wrong acceptance ratio.

        The wrong ratio has the proposal's density, or the transport's Jacobian, to this power. The power is
        data, so one compilation serves both.
        """
        return [self.test(sampler, [(_careless(job, each), at) for job, at in self.batches]) for each in (1, power)]

    def test(self, sampler, batches=None):
        """Run one chunk of the sampler from each replicate's own theta."""
        with float64():
            parts = jax.device_get([_runs(sampler)(*batch) for batch in batches or self.batches])
        theta, loglik = (np.concatenate(part) for part in zip(*parts, strict=True))
        assert np.isfinite(theta).all()
        # Normal scores tame the tails; pooling both ends keeps their exchangeability.
        values = np.concatenate([theta, loglik[..., None]], axis=-1)
        scores = stats.norm.ppf(stats.rankdata(values.reshape(-1, values.shape[-1]), axis=0) / (2 * len(values) + 1))
        scores = scores.reshape(values.shape)
        first, second = np.triu_indices(scores.shape[-1])
        change = np.diff(np.concatenate([scores, scores[..., first] * scores[..., second]], axis=-1), axis=1)[:, 0]
        z = change.mean(axis=0) / (change.std(axis=0, ddof=1) + 1e-300) * np.sqrt(len(change))
        return Outcome(float(np.abs(z).max()), float((theta[:, 0] != theta[:, 1]).all(axis=1).mean()))


class PaddedInvariance(Invariance):
    """Replicates of a model in a class of `width` columns. Where rho can be held, half of them hold its first entry."""

    def __init__(self, model, frame, width=3, lanes=250):
        exact = model.design(frame)
        design = shapes.padded_design(exact, width, model.kernel(exact), buffer=False)
        self.kernel, self.batches = model.kernel(design), []
        held = {name: values for name, values in shapes.padded_rows(design, self.kernel).items() if "_held" in name}
        simulate = jax.jit(functools.partial(_replicates, self.kernel))
        with float64():
            for seed, rho in enumerate([np.nan, 0.4]):
                if "rho_held" in held:
                    held["rho_held"] = np.r_[rho, held["rho_held"][1:]]
                rows = pad(design.arrays) | held
                scaling = batched(type(self.kernel).scaling, self.kernel)(stack([rows]))
                scaling = jax.tree.map(lambda leaf: np.asarray(leaf)[0], scaling)
                job, theta = simulate(keys_for(seed, np.arange(lanes)), Task(rows, model.choice(design), scaling))
                own, data = np.random.default_rng(seed).normal(size=theta.shape), unstack(job.problem.data, 0)
                self.batches.append((job, np.where(self.kernel.mask(data), theta, own)))


def shortened(sampler, iterations=12):
    """A sampler class with a short chunk. A wrong step shows within a few iterations."""
    return type(sampler.__name__, (sampler,), {"chunk": iterations})


def assert_only_the_right_ratio_keeps_the_prior(replicates, proposals=24):
    """The model's default sampler passes the test, and fails it with a wrong acceptance ratio."""
    default = first_sampler(replicates.kernel)
    right, broken = replicates.right_and_broken(
        shortened(type(default), proposals if default.independent else 8)(default.model)
    )
    assert right.moved > 0.5, right
    assert right.z < LIMIT < broken.z, (right, broken)
