"""Reducing one fit to its estimands' summaries, on the device."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.batching import in_turn, tiled_map
from jaxcausal_kernels.mcmc.diagnostics import quantiles


def estimand_name(label: Hashable) -> str:
    """A row's label as a design's truth spells it: ("ATE", 2) is "ATE[2]"."""
    return f"{label[0]}[{', '.join(map(str, label[1:]))}]" if isinstance(label, tuple) else str(label)


class Quantities(NamedTuple):
    """Some entries of a model's effects followed by its parameters. It is static under `jit`."""

    kernel: protocol.Model
    effects: Callable[..., Array]
    picks: tuple[int, ...]

    def __call__(self, parameters: Array, arguments: Sequence[Any]) -> Array:
        """Their values at one reported vector."""
        effects = self.effects(self.kernel, parameters, *arguments)
        # Static slices let XLA drop the effects that nobody asked for.
        return jnp.stack([effects[i] if i < len(effects) else parameters[i - len(effects)] for i in self.picks])


def summarise_draws(
    quantities: Quantities, level: float, keep: bool, parameters: Array, arguments: Sequence[Any]
) -> tuple[Array, Array, Array]:
    """From (chains, draws, parameters): each quantity's summaries, its draws if they are kept, and the mean vector."""
    rows = max((leaf.shape[0] for leaf in jax.tree.leaves(arguments) if leaf.ndim), default=1)
    draws = tiled_map(lambda one: quantities(one, arguments), parameters.reshape(-1, parameters.shape[-1]), rows)
    lower, upper = in_turn(lambda one: quantiles(one, ((1 - level) / 2, (1 + level) / 2)), draws.T).T
    summaries = jnp.stack([draws.mean(axis=0), draws.std(axis=0, ddof=1), lower, upper], axis=1)
    draws = draws.reshape(*parameters.shape[:2], -1)
    return summaries, draws if keep else draws[:0, :0], parameters.mean(axis=(0, 1))


def delta_method(quantities: Quantities, point: Array, factor: Array, arguments: Sequence[Any]) -> tuple[Array, Array]:
    """The quantities at `point`, and their standard errors from a factor of its covariance."""
    value, push = jax.linearize(lambda parameters: quantities(parameters, arguments), point)
    return value, jnp.linalg.norm(jax.vmap(push, 1)(factor), axis=0)
