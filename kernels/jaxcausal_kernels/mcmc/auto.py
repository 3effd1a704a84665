"""Sampling a batch of problems: the fast path for all, then slower samplers for those that need them.

Every run begins with independence sampling from the problem's approximation. That is the result if
its weights are even and it mixed. Otherwise its last draws, which are spread over the modes, start
the next sampler. A joint model has too many dimensions for independent proposals, and begins with HMC.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcausal_kernels.core.batching import batched, put, quick_to_compile, take
from jaxcausal_kernels.core.devices import wide
from jaxcausal_kernels.core.joint import JointModel
from jaxcausal_kernels.core.protocol import Model, Problem
from jaxcausal_kernels.mcmc import verdict
from jaxcausal_kernels.mcmc.driver import Job, Progress, run, start
from jaxcausal_kernels.mcmc.hamiltonian import NUTS, ProfileHMC, SplitHMC
from jaxcausal_kernels.mcmc.independence import Independence, unplaced
from jaxcausal_kernels.mcmc.laws import draw
from jaxcausal_kernels.mcmc.profile import ProfileProposal
from jaxcausal_kernels.mcmc.proposals import Proposal, Structured, approximate, hides_modes
from jaxcausal_kernels.mcmc.sampler import Sampler, State
from jaxcausal_kernels.mcmc.summary import Run


class Settings(NamedTuple):
    chains: int = 4
    draws: int = 1000
    warmup: int | None = None  # None leaves it to each sampler
    precision: str = "float64"


class Sampled(NamedTuple):
    """A batch of runs. The arrays after `job` are on the host, with an entry for each problem."""

    run: Run
    job: Job
    sampler: np.ndarray  # the name of the sampler that made each run
    mixed: np.ndarray  # its own diagnostics pass
    contradicted: np.ndarray  # a sound run of the fast path found a different posterior

    @property
    def poor(self) -> np.ndarray:
        return ~self.mixed | self.contradicted


def fallbacks(model: Model) -> tuple[Sampler, ...]:
    """The samplers that `auto` turns to, in order, where the fast path is poor."""
    return (ProfileHMC(model), NUTS(model)) if model.profiled else (NUTS(model),)


def first_sampler(model: Model) -> Sampler:
    """The sampler of the fast path."""
    if isinstance(model, Structured):
        return model.default_sampler()
    return SplitHMC(model) if isinstance(model, JointModel) else Independence(model)


@quick_to_compile(lambda model, chains: model.light)
def prepare(model: Model, chains: int, key: Array, problem: Problem) -> tuple[Proposal, object]:
    """One problem's approximation, and the first sampler's chains, which start at draws from it."""
    sampler, proposal = first_sampler(model), approximate(model, problem)
    if isinstance(sampler, Independence):
        return proposal, unplaced(chains, proposal)
    theta, _, _ = draw(jax.random.fold_in(key, 0), proposal, chains, proposal.centre.dtype)
    return proposal, start(sampler, Job(key, problem, proposal), theta)


def _hand_over(sampler: Sampler[State, Proposal], job: Job, theta: Array) -> tuple[Array, State]:
    """The sampler's own key, and its chains. A kernel that returned the job would copy the data."""
    key = jax.random.fold_in(job.key, 2**31 - 1 - sum(sampler.name.encode()))
    return key, start(sampler, job._replace(key=key), theta)


def _ends(result: Run) -> Array:
    return result.theta[:, :, -1]


def _fast_path(model: Model, keys: Array, problems: Problem, settings: Settings, progress: Progress | None) -> Sampled:
    proposals, state = batched(prepare, model, settings.chains)(keys, problems)
    sampler, job = first_sampler(model), Job(keys, problems, proposals)
    result = run(sampler, job, state, settings.draws, settings.warmup, progress)
    names = np.full(len(keys), sampler.name, object)
    if isinstance(proposals, ProfileProposal) and proposals.marginal.mask is not None:
        # With every correlation fixed nothing is profiled, just as without padding.
        names[~np.asarray(proposals.marginal.mask).any(axis=-1)] = "independence"
    sound = verdict.mixed(result) & verdict.even(result) & ~np.asarray(hides_modes(job.proposal))
    return Sampled(result, job, names, sound, np.zeros(len(keys), bool))


def _follow(
    sampler: Sampler, job: Job, theta: Array, settings: Settings, progress: Progress | None
) -> tuple[Run, np.ndarray]:
    """Run `sampler` with its chains starting at `theta`, and say where it mixed."""
    keys, state = batched(_hand_over, sampler)(job, theta)
    result = run(sampler, job._replace(key=keys), state, settings.draws, settings.warmup, progress)
    return result, verdict.mixed(result) & (verdict.even(result) | (not sampler.independent))


def sample_auto(
    model: Model,
    keys: Array,
    problems: Problem,
    settings: Settings,
    ladder: Sequence[Sampler],
    progress: Progress | None = None,
    skip: Array | np.ndarray | None = None,
) -> Sampled:
    """Run the fast path, then each sampler of `ladder` on the problems still poor and not marked `skip`.

    With no ladder the fast path was asked for by name, and its independence sampler reports that name, "profile".
    """
    sampled = _fast_path(model, keys, problems, settings, progress)
    result, job, names, mixed, _ = sampled
    if not ladder:
        names[names == "independence"] = "profile"
    # Lanes of a vmapped NUTS wait for the slowest, which only an accelerator's width repays.
    lanes = min(len(keys), 64) if wide() else 1
    # On the boundary the result is refused however well it mixes, and gradients take minutes there.
    hopeless = np.asarray(result.flags.get("boundary", False)) | np.asarray(False if skip is None else skip)
    for sampler in ladder:
        poor = np.flatnonzero(~mixed & ~hopeless)
        if len(keys) == len(poor) == 1:
            # Moving a run into a batch would compile for its number of draws.
            result, mixed[:] = _follow(sampler, job, _ends(sampled.run), settings, progress)
            names[:] = sampler.name
            continue
        for begin in range(0, len(poor), lanes):
            index = np.resize(poor[begin : begin + lanes], lanes)
            some, theta = take((job, _ends(sampled.run)), index)
            part, mixed[index] = _follow(sampler, some, theta, settings, progress)
            result, names[index] = put(result, index, part), sampler.name
    return sampled._replace(run=result)


def sample_with(
    sampler: Sampler, keys: Array, problems: Problem, settings: Settings, progress: Progress | None = None
) -> Sampled:
    """Run one chosen sampler, and audit it against the fast path.

    A chain that never reaches a mode or a tail has good diagnostics, so they alone cannot clear it.
    """
    model = sampler.model
    pilot = _fast_path(model, keys, problems, Settings(settings.chains), None)
    result, mixed = _follow(sampler, pilot.job, _ends(pilot.run), settings, progress)
    contradicted = pilot.mixed & verdict.disagreement(result, pilot.run)
    return Sampled(result, pilot.job, np.full(len(keys), sampler.name, object), mixed, contradicted)
