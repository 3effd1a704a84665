"""Independence Metropolis-Hastings. The density is evaluated at all proposals at once; only the scan is serial."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.batching import tiled_map
from jaxcausal_kernels.core.devices import wide
from jaxcausal_kernels.core.protocol import Model, Problem
from jaxcausal_kernels.mcmc.laws import Law, Student, draw
from jaxcausal_kernels.mcmc.profile import ProfileProposal
from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import Sampler, Trace
from jaxcausal_kernels.mcmc.tilt import Lessons
from jaxcausal_kernels.optimize.mode import find_mode
from jaxcausal_kernels.random.uniform import open_uniform


class IndependenceState(NamedTuple):
    theta: Array  # (chains, size)
    log_weight: Array  # target over proposal there; with `lessons`, it leaves out the density of e, which they move
    student: Student | None = None  # proposes in place of the problem's approximation
    lessons: Lessons | None = None  # tilt a profile proposal
    white: Array | None = None  # each chain's e under that proposal


def log_densities(model: Model, theta: Array, problem: Problem) -> Array:
    """The log density at each row of theta, in tiles that fit the cache."""

    def part(data: Arrays) -> Array:
        return tiled_map(lambda at: model.total_log_likelihood(at, data), theta, model.span(data))

    return model.summed(part, problem.working.data) + jax.vmap(model.log_prior, (0, None))(theta, problem.prior)


def independence_moves(
    key: Array, state: IndependenceState, target: Callable[[Array], Array], proposal: Law, length: int
) -> tuple[IndependenceState, Trace]:
    """Take `length` steps in each chain, moving from x to y with probability min(1, w(y) / w(x)).

    `target` gives the log density at each row of its argument, and w is that density over the proposal's.
    """
    theta, log_prob, uniform = draw(key, proposal, len(state.theta) * length, state.theta.dtype)
    return _decided(state, theta, target(theta) - log_prob, uniform)[:2]


def tilted_moves(
    key: Array, state: IndependenceState, target: Callable[[Array], Array], proposal: ProfileProposal, length: int
) -> tuple[IndependenceState, Trace]:
    """`independence_moves` from the tilted proposal. Every point that no chain ends at then improves the tilt."""
    assert state.lessons is not None and state.white is not None
    chains, tilt = len(state.theta), state.lessons.tilt
    uniform = open_uniform(key, (chains * length, proposal.uniforms + 1), state.theta.dtype)
    theta, log_prob, plain, white = proposal.place_tilted(uniform[:, 1:], tilt)

    def pooled(held: Array, offered: Array) -> Array:
        return jnp.concatenate([held[:, None], offered.reshape(chains, length, *held.shape[1:])], axis=1)

    untilted, white = pooled(state.log_weight, target(theta) - log_prob), pooled(state.white, white)
    log_weight = untilted - proposal.plain_log_prob(pooled(tilt.inverse(state.white), plain), tilt)
    moved, trace, end = _decided(state._replace(log_weight=log_weight[:, 0]), theta, log_weight[:, 1:], uniform[:, 0])
    left = jnp.where((jnp.arange(length + 1) == end[:, None]) | ~jnp.isfinite(log_weight), -jnp.inf, log_weight)
    lessons = state.lessons.after(white.reshape(left.size, -1), left.ravel(), proposal.mask)
    ends = np.arange(chains), end
    return moved._replace(log_weight=untilted[ends], lessons=lessons, white=white[ends]), trace


def _decided(
    state: IndependenceState, theta: Array, log_weight: Array, uniform: Array
) -> tuple[IndependenceState, Trace, Array]:
    """The chains after these offers, their trace, and the number of the last offer that each took, from 1."""
    chains, size = state.theta.shape
    length, log_weight = len(theta) // chains, log_weight.reshape(chains, -1)
    # The heavy tail now and then lands where the density underflows to NaN: that is no fault.
    fault = jnp.isposinf(log_weight)
    log_weight = jnp.where(jnp.isfinite(log_weight), log_weight, -jnp.inf)
    threshold = log_weight - jnp.log(uniform).reshape(chains, length)

    def decide(carry: tuple[Array, Array], offer: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        accepted = offer[1] > carry[0]
        held = jnp.where(accepted, offer[2], carry[1])
        return (jnp.where(accepted, offer[0], carry[0]), held), held

    steps = jnp.arange(1, length + 1)
    first = state.log_weight, jnp.zeros(chains, steps.dtype)
    # An accelerator launches each step of a loop apart, and these are tiny.
    (last, _), held = jax.lax.scan(decide, first, (log_weight.T, threshold.T, steps), unroll=26 if wide() else 1)
    pool = jnp.concatenate([state.theta[:, None], theta.reshape(chains, length, size)], axis=1)
    path = jax.vmap(lambda points, index: points[index])(pool, held.T)
    state = state._replace(theta=path[:, -1], log_weight=last)
    return state, Trace(path, (steps == held.T).astype(path.dtype), fault, log_weight), held[-1]


@dataclass(frozen=True)
class Independence(Sampler[IndependenceState, Proposal]):
    """Proposes from the problem's approximation, or if `tailored` from one t at the mode (Chib and Greenberg 1995)."""

    tailored: bool = False

    chunk: ClassVar[int] = 130
    warmup: ClassVar[int] = 10  # the first proposal is already close to a draw from the posterior
    tuning_chunks: ClassVar[int] = 0
    independent: ClassVar[bool] = True

    @property
    def name(self) -> str:  # type: ignore[override]
        return "tailored" if self.tailored else "profile" if self.model.profiled else "independence"

    def init(self, key: Array, theta: Array, problem: Problem, proposal: Proposal) -> IndependenceState:
        student = None
        if self.tailored:
            density = functools.partial(self.model.log_density, problem=problem)
            expansion = functools.partial(self.model.expand_density, problem=problem)
            peak = find_mode(density, proposal.centre, expansion=expansion, tolerance=1e-8, max_steps=80)
            student = Student(peak.theta, peak.root, self.model.mask(problem.data))
        law = proposal if student is None else student
        log_weight = log_densities(self.model, theta, problem) - jax.vmap(law.log_prob)(theta)
        if isinstance(law, ProfileProposal):
            white = jax.vmap(law.whiten)(theta)[1]
            return IndependenceState(theta, log_weight + law.plain_log_prob(white), None, Lessons.none(white), white)
        return IndependenceState(theta, log_weight, student)

    def advance(
        self, key: Array, state: IndependenceState, problem: Problem, proposal: Proposal, tuning: Array
    ) -> tuple[IndependenceState, Trace]:
        law = proposal if state.student is None else state.student
        target = functools.partial(log_densities, self.model, problem=problem)
        if isinstance(law, ProfileProposal):
            return tilted_moves(key, state, target, law, self.chunk)
        return independence_moves(key, state, target, law, self.chunk)


def unplaced(chains: int, proposal: Proposal) -> IndependenceState:
    """Chains that will take the first proposal of positive density."""
    centre = proposal.centre
    state = IndependenceState(jnp.tile(centre, (chains, 1)), jnp.full(chains, -jnp.inf, centre.dtype))
    if not isinstance(proposal, ProfileProposal):
        return state
    white = jnp.zeros((chains, proposal.modes.shape[1]), centre.dtype)
    return state._replace(lessons=Lessons.none(white), white=white)
