"""The default sampler: partially collapsed Gibbs (van Dyk and Park 2008), which needs no latent variables.

Each iteration of an equation draws its smoothing scales given the coefficients, offers it other scales with
the coefficients integrated out, and then moves the coefficients. With normal errors their law is known,
from cross-products that are computed once. Otherwise split HMC follows the normal
approximation exactly and is kicked only by what that misses, so one gradient often gives an independent draw.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from jaxcausal_kernels.core.precision import accurate_sum
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.mcmc.laws import normal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, Sampler, Trace, metropolis
from jaxcausal_kernels.mcmc.split import Field, split_path
from jaxcausal_kernels.models.unconfounded.approximation import Approximation, Bell, Quadratic, Surrogate
from jaxcausal_kernels.models.unconfounded.equation import Equation, Sample, each_equation
from jaxcausal_kernels.models.unconfounded.lines import MOST_LINES, Lines, find_lines, line_moves
from jaxcausal_kernels.models.unconfounded.parts import samples_of
from jaxcausal_kernels.random import gamma
from jaxcausal_kernels.random.uniform import open_uniform

OVERRELAXATION = -0.4
"""The correlation of successive normal draws (Adler 1981). A mean's ESS rises 2.3 times; a variance's falls 28%."""
TARGET_ACCEPTANCE = 0.85
MOST_KICKS = 32
FINE_EVERY, FINER = 4, 3
"""Every fourth path has three times the kicks. In a tail that the approximation misses, coarse ones are refused."""


class Chains(NamedTuple):
    """One equation's state."""

    theta: Array  # (chains, size)
    log_kicks: Array  # of the gradients in each path; tuned during warm-up
    lines: Lines | None


class Noise(NamedTuple):
    """The variates of one iteration. No law depends on the state, so a chunk's are all drawn at once."""

    white: Array
    gammas: Array  # for sigma, then for each smoothing scale
    offer: Array  # log scales from their approximate marginal
    uniform: Array  # two decisions, the length of the path, and three for each line


def gamma_shapes(law: Surrogate, sample: Sample) -> Array:
    """Those of `Noise.gammas`."""
    scales = law.smoothness.scales_given(jnp.zeros_like(law.smoothness.contrasts.offset))
    return jnp.hstack([(jnp.sum(sample.weight) + 1) / 2, scales.shape])


def draw_scales(law: Surrogate, coefficients: Array, gammas: Array) -> Array:
    """Log smoothing scales from their inverse gamma conditional."""
    return jnp.log(law.smoothness.scales_given(coefficients).rate / gammas[1:]) / 2


def move_sigma(law: Surrogate, rest: Array, squares: Array, gammas: Array, uniform: Array) -> tuple[Array, MoveInfo]:
    """Propose log sigma, the first of `rest`, from an inverse gamma conditional, and correct for its prior.

    The proposal counts one more residual of typical size, so that it is proper even in an empty arm.
    """
    typical = jnp.exp(2 * law.mode[law.equation.columns])

    def log_weight(at: Array) -> Array:
        return law.equation.log_error_prior(at, law.prior) + at[0] + typical * jnp.exp(-2 * at[0]) / 2

    proposed = rest.at[0].set(jnp.log((squares + typical) / (2 * gammas[0])) / 2)
    return metropolis(uniform, log_weight(proposed) - log_weight(rest), proposed, rest)


def _two_bells(law: Surrogate, quadratic: Quadratic, point: Array, noise: Noise) -> tuple[Any, Any, Array]:
    """(log scales, bell) for the scales drawn and for those offered, and the log ratio of their weights."""
    both = jnp.stack([draw_scales(law, point[: law.equation.columns], noise.gammas), noise.offer])
    bells = jax.vmap(lambda log_scales: quadratic.bell(law.smoothness, log_scales))(both)
    log_weight = bells.log_mass - jax.vmap(law.scales.log_prob)(both)
    drawn, offered = (jax.tree.map(lambda leaf, k=k: leaf[k], (both, bells)) for k in range(2))
    return drawn, offered, log_weight[1] - log_weight[0]


