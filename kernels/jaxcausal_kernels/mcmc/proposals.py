"""Approximations to a posterior. One is built for each problem, and every sampler starts from it."""

import math
from typing import NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core.batching import in_turn
from jaxcausal_kernels.core.joint import JointModel
from jaxcausal_kernels.core.protocol import Model, Problem, relabellings
from jaxcausal_kernels.mcmc import laws
from jaxcausal_kernels.mcmc.laws import Law, Mask, inverse_root, log_volume, real_block, real_part
from jaxcausal_kernels.mcmc.profile import profile_proposal
from jaxcausal_kernels.mcmc.sampler import Sampler
from jaxcausal_kernels.mcmc.transport import transport
from jaxcausal_kernels.optimize.maxima import RIVAL_GAP, Maxima, find_maxima
from jaxcausal_kernels.special.elementary import log_sum

KEPT_MODES = 8


class Proposal(Law, Protocol):
    """A law of theta that is close to the posterior."""

    @property
    def centre(self) -> Array:
        """A point near the highest mode."""

    @property
    def multimodal(self) -> Array:
        """Whether a second mode holds a share of the mass worth telling the user of."""


@runtime_checkable
class Partial(Protocol):
    """A proposal that knows when its posterior may have more small modes than a search can find."""

    @property
    def hides_modes(self) -> Array: ...


def hides_modes(proposal: Proposal) -> Array | bool:
    """Whether modes may have been missed, so that even weights prove nothing."""
    return proposal.hides_modes if isinstance(proposal, Partial) else False


class ModeMixture(NamedTuple):
    """A heavy-tailed law at each mode, the one of most mass first.

    Where components can be relabelled, it stands for the even mixture of its relabelled copies. Points are
    placed in one copy only: the posterior is symmetric too, so no weight or label-free quantity can tell.
    """

    log_shares: Array
    modes: Array
    roots: Array  # Cholesky factors of the curvature at each
    multimodal: Array
    relabellings: Array | None = None  # as the model's
    mask: Mask = None

    @property
    def centre(self) -> Array:
        return self.modes[0]

    @property
    def uniforms(self) -> int:
        return 1 + laws.defensive_uniforms(self.modes.shape[1])

    def place(self, uniform: Array) -> tuple[Array, Array]:
        white = laws.defensive(uniform[:, 1:], mask=self.mask)
        points = jnp.tensordot(jax.vmap(inverse_root)(self.roots), white.T, 1) + self.modes[..., None]
        part = jax.vmap(pick, (0, None))(uniform[:, 0], self.log_shares)
        theta = jax.lax.select_n(jnp.broadcast_to(part, points.shape[1:]), *points)
        return theta.T, self.log_probs(theta)

    def copies(self, theta: Array) -> Array:
        """Theta under each labelling, its own first."""
        return theta[None] if self.relabellings is None else self.relabellings @ theta

    def log_terms(self, points: Array) -> Array:
        """The log of each term of the density at each column of `points`, (labellings, modes, points)."""
        copies, origins = self.copies(points), jnp.einsum("kp,kpq->kq", self.modes, self.roots)
        white = in_turn(lambda copy: jnp.tensordot(self.roots.mT, copy, 1), copies) - origins[..., None]
        constant = self.log_shares + jax.vmap(log_volume)(self.roots) - math.log(len(copies))
        return laws.spherical_log_prob(laws.defensive_log_prob, self.mask, white, axis=2) + constant[:, None]

    def log_probs(self, points: Array) -> Array:
        return log_sum(self.log_terms(points).reshape(-1, points.shape[1]))

    def log_parts(self, theta: Array) -> Array:
        return self.log_terms(theta[:, None])[..., 0]

    def log_prob(self, theta: Array) -> Array:
        return self.log_probs(theta[:, None])[0]


def pick(uniform: Array, log_mass: Array) -> Array:
    """An index, with probability proportional to exp(log_mass)."""
    cumulative = jnp.cumsum(jnp.exp(log_mass - jnp.max(log_mass)))
    return jnp.sum(uniform * cumulative[-1] > cumulative)


def mode_mixture(model: Model, maxima: Maxima, mask: Mask = None) -> ModeMixture:
    """Weigh each mode by its Laplace estimate of mass, flattened, and keep the heaviest."""
    peaks, distinct, _ = maxima
    modes, roots = real_part(mask, peaks.theta), real_block(mask, peaks.root)
    mass = peaks.value - jax.vmap(log_volume)(roots)
    mass = jnp.where(distinct.at[0].set(True) & jnp.isfinite(mass), mass, -jnp.inf)
    mass, order = jax.lax.top_k(mass, min(KEPT_MODES, mass.size))
    # An ascent that failed has no share, but its NaN would still reach the sums.
    order = jnp.where(jnp.isfinite(mass), order, order[0])
    multimodal = jnp.sum(mass > mass[0] - RIVAL_GAP) > 1
    maps = relabellings(model)
    copies = None if maps is None else jnp.asarray(maps, mass.dtype)
    return ModeMixture(jax.nn.log_softmax(0.8 * mass), modes[order], roots[order], multimodal, copies, mask)


@runtime_checkable
class Exploring(Protocol):
    """A model that knows better than its `starts` alone where its posterior's mass may lie."""

    def explore(self, problem: Problem) -> Maxima: ...


@runtime_checkable
class Refining(Protocol):
    """A model whose posterior is too far from normal for the curvature at its modes to describe."""

    def refined(self, mixture: ModeMixture, problem: Problem) -> Proposal: ...


@runtime_checkable
class Structured(Protocol):
    """A model whose structure gives it an approximation and a default sampler of its own."""

    def approximate(self, problem: Problem) -> Proposal: ...

    def default_sampler(self) -> Sampler: ...


def approximate(model: Model, problem: Problem) -> Proposal:
    """A joint model's transport; the profile proposal; or with nothing to profile, a mixture at the modes."""
    if isinstance(model, Structured):
        return model.approximate(problem)
    if isinstance(model, JointModel):
        return transport(model, problem)
    if model.profiled:
        return profile_proposal(model, problem)
    maxima = model.explore(problem) if isinstance(model, Exploring) else find_maxima(model, problem)
    found = mode_mixture(model, maxima, model.mask(problem.data))
    return model.refined(found, problem) if isinstance(model, Refining) else found
