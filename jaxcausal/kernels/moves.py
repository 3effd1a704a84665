"""The models' Markov moves, each behind BlackJAX's `init` and `step`."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcausal.errors import SpecError
from jaxcausal_kernels.core.protocol import expand
from jaxcausal_kernels.mcmc.conjugate import corrected, regression_law, scale_law
from jaxcausal_kernels.mcmc.independence import IndependenceState, independence_moves
from jaxcausal_kernels.mcmc.nandram_chen import nandram_chen_move, random_walk
from jaxcausal_kernels.mcmc.profile import REACH, surface_proposal
from jaxcausal_kernels.mcmc.sampler import MoveInfo, metropolis
from jaxcausal_kernels.mcmc.tailored import tailor, tailored_move
from jaxcausal_kernels.optimize.profile import sweep_objective
from jaxcausal_kernels.optimize.surface import Objective
from jaxcausal_kernels.priors.coefficients import Gaussian
from jaxcausal_kernels.priors.scalars import InverseGammaVariance
from jaxcausal_kernels.special.elementary import as_float

if TYPE_CHECKING:
    from optax import GradientTransformation

LogDensity = Callable[[Array], Array]
State = TypeVar("State")
Info = TypeVar("Info")


class Move(NamedTuple, Generic[State, Info]):
    """A Markov kernel, in the form of BlackJAX's `SamplingAlgorithm`.

    Parameters
    ----------
    init
        `init(position, rng_key=None)` gives the state at a position. A state has the field `position`.
    step
        `step(key, state)` gives the next state, and what the move has to report.

    Examples
    --------
    >>> import jax
    >>> import jax.numpy as jnp
    >>> from jaxcausal.kernels import tailored_t
    >>> move = tailored_t(lambda x: -x @ x / 2, start=jnp.zeros(2))
    >>> state, info = move.step(jax.random.key(0), move.init(jnp.ones(2)))
    >>> state.position.shape, bool(info.fault)
    ((2,), False)
    """

    init: Callable[..., State]
    step: Callable[[Array, State], tuple[State, Info]]


class BlockState(NamedTuple):
    position: Array


class ProfileState(NamedTuple):
    position: Array
    log_weight: Array  # target over proposal there


def _block(update: Callable[[Array, Array], tuple[Array, MoveInfo]]) -> Move[BlockState, MoveInfo]:
    """The move of a block that needs nothing of the past but its position."""

    def init(position: ArrayLike, rng_key: Array | None = None) -> BlockState:
        return BlockState(as_float(position))

    def step(key: Array, state: BlockState) -> tuple[BlockState, MoveInfo]:
        position, info = update(key, state.position)
        return BlockState(position), info

    return Move(init, step)


def _exact(drawn: Array, current: Array) -> tuple[Array, MoveInfo]:
    """Take a Gibbs draw. One that is not finite is refused, and reported as a fault."""
    zero = jnp.zeros((), drawn.dtype)
    return metropolis(zero, jnp.where(jnp.all(jnp.isfinite(drawn)), zero, jnp.nan), drawn, current)


def _vector(name: str, value: ArrayLike) -> Array:
    if (vector := as_float(value)).ndim != 1:
        raise SpecError(f"{name} must be a vector, but has the shape {vector.shape}. Use jnp.ravel, or jax.vmap.")
    return vector


def conjugate_coefficients(
    design: ArrayLike,
    response: ArrayLike,
    *,
    prior_precision: ArrayLike,
    prior_mean: ArrayLike = 0.0,
    precision: ArrayLike = 1.0,
) -> Move[BlockState, MoveInfo]:
    """Draw the coefficients b of a normal regression from their full conditional law.

    The model is y_i ~ N(x_i' b, 1 / w_i), with the prior b ~ N(m, P^-1). With W = diag(w), the draw is from
    N(V (P m + X' W y), V), where V = (P + X' W X)^-1. If V does not exist, b stays and `info.fault` is true.

    Parameters
    ----------
    design
        X, with a row for each observation and a column for each coefficient.
    response
        The vector y.
    prior_precision
        P: one number for all coefficients, a vector of one for each, or a positive definite matrix.
    prior_mean
        m: one number, or a vector.
    precision
        w, one over the error's variance: one number, or one for each row. A row with 0 is left out.

    Examples
    --------
    >>> import jax
    >>> import jax.numpy as jnp
    >>> from jaxcausal.kernels import conjugate_coefficients
    >>> move = conjugate_coefficients(jnp.ones((10_000, 1)), jnp.full(10_000, 3.0), prior_precision=0.01)
    >>> state, info = move.step(jax.random.key(0), move.init(jnp.zeros(1)))
    >>> print(f"{state.position[0]:.1f}")
    3.0
    """
    x, y, prior = as_float(design), _vector("response", response), as_float(prior_precision)
    if x.ndim != 2 or len(x) != y.size:
        raise SpecError(f"design must be a matrix with a row for each of the {y.size} responses, not {x.shape}.")
    ones = jnp.ones_like(x[0])
    root = jnp.linalg.cholesky(prior, upper=True) if prior.ndim == 2 else jnp.diag(jnp.sqrt(prior) * ones)
    law = regression_law(x.T, y, as_float(precision), Gaussian(as_float(prior_mean) * ones, root))
    return _block(lambda key, current: _exact(law.draw(key), current))


def conjugate_scale(
    residuals: ArrayLike, *, shape: ArrayLike, rate: ArrayLike, log_prior: LogDensity | None = None
) -> Move[BlockState, MoveInfo]:
    """Draw the standard deviation sigma of normal errors from its full conditional law.

    The model is e_i ~ N(0, sigma^2) for n residuals, with the prior 1 / sigma^2 ~ Gamma(a, b). The draw is from
    1 / sigma^2 ~ Gamma(a + n / 2, b + sum(e_i^2) / 2). The position is sigma itself.

    Parameters
    ----------
    residuals
        The vector e. Divide each by its own known factor first, if their variances differ.
    shape, rate
        a and b, both positive.
    log_prior
        The log density of sigma under any other prior. The draw is then a Metropolis-Hastings proposal, which
        is accepted by the ratio of this prior to the conjugate one.

    Examples
    --------
    >>> import jax
    >>> import jax.numpy as jnp
    >>> from jaxcausal.kernels import conjugate_scale
    >>> move = conjugate_scale(jnp.tile(jnp.array([-2.0, 2.0]), 50_000), shape=2.0, rate=1.0)
    >>> state, info = move.step(jax.random.key(0), move.init(1.0))
    >>> print(f"{state.position:.1f}")
    2.0
    """
    errors = _vector("residuals", residuals)
    prior = InverseGammaVariance(jnp.asarray(shape, errors.dtype), jnp.asarray(rate, errors.dtype))
    law = scale_law(prior, jnp.asarray(errors.size, errors.dtype), errors @ errors)

    def update(key: Array, current: Array) -> tuple[Array, MoveInfo]:
        draw_key, accept_key = jax.random.split(key)
        drawn = law.draw(draw_key)
        return _exact(drawn, current) if log_prior is None else corrected(accept_key, drawn, current, log_prior, prior)

    return _block(update)


def tailored_t(
    log_density: LogDensity, start: ArrayLike, *, solver: "GradientTransformation | None" = None
) -> Move[BlockState, MoveInfo]:
    """Chib and Greenberg's (1995) Metropolis-Hastings step, from a t that is tailored to the target.

    A search finds the mode m of the target p, and minus the Hessian H of log p there. The proposal q is the
    multivariate t with 16 degrees of freedom, centre m and scale matrix H^-1. A move from x to y is accepted
    with probability min(1, p(y) q(x) / (p(x) q(y))). The step is exact even if the search misses the mode.

    Parameters
    ----------
    log_density
        log p, up to a constant, as a twice differentiable function of an unconstrained vector.
    start
        The vector where the search begins. It may depend on other blocks, but never on this block's position.
    solver
        The optax solver for the search, such as `optax.lbfgs()`. The default is `scale_by_newton()`.

    Examples
    --------
    >>> import jax
    >>> import jax.numpy as jnp
    >>> from jaxcausal.kernels import tailored_t
    >>> move = tailored_t(lambda x: jnp.sum(40_000 * x - 10_000 * jnp.exp(x)), start=jnp.zeros(1))
    >>> state, info = move.step(jax.random.key(0), move.init(jnp.array([1.39])))
    >>> print(f"{jnp.exp(state.position[0]):.1f}")
    4.0
    """
    proposal = tailor(log_density, _vector("start", start), solver)
    return _block(lambda key, current: tailored_move(key, current, log_density, proposal))


def nandram_chen(
    log_density: LogDensity, counts: ArrayLike, *, concentration: Callable[[Array], Array] | None = None
) -> Move[BlockState, MoveInfo]:
    """Nandram and Chen's (1996) Metropolis-Hastings step for the cutpoints of an ordered outcome.

    Scale the latent outcome so that the first cutpoint is 0 and the last is 1. The position is the vector g of
    the k gaps between neighbouring cutpoints, which are positive and sum to 1. From g the step proposes
    g' ~ Dirichlet(a(g)), and accepts with probability min(1, p(g') q(g | g') / (p(g) q(g' | g))).

    Parameters
    ----------
    log_density
        log p(g), up to a constant, with the latent outcomes integrated out. Draw those afresh after the step.
    counts
        The number of rows n_j in each of the k categories between the lowest and the highest. It needs k >= 2.
    concentration
        The function a. The default is a random walk, a(g) = 1 + 0.35 (k - 1) (k + sum(n_j)) g.

    Examples
    --------
    >>> import jax
    >>> import jax.numpy as jnp
    >>> from jaxcausal.kernels import nandram_chen
    >>> counts = jnp.array([30, 50, 20])
    >>> move = nandram_chen(lambda gaps: counts @ jnp.log(gaps), counts)
    >>> state, info = move.step(jax.random.key(0), move.init(jnp.full(3, 1 / 3)))
    >>> print(f"{state.position.sum():.3f}")
    1.000
    """
    sizes = _vector("counts", counts)
    if sizes.size < 2:
        raise SpecError("The step needs two gaps or more, and so four categories. With fewer, no cutpoint is free.")

    def update(key: Array, gaps: Array) -> tuple[Array, MoveInfo]:
        if gaps.shape != sizes.shape:
            raise SpecError(f"There are {gaps.size} gaps but {sizes.size} counts. Count only the inner categories.")
        walk = functools.partial(random_walk, counts=sizes.astype(gaps.dtype))
        return nandram_chen_move(key, gaps, log_density, concentration or walk)

    return _block(update)


def profile_sampler(
    log_density: LogDensity, start: ArrayLike, profiled: Sequence[int], *, rows: int = 100
) -> Move[ProfileState, MoveInfo]:
    """The selection models' default sampler, for a target that is hard in only one or two coordinates.

    Write the position as (z, b), where z are the profiled coordinates. At each node of a grid over z, Newton's
    method finds the conditional mode m(z) of b and minus the Hessian H(z). The proposal q draws z from Laplace's
    estimate of its marginal law, p(z, m(z)) |H(z)|^(-1/2), and then b from a heavy-tailed law with centre m(z)
    and scale matrix H(z)^-1. A move from x to y is accepted with probability min(1, p(y) q(x) / (p(x) q(y))).

    Building the move solves the grid, so build it once and take many steps. `info.accept_prob` is 1 if the
    proposal was taken and 0 if not.

    Parameters
    ----------
    log_density
        log p, up to a constant, as a twice differentiable function of an unconstrained vector. Given z it
        should have one mode.
    start
        The vector where the searches for b begin.
    profiled
        The index of z in the vector, or two adjacent indices. Its mass should lie between -5 and 5, as that
        of atanh(rho) does. It may be skewed, or have several modes.
    rows
        The number of independent observations. With more of them, fewer proposals come from the wide tails.

    Notes
    -----
    The grid has 9 nodes a side, which are solved from the centre outwards. It then moves onto the box that holds the
    mass, until it resolves it. Where that box is much smaller and the surface smooth, 5 nodes a side do. Cubic splines
    interpolate the modes, the Cholesky factors and the marginal density. At least 1% of the proposals come from a t(4)
    over the whole space, so the chain is exact whatever the grid missed.

    Examples
    --------
    >>> import jax
    >>> import jax.numpy as jnp
    >>> from jaxcausal.kernels import profile_sampler, run_chains
    >>> def log_density(x):  # z has modes at -1 and 1, and b is N(z^3, 1)
    ...     return -2 * (x[0] ** 2 - 1) ** 2 - (x[1] - x[0] ** 3) ** 2 / 2
    >>> move = profile_sampler(log_density, start=jnp.zeros(2), profiled=[0])
    >>> chains = run_chains(jax.random.key(0), move, jnp.ones((4, 2)), draws=2000)
    >>> print(f"{jnp.mean(chains.positions[..., 0] > 0):.1f}")
    0.5
    """
    guess, axes = _vector("start", start), tuple(int(axis) for axis in profiled)
    adjacent = len(axes) == 1 or (len(axes) == 2 and axes[1] == axes[0] + 1)
    if not adjacent or axes[0] < 0 or axes[-1] >= guess.size or len(axes) == guess.size:
        raise SpecError(
            f"profiled must be one index, or two adjacent ones in rising order, from 0 to {guess.size - 1}, "
            f"and must leave a coordinate that is not profiled. It was {list(axes)}."
        )
    if rows < 1:
        raise SpecError(f"rows must be at least 1, not {rows}.")
    objective = Objective(functools.partial(expand, log_density), axes, True, np.inf, rows * guess.size // 8)
    _, surface = sweep_objective(objective, lambda nodes: jnp.tile(guess, (len(nodes), 1)), guess.dtype, REACH)
    proposal = surface_proposal(surface, axes, rows)

    def init(position: ArrayLike, rng_key: Array | None = None) -> ProfileState:
        at = as_float(position)
        log_weight = log_density(at) - proposal.log_prob(at)
        return ProfileState(at, jnp.where(jnp.isfinite(log_weight), log_weight, -jnp.inf))

    def step(key: Array, state: ProfileState) -> tuple[ProfileState, MoveInfo]:
        chain = IndependenceState(state.position[None], state.log_weight[None])
        chain, trace = independence_moves(key, chain, jax.vmap(log_density), proposal, 1)
        # A grid that failed proposes nothing finite, which must not pass for an ordinary rejection.
        fault = trace.fault[0, 0] | ~jnp.all(jnp.isfinite(surface.height))
        return ProfileState(chain.theta[0], chain.log_weight[0]), MoveInfo(trace.accept_prob[0, 0], fault)

    return Move(init, step)
