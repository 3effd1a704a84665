"""Hamiltonian samplers of a model's density, each in coordinates that roughly whiten it.

BlackJAX is imported where it is used: it is slow to import, and the default path does without it.
"""

import dataclasses
import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Generic, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxcausal_kernels.core.batching import in_turn
from jaxcausal_kernels.core.joint import JointModel
from jaxcausal_kernels.core.protocol import Problem, SingleProblem
from jaxcausal_kernels.mcmc.laws import Mask, inverse_root, log_volume, normal, real_block, real_part, real_size
from jaxcausal_kernels.mcmc.profile import ProfileProposal
from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, Sampler, State, Trace, metropolis
from jaxcausal_kernels.mcmc.split import Field, split_path
from jaxcausal_kernels.mcmc.transport import Transport
from jaxcausal_kernels.optimize.newton import positive_root
from jaxcausal_kernels.random.uniform import open_uniform

if TYPE_CHECKING:
    from blackjax.adaptation.step_size import DualAveragingAdaptationState as Averaging
    from blackjax.mcmc.hmc import HMCState
    from blackjax.mcmc.metrics import Metric

PATH = 1.9
"""The mean length of a path of split HMC. A quarter period of a standard normal, 1.57, gives independent draws."""
MOST_KICKS = 32
DIVERGENCE = 1000.0
"""The error in energy from which a path has diverged, as in BlackJAX."""

Pair = tuple[Array, Array]
Move = Callable[[Array, State, Array], tuple[State, Array, MoveInfo]]
"""One chain's iteration: from a key, its state and the step size, to its state, its theta and the outcome."""


def confined(mask: Mask, log_density: Field) -> Field:
    """The log density, with no force on the masked coordinates. Under `unit_metric` they then never move."""
    if mask is None:
        return log_density
    return lambda white: log_density(jnp.where(mask, white, jax.lax.stop_gradient(white)))


def unit_metric(mask: Mask, like: Array) -> "Metric":
    """The identity mass matrix. Masked coordinates get no momentum, so they add no error and end no path."""
    from blackjax.mcmc.metrics import default_metric

    metric = default_metric(jnp.ones_like(like))
    return metric._replace(
        sample_momentum=lambda key, at: real_part(mask, cast(Array, metric.sample_momentum(key, at)))
    )


def run_chunk(
    key: Array, move: Move[State], chains: State, step_size: Array, tuning: Array, length: int, target: float
) -> tuple[State, Array, Trace]:
    """Iterate all chains. During warm-up, dual averaging of their mean acceptance tunes their step size."""
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    begin, update, finish = dual_averaging_adaptation(target)

    def iterate(carry: tuple[State, "Averaging"], keys: Array) -> tuple[tuple[State, "Averaging"], Trace]:
        chains, averaging = carry
        size = jnp.where(tuning > 0, jnp.exp(averaging.log_step_size), step_size)
        chains, theta, info = jax.vmap(move, (0, 0, None))(keys, chains, size)
        trace = Trace(theta, *info, jnp.zeros_like(info.accept_prob))
        return (chains, update(averaging, jnp.mean(info.accept_prob))), trace

    keys = jax.random.split(key, (length, len(jax.tree.leaves(chains)[0])))
    (chains, averaging), trace = jax.lax.scan(iterate, (chains, begin(step_size)), keys)
    step_size = jnp.where(tuning > 0, finish(averaging), step_size)
    return chains, step_size, jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), trace)


class ProfileHMCState(NamedTuple):
    site: Array  # the z and e of `ProfileProposal`, for each chain
    white: Array
    step_size: Array


