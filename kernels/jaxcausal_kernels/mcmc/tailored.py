"""Chib's tailored proposal: a multivariate t at the mode, scaled by the curvature there."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxcausal_kernels.mcmc.heavy import normal, student_log_prob, student_scale
from jaxcausal_kernels.mcmc.independence import Independence, IndependenceState, independence_moves
from jaxcausal_kernels.mcmc.profile import inverse_root, log_volume
from jaxcausal_kernels.mcmc.proposals import Proposal, draw
from jaxcausal_kernels.mcmc.sampler import MoveInfo, Sampler, Trace, metropolis
from jaxcausal_kernels.optimize.lbfgs import find_mode
from jaxcausal_kernels.optimize.newton import newton, positive_root
from jaxcausal_kernels.protocol import Problem, expand

DF = 16


class Student(NamedTuple):
    """A multivariate t with 16 degrees of freedom."""

    centre: Array
    root: Array  # Cholesky factor of the inverse scale matrix

    @property
    def uniforms(self) -> int:
        return self.centre.size + DF // 2

    def place(self, uniform: Array) -> tuple[Array, Array]:
        white = student_scale(uniform[:, : DF // 2])[:, None] * normal(uniform[:, DF // 2 :])
        theta = self.centre + solve_triangular(self.root, white.T, lower=True, trans="T").T
        return theta, jax.vmap(self.log_prob)(theta)

    def log_prob(self, theta: Array) -> Array:
        white = (theta - self.centre) @ self.root
        return student_log_prob(white @ white, theta.size, DF) + log_volume(self.root)


def tailor(log_density: Callable[[Array], Array], start: Array) -> Student:
    """The tailored proposal of a small block. `start` must not depend on the block's current value."""
    peak = newton(lambda at: expand(log_density, at), start, tolerance=0.05, max_steps=20)
    return Student(peak.theta, peak.root)


def tailored_move(
    key: Array, current: Array, log_density: Callable[[Array], Array], proposal: Student
) -> tuple[Array, MoveInfo]:
    """One Metropolis-Hastings step of a block, from a proposal that does not depend on its current value."""
    proposed, _, uniform = draw(key, proposal, 1, current.dtype)
    points = jnp.concatenate([proposed, current[None]])
    log_weight = jax.vmap(lambda at: log_density(at) - proposal.log_prob(at))(points)
    return metropolis(uniform[0], log_weight[0] - log_weight[1], points[0], current)


class TailoredState(NamedTuple):
    chains: IndependenceState
    student: Student


@dataclass(frozen=True)
class Tailored(Sampler):
    """All of theta as one block, from one t at the mode that L-BFGS finds."""

    name: ClassVar[str] = "tailored"
    warmup: ClassVar[int] = 125
    independent: ClassVar[bool] = True

    def init(self, key: Array, theta: Array, problem: Problem, proposal: Proposal) -> TailoredState:
        def curvature(at: Array) -> Array:
            return positive_root(-self.model.expand_density(at, problem).hessian)[0]

        scale = inverse_root(curvature(proposal.centre))
        mode, _ = find_mode(lambda at: self.model.log_density(at, problem), proposal.centre, scale)
        student = Student(mode, curvature(mode))
        return TailoredState(Independence(self.model).init(key, theta, problem, student), student)

    def advance(
        self, key: Array, state: TailoredState, problem: Problem, proposal: Proposal, tuning: Array
    ) -> tuple[TailoredState, Trace]:
        chains, trace = independence_moves(key, state.chains, self.model, problem, state.student, self.chunk)
        return state._replace(chains=chains), trace
