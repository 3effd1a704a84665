"""Working on rows in float32, while the parameters and every sum over rows stay in float64.

Where the rows are in float64, each function here is the plain operation.
"""

import functools
import math
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

Tree = TypeVar("Tree")

RUN = 256
"""The most float32 products that are added in float32."""


def rounded(tree: Tree, like: Array) -> Tree:
    """Return the tree with its floats in the precision of `like`, so that they do not widen the rows that they meet."""
    return jax.tree.map(
        lambda leaf: leaf.astype(like.dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf, tree
    )


def accurate_sum(units: Array, weight: Array) -> Array:
    """The weighted sum, in float64 if that is enabled. Float32 units are added in float32 only eight at a time."""
    wide = jnp.result_type(float)
    if units.dtype == wide:
        return units @ weight
    return jnp.sum(functools.reduce(jnp.add, jnp.split(units * weight, math.gcd(units.size, 8))).astype(wide))


def cross(left: Array, right: Array) -> Array:
    """Return `left @ right.T` in float64 if that is enabled, where the last axis of each is the rows.

    One float32 sum over a million rows would err by more than a prior's precision, in a direction that the rows leave
    empty, and the posterior's precision would have no Cholesky factor.
    """
    wide, rows = jnp.result_type(float), left.shape[-1]
    if jnp.result_type(left, right) == wide:
        return left @ right.T
    run = math.gcd(rows, RUN)
    runs = jnp.einsum("ikr,jkr->kij", *(each.reshape(-1, rows // run, run) for each in (left, right)))
    return jnp.sum(runs.astype(wide), axis=0).reshape(left.shape[:-1] + right.shape[:-1])