def _conjugate(law: Surrogate, sample: Sample) -> Callable[..., Any]:
    """An iteration for normal errors."""
    equation, weighted = law.equation, sample.design * sample.weight
    products = Quadratic(weighted @ sample.design.T, weighted @ sample.response)
    total = sample.weight @ sample.response**2

    def iterate(theta: Array, value: Array, noise: Noise, chains: Chains) -> tuple[Array, Array, MoveInfo]:
        coefficients, rest, log_scales = jnp.split(theta, [equation.columns, equation.seen])
        quadratic = jax.tree.map(lambda leaf: leaf * jnp.exp(-2 * rest[0]), products)
        if equation.splines:
            drawn, offered, log_ratio = _two_bells(law, quadratic, coefficients, noise)
            white = drawn[1].whiten(coefficients)
            (log_scales, bell), _ = metropolis(noise.uniform[0], log_ratio, offered, drawn)
        else:
            bell = quadratic.bell(law.smoothness, log_scales)
            white = bell.whiten(coefficients)
        coefficients = bell.place(OVERRELAXATION * white + (1 - OVERRELAXATION**2) ** 0.5 * noise.white[:-1])
        squares = jnp.maximum(total - 2 * products(coefficients), 0)
        rest, info = move_sigma(law, rest, squares, noise.gammas, noise.uniform[1])
        return jnp.concatenate([coefficients, rest, log_scales]), value, info

    return iterate


def _free_part(bell: Bell, lines: Lines | None) -> Field:
    """The projection of a white vector that leaves the lines' coordinates alone."""
    if lines is None:
        return lambda white: white
    held = solve_triangular(bell.root, lines.coordinates.T, lower=True)
    gram = held.T @ held + jnp.diag(jnp.arange(MOST_LINES) >= lines.used)
    dual = cho_solve((jnp.linalg.cholesky(gram), True), held.T)
    return lambda white: white - held @ (dual @ white)


def _split_hmc(
    bell: Bell, residual: Field, force: Field, state: tuple[Array, Array], noise: Noise, chains: Chains
) -> tuple[tuple[Array, Array], MoveInfo]:
    """About a quarter turn of the bell's own flow, with kicks from `force`, which is near the slope of `residual`."""
    free, kicks = _free_part(bell, chains.lines), jnp.round(jnp.exp(chains.log_kicks))
    angle, white = jnp.pi / 2 * (0.85 + 0.4 * noise.uniform[2]) / kicks, bell.whiten(state[0])
    fixed = white - free(white)

    def kick(at: Array) -> Array:
        return free(solve_triangular(bell.root, force(bell.place(fixed + at)), lower=True))

    end, gain = split_path(kick, white - fixed, free(noise.white), angle, kicks)
    point = bell.place(fixed + end)
    value = residual(point)
    log_ratio = value - state[1] + gain
    # A path that overflows is refused like any other that gains too much energy.
    return metropolis(noise.uniform[1], jnp.where(jnp.isnan(log_ratio), -jnp.inf, log_ratio), (point, value), state)


def _offset(law: Surrogate, point: Array) -> Array:
    return law.equation.log_error_prior(point[law.equation.columns :], law.prior) - law.quadratic(point)


def _residual(law: Surrogate, sample: Sample) -> Field:
    """What the log posterior has beyond the quadratic and the coefficients' prior."""

    def residual(point: Array) -> Array:
        rows = law.equation.log_likelihood(point.astype(sample.weight.dtype), sample)
        return accurate_sum(rows, sample.weight) + _offset(law, point)

    return residual


def _force(law: Surrogate, sample: Sample) -> Field:
    """The residual's gradient, with the rows in float32."""
    design, response, weight = (leaf.astype(jnp.float32) for leaf in sample)
    by_row = design.T
    slopes = jax.grad(lambda index, rest: law.equation.row_density(response, [index], rest) @ weight, (0, 1))

    def force(point: Array) -> Array:
        coefficients, rest = jnp.split(point.astype(jnp.float32), [law.equation.columns])
        along_index, along_rest = slopes(coefficients @ design, rest)
        return jnp.concatenate([along_index @ by_row, along_rest]) + jax.grad(_offset, 1)(law, point)

    return force


def _hamiltonian(law: Surrogate, sample: Sample) -> Callable[..., Any]:
    """An iteration for a binary response or t errors. `value` is the residual at theta."""
    equation, residual, force = law.equation, _residual(law, sample), _force(law, sample)
    constant = law.bell(law.mode[equation.seen :])

    def iterate(theta: Array, value: Array, noise: Noise, chains: Chains) -> tuple[Array, Array, MoveInfo]:
        point, log_scales = jnp.split(theta, [equation.seen])
        state, bell = (point, value), constant
        if equation.splines:
            drawn, offered, log_ratio = _two_bells(law, law.quadratic, point, noise)
            carried = offered[1].place(drawn[1].whiten(point))
            new = carried, residual(carried)
            log_ratio += new[1] - value
            ((log_scales, bell), state), _ = metropolis(noise.uniform[0], log_ratio, (offered, new), (drawn, state))
        if chains.lines is not None:
            uniform = noise.uniform[3:].reshape(MOST_LINES, 3)
            state = line_moves(uniform, chains.lines, state, residual, lambda at: -jnp.sum(bell.whiten(at) ** 2) / 2)
        (point, value), info = _split_hmc(bell, residual, force, state, noise, chains)
        return jnp.concatenate([point, log_scales]), value, info

    return iterate