@dataclass(frozen=True)
class ProfileHMC(Sampler[ProfileHMCState, ProfileProposal]):
    """For posteriors whose conditionals are too skewed, or too many, for independent proposals.

    In the profile proposal's coordinates (z, e) it alternates two moves. One proposes z afresh and
    keeps e, so that the conditional's error largely cancels in the ratio, and the chain can still
    jump between modes. The other is a few leapfrog steps on e, which is close to standard normal.
    """

    name: ClassVar[str] = "profile+hmc"
    warmup: ClassVar[int] = 125
    leapfrogs: ClassVar[int] = 4
    slides: ClassVar[int] = 2

    def init(self, key: Array, theta: Array, problem: Problem, proposal: ProfileProposal) -> ProfileHMCState:
        site, white = jax.vmap(proposal.whiten)(theta)
        return ProfileHMCState(site, white, jnp.asarray(0.4, theta.dtype))

    def advance(
        self, key: Array, state: ProfileHMCState, problem: Problem, proposal: ProfileProposal, tuning: Array
    ) -> tuple[ProfileHMCState, Trace]:
        from blackjax.mcmc import hmc

        def slide(uniform: Array, site: Array, white: Array) -> Array:
            sites = jnp.concatenate([site[None], jax.vmap(proposal.marginal.place)(uniform[:, 1:])])

            def log_weight(site: Array) -> Array:
                mode, scale = proposal.conditional(site)
                value = self.model.log_density(proposal.join(site, mode + scale @ white), problem)
                return value + log_volume(scale) - proposal.marginal.log_prob(site)

            weights = jax.vmap(log_weight)(sites)
            current = sites[0], weights[0]
            for index, part in enumerate(uniform[:, 0], 1):
                current, _ = metropolis(part, weights[index] - current[1], (sites[index], weights[index]), current)
            return current[0]

        def move(key: Array, chain: Pair, step_size: Array) -> tuple[Pair, Array, MoveInfo]:
            own_key, hmc_key = jax.random.split(key)
            uniform = open_uniform(own_key, (self.slides, proposal.marginal.uniforms + 2), step_size.dtype)
            site = slide(uniform[:, 1:], *chain)
            mode, scale = proposal.conditional(site)

            @functools.partial(confined, proposal.mask)
            def log_density(white: Array) -> Array:
                return self.model.log_density(proposal.join(site, mode + scale @ white), problem)

            # A path of about a quarter period renews e; a longer one would only flip its sign.
            step = (0.7 + 0.6 * uniform[0, 0]) * jnp.minimum(step_size, 1.8 / self.leapfrogs)
            start, metric = hmc.init(chain[1], log_density), unit_metric(proposal.mask, mode)
            end, info = hmc.build_kernel()(hmc_key, start, log_density, step, metric, self.leapfrogs)
            theta = proposal.join(site, mode + scale @ end.position)
            return (site, end.position), theta, MoveInfo(info.acceptance_rate, info.is_divergent)

        chains, step_size, trace = run_chunk(key, move, state[:2], state.step_size, tuning, self.chunk, 0.85)
        return ProfileHMCState(chains[0], chains[1], jnp.minimum(step_size, 1)), trace


class Affine(NamedTuple):
    """The map of a model that has no random effects, with the methods of a `Transport`."""

    centre: Array
    scale: Array

    def forward(self, white: Array) -> tuple[Array, Array]:
        return self.centre + self.scale @ white, log_volume(self.scale)

    def backward(self, theta: Array) -> Array:
        return solve_triangular(self.scale, theta - self.centre)


class PreconditionedState(NamedTuple):
    theta: Array
    scale: Array  # an upper triangular square root of the inverse mass matrix, shared by the chains
    step_size: Array


@dataclass(frozen=True)
class Preconditioned(Sampler[PreconditionedState, Proposal], Generic[State]):
    """Moves in a joint model's `Transport`, or in any other model's Laplace fit. Warm-up refines the map's scale."""

    tuning_chunks: ClassVar[int] = 2
    first_step: ClassVar[float] = 0.3
    longest_step: ClassVar[float] = math.inf

    @abstractmethod
    def moves(self, log_density: Field, rough: Field, mask: Mask) -> tuple[Callable[[Array], State], Move[State]]:
        """A chain's state at a point, and its iteration. `rough` is the log density with its rows in float32."""

    def init(self, key: Array, theta: Array, problem: Problem, proposal: Proposal) -> PreconditionedState:
        if isinstance(proposal, Transport):
            scale = proposal.scale
        else:
            scale = inverse_root(positive_root(-self.model.expand_density(proposal.centre, problem).hessian)[0])
        return PreconditionedState(theta, scale, jnp.asarray(self.first_step, theta.dtype))

    def advance(
        self, key: Array, state: PreconditionedState, problem: Problem, proposal: Proposal, tuning: Array
    ) -> tuple[PreconditionedState, Trace]:
        if isinstance(proposal, Transport):
            transport: Transport | Affine = dataclasses.replace(proposal, scale=state.scale)
        else:
            transport = Affine(proposal.centre, state.scale)

        def log_density(problem: Problem, white: Array) -> Array:
            theta, log_jacobian = transport.forward(white)
            return self.model.log_density(theta, problem) + log_jacobian

        exact, rough = (functools.partial(log_density, each) for each in (problem, SingleProblem(*problem)))
        mask, size = self.model.mask(problem.data), len(state.scale)
        begin, move = self.moves(exact, rough, mask)
        chains = jax.vmap(lambda theta: begin(transport.backward(theta)))(state.theta)
        _, step_size, trace = run_chunk(key, move, chains, state.step_size, tuning, self.chunk, 0.9)
        theta = in_turn(jax.vmap(lambda white: transport.forward(white)[0]), trace.theta)
        # The last warm-up chunk tunes only the step size, for the scale that will be used.
        refined = state.scale @ shrunk_scale(trace.theta[..., :size], None if mask is None else mask[:size])
        scale = jnp.where((tuning > 1) & jnp.all(jnp.isfinite(refined)), refined, state.scale)
        state = PreconditionedState(theta[:, -1], scale, jnp.minimum(step_size, self.longest_step))
        return state, trace._replace(theta=theta)


