"""The posterior's density at one point, from the blocks of a Gibbs sweep (Chib 1995; Chib and Jeliazkov 2001).

It is p(first | data) p(second | first, data) and so on. Run r holds the first r groups of blocks at the point. A
group's factor is the mean density of arriving at the point, in the last run that leaves the group free, over the mean
chance of leaving the point, in the next run. For a Gibbs draw that chance is 1.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.evidence.estimates import LogMean, log_means
from jaxcausal_kernels.mcmc.blocks import Conditional, Move, decide
from jaxcausal_kernels.mcmc.sampler import MoveInfo

WARMUP = 100

Groups = Sequence[Mapping[str, Array]]
"""The blocks' values by name, in the order of the factors. A group's blocks are independent given all else."""


@dataclass
class _Held:
    """The move of one sweep in one run. It notes the log terms of each group's factor."""

    point: Groups
    run: Array
    arriving: dict[int, Array] = field(default_factory=dict)
    leaving: dict[int, Array] = field(default_factory=dict)

    def __call__(self, name: str, key: Array, current: Array, law: Conditional) -> tuple[Array, MoveInfo]:
        group = next(k for k, blocks in enumerate(self.point) if name in blocks)
        target, (draw_key, accept_key) = self.point[group][name], jax.random.split(key)
        proposed, height, log_ratio = law.draw(draw_key), jnp.sum(law.log_prob(target)), jnp.zeros((), current.dtype)
        if law.excess is not None:
            at_target, at_current, at_proposed = jax.vmap(law.excess)(jnp.stack([target, current, proposed]))
            height, log_ratio = height + jnp.sum(jnp.minimum(at_target - at_current, 0)), at_proposed - at_current
            away = jnp.where(jnp.isnan(at_proposed), -jnp.inf, jnp.minimum(at_proposed - at_target, 0))
            self.leaving[group] = self.leaving.get(group, 0) + jnp.sum(away)
        self.arriving[group] = self.arriving.get(group, 0) + height
        value, info = decide(accept_key, log_ratio, proposed, current)
        return jnp.where(group < self.run, target, value), info


def block_ordinate(
    key: Array,
    sweep: Callable[[Array, Array, Move], Array],
    groups: Callable[[Array], Groups],
    theta: Array,
    star: Array,
) -> LogMean:
    """The log posterior density of theta at `star`, from posterior draws `theta`, (chains, draws, size).

    `sweep(key, theta, move)` is one iteration of the sampler, and `groups(theta)` gives the values that it moves.
    """
    point, (chains, draws, _) = groups(star), theta.shape

    @jax.jit
    def step(run: Array, key: Array, state: Array) -> tuple[Array, dict[int, Array], dict[int, Array]]:
        move = _Held(point, run)
        return sweep(key, state, move), move.arriving, move.leaving

    def chain(run: Array, key: Array, given: Array) -> tuple[Array, Array]:
        def iterate(state: Array, each: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            # The run that holds nothing starts each sweep from a draw of the default sampler, which mixes far better.
            state, arriving, leaving = step(run, each[0], jnp.where(run == 0, each[1], state))
            none = jnp.zeros((), state.dtype)
            own = jnp.stack([arriving.get(k, none) for k in range(runs)])[run]
            return state, (own, jnp.stack([leaving.get(k - 1, none) for k in range(runs)])[run])

        inputs = jax.random.split(key, WARMUP + draws), given[np.arange(-WARMUP, draws) % draws]
        return jax.tree.map(lambda terms: terms[WARMUP:], jax.lax.scan(iterate, star, inputs)[1])

    def factor(run: Array) -> LogMean:
        keys = jax.random.split(jax.random.fold_in(key, run), chains)
        arriving, leaving = jax.vmap(chain, (None, 0, 0))(run, keys, theta)
        return log_means((1, arriving), (-1, leaving))

    runs = len(point) + (len(point) - 1 in jax.eval_shape(step, np.int32(0), key, star)[2])
    value, variance = jax.lax.map(factor, np.arange(runs, dtype=np.int32))
    # The factors are densities of the blocks' values, which need not be theta's coordinates.
    slopes = jax.jacfwd(lambda at: jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(groups(at))]))(star)
    return LogMean(jnp.sum(value) + jnp.linalg.slogdet(slopes)[1], jnp.sum(variance))