@dataclass(frozen=True)
class CollapsedGibbs(Sampler):
    model: Any

    name: ClassVar[str] = "blocks"
    warmup: ClassVar[int] = 125

    def init(self, key: Array, theta: Array, problem: Problem, proposal: Approximation) -> list[Chains]:
        def start(equation: Equation, theta: Array, law: Surrogate, sample: Sample) -> Chains:
            return Chains(theta, jnp.asarray(0.5, theta.dtype), find_lines(law, sample) if equation.binary else None)

        return each_equation(
            start, self.model.equations, self.model.split(theta), proposal.parts, samples_of(problem.data)
        )

    def advance(
        self, key: Array, state: list[Chains], problem: Problem, proposal: Approximation, tuning: Array
    ) -> tuple[list[Chains], Trace]:
        laws, samples, dtype = proposal.parts, samples_of(problem.data), problem.data.weight.dtype
        uniform_key, gamma_key = jax.random.split(key)
        leading = (3, self.chunk, len(state[0].theta))
        widths = [law.mode.size + 3 + 3 * MOST_LINES * law.equation.binary for law in laws]
        uniform = open_uniform(uniform_key, (*leading, max(widths)), dtype)
        shapes = list(map(gamma_shapes, laws, samples))
        most = max(each.size for each in shapes)
        padded = jnp.stack([jnp.pad(each, (0, most - each.size), constant_values=1) for each in shapes])
        gammas = gamma(gamma_key, padded[:, None, None], (*leading, most))

        def run(equation: Equation, chains: Chains, law: Surrogate, sample: Sample, variates: Any) -> Any:
            white, offer, spare = jnp.split(variates[0], [equation.seen, equation.size], axis=-1)
            iterate = (_conjugate if equation.gaussian else _hamiltonian)(law, sample)

            def step(carry: tuple[Chains, Array], inputs: tuple[Noise, Array]) -> tuple[tuple[Chains, Array], Any]:
                (chains, values), (noise, fine) = carry, inputs
                refined = chains._replace(log_kicks=chains.log_kicks + fine * jnp.log(FINER))
                theta, values, info = jax.vmap(iterate, (0, 0, 0, None))(chains.theta, values, noise, refined)
                change = 0.15 * (tuning > 0) * (TARGET_ACCEPTANCE - jnp.mean(info.accept_prob))
                log_kicks = jnp.clip(chains.log_kicks + change, 0, jnp.log(MOST_KICKS))
                return (Chains(theta, log_kicks, chains.lines), values), (theta, info)

            values = jax.vmap(_residual(law, sample))(chains.theta[:, : equation.seen])
            noise = Noise(normal(white), variates[1], law.scales.place(offer), spare)
            fine = jnp.arange(self.chunk) % FINE_EVERY == 0
            (chains, _), record = jax.lax.scan(step, (chains, values), (noise, fine))
            return chains, jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), record)

        variates = [(uniform[k, ..., : widths[k]], gammas[k, ..., : shapes[k].size]) for k in range(3)]
        # Cross-products cost nothing in each iteration, so they keep their precision.
        pairs = zip(laws, samples, samples_of(problem.working.data), strict=True)
        samples = [exact if law.equation.gaussian else working for law, exact, working in pairs]
        results = each_equation(run, self.model.equations, state, laws, samples, variates)
        theta, info = join([record for _, record in results])
        return [chains for chains, _ in results], Trace(theta, *info, jnp.zeros_like(info.accept_prob))


@dataclass(frozen=True)
class ThinnedCollapsedGibbs(CollapsedGibbs):
    """The fallback: the same moves, several for each draw. NUTS would pay for all three equations at each step."""

    name: ClassVar[str] = "blocks, thinned"
    thinning: ClassVar[int] = 8

    def advance(
        self, key: Array, state: list[Chains], problem: Problem, proposal: Approximation, tuning: Array
    ) -> tuple[list[Chains], Trace]:
        def chunk(state: list[Chains], key: Array) -> tuple[list[Chains], Trace]:
            return CollapsedGibbs.advance(self, key, state, problem, proposal, tuning)

        state, traces = jax.lax.scan(chunk, state, jax.random.split(key, self.thinning))
        return state, jax.tree.map(lambda leaf: jnp.hstack(leaf)[:, self.thinning - 1 :: self.thinning], traces)


def join(records: list[tuple[Array, MoveInfo]]) -> tuple[Array, MoveInfo]:
    """The equations' moves as one."""
    info = jax.tree.map(lambda *leaves: jnp.stack(leaves), *(record[1] for record in records))
    theta = jnp.concatenate([record[0] for record in records], axis=-1)
    return theta, MoveInfo(jnp.mean(info.accept_prob, axis=0), jnp.any(info.fault, axis=0))