@dataclass(frozen=True)
class SplitHMC(Preconditioned[Pair]):
    """Paths of about a quarter period. They need far fewer gradients than NUTS, and all chains keep in step."""

    name: ClassVar[str] = "hmc"
    warmup: ClassVar[int] = 250
    first_step: ClassVar[float] = 0.25
    longest_step: ClassVar[float] = PATH / 2

    def moves(self, log_density: Field, rough: Field, mask: Mask) -> tuple[Callable[[Array], Pair], Move[Pair]]:
        def begin(white: Array) -> Pair:
            return white, log_density(white) + white @ white / 2

        def move(key: Array, chain: Pair, step_size: Array) -> tuple[Pair, Array, MoveInfo]:
            uniform = open_uniform(key, (chain[0].size + 2,), step_size.dtype)
            kicks = jnp.clip(jnp.round(PATH / step_size), 2, MOST_KICKS)
            angle = jnp.minimum(step_size, PATH / 2) * (0.75 + 0.5 * uniform[0])
            end, gain = split_path(lambda at: jax.grad(rough)(at) + at, chain[0], normal(uniform[2:]), angle, kicks)
            proposed = begin(end)
            log_ratio = proposed[1] - chain[1] + gain
            chain, info = metropolis(uniform[1], log_ratio, proposed, chain)
            return chain, chain[0], info._replace(fault=info.fault | (log_ratio < -DIVERGENCE))

        return begin, move


@dataclass(frozen=True)
class NUTS(Preconditioned["HMCState"]):
    """BlackJAX's No-U-Turn sampler, for posteriors that the map leaves far from normal."""

    name: ClassVar[str] = "nuts"
    warmup: ClassVar[int] = 500

    def moves(
        self, log_density: Field, rough: Field, mask: Mask
    ) -> tuple[Callable[[Array], "HMCState"], Move["HMCState"]]:
        from blackjax.mcmc import nuts

        # A joint model's gradients cost more, and its transport leaves shorter paths to travel.
        depth, log_density = 8 if isinstance(self.model, JointModel) else 9, confined(mask, log_density)

        def move(key: Array, chain: "HMCState", step_size: Array) -> tuple["HMCState", Array, MoveInfo]:
            metric = unit_metric(mask, cast(Array, chain.position))
            chain, info = nuts.build_kernel()(key, chain, log_density, step_size, metric, depth)
            return chain, chain.position, MoveInfo(info.acceptance_rate, info.is_divergent)

        return lambda white: nuts.init(white, log_density), move


def shrunk_scale(white: Array, mask: Mask) -> Array:
    """An upper triangular square root of the covariance within chains, shrunk towards the identity."""
    size, real = white.shape[-1], real_size(mask, white)
    centred = (white - jnp.mean(white, axis=1, keepdims=True)).reshape(-1, size)
    prior_count = real + real**2 / 20
    covariance = (centred.T @ centred + prior_count * jnp.eye(size, dtype=white.dtype)) / (len(centred) + prior_count)
    return jnp.linalg.cholesky(real_block(mask, covariance)[::-1, ::-1])[::-1, ::-1]
