"""Giving a pseudo-posterior the spread of the sandwich (Williams and Savitsky 2021).

Sampling weights and clusters leave a posterior's centre consistent, but its covariance is about H^-1 where the sandwich
H^-1 J H^-1 is wanted. So each draw moves linearly away from the mean, or towards it.

The draws' own covariance stands for H^-1. The covariance of theta with a cluster's weighted log likelihood stands for
H^-1 times its score, which is the infinitesimal jackknife (Giordano and Broderick 2023). This needs no mode and no
derivative of the likelihood. The prior's curvature is added to J, so that a direction of which the data say nothing
keeps the spread of its prior. All of it is done in theta, so no draw leaves the parameter space.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.batching import batched, quick_to_compile, tiled_map
from jaxcausal_kernels.core.layout import Prior
from jaxcausal_kernels.core.protocol import Model, Problem

ELEMENTS = 2**19
"""Of the draws times the rows that are evaluated at once. Their number is fixed, so that it compiles nothing."""
MOST_DRAWS = 1024
SKEWED, STRETCHED = 1.0, 1.25
"""A coordinate's skewness and the factor of its sd, beyond both of which a linear move is a rough one."""


class Adjusted(NamedTuple):
    theta: np.ndarray  # (chains, draws, size)
    rough: bool  # some coordinate was moved much, although it is far from normal


def _unit_log_likelihoods(model: Model, theta: Array, data: Arrays) -> Array:
    return tiled_map(lambda at: model.log_likelihood(at, data) * data.weight, theta, data.weight.size)


@quick_to_compile()
def _prior_slopes(model: Model, theta: Array, prior: Prior) -> Array:
    return jax.vmap(jax.grad(model.log_prior), (0, None))(theta, prior)


def _blocks(draws: np.ndarray, size: int) -> np.ndarray:
    """Return the draws as batches of one block each. The last block is filled up from the first."""
    return np.resize(draws, (-(-len(draws) // size), 1, size, draws.shape[1]))


def _unit_moments(model: Model, theta: np.ndarray, problems: Problem, factors: np.ndarray) -> np.ndarray:
    """Return the sum over draws of each factor times each unit's weighted log likelihood, as (units, factors)."""
    data = problems.data.without("filled")
    units = data.weight.shape[1]
    span = model.span(jax.tree.map(lambda leaf: leaf[0], problems.data)) if model.rowwise else units
    blocks, parts = _blocks(theta, int(np.clip(ELEMENTS // span, 8, MOST_DRAWS))), []
    for begin in range(0, np.flatnonzero(data.weight[0])[-1] + 1, span):
        rows = slice(begin, begin + span)
        part = jax.device_put(jax.tree.map(lambda x, at=rows: x[..., at] if x.shape[1:][-1:] == (units,) else x, data))
        total = np.zeros((span, factors.shape[1]))
        for block, first in zip(blocks, range(0, len(theta), blocks.shape[2]), strict=True):
            own = factors[first : first + blocks.shape[2]]
            total += np.asarray(batched(_unit_log_likelihoods, model)(block, part))[0, : len(own)].T @ own
        parts.append(total)
    return np.concatenate(parts)


def _clipped(matrix: np.ndarray, most: float = np.inf, power: float = 1.0) -> np.ndarray:
    """Return a power of the matrix's symmetric part, with its eigenvalues held between 0 and `most`."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return vectors * values.clip(0, most) ** power @ vectors.T


def adjust(model: Model, theta: np.ndarray, problems: Problem, cluster: np.ndarray | None) -> Adjusted:
    """Return one problem's draws (chains, draws, size) with the sandwich's covariance. They are NaN if it has none.

    `problems` is a batch of one on the host. `cluster` numbers each unit's cluster; without it each unit is its own.
    """
    flat, mask = theta.reshape(-1, model.size), model.mask(jax.tree.map(lambda leaf: leaf[0], problems.data))
    real = np.ones(model.size, bool) if mask is None else np.asarray(mask)
    failed = Adjusted(np.full_like(theta, np.nan), False)
    if not np.isfinite(flat).all():
        return failed
    mean = flat[:, real].mean(axis=0)
    centred = flat[:, real] - mean
    variances, axes = np.linalg.eigh(centred.T @ centred / len(flat))
    moves = variances > 1e-14 * variances[-1]
    root, white = (axes * np.sqrt(variances.clip(0)))[:, moves], centred @ axes[:, moves] / np.sqrt(variances[moves])

    # The two halves of the run err apart, so the product of their estimates has no bias from Monte Carlo error.
    late = np.broadcast_to(np.arange(theta.shape[1]) >= theta.shape[1] // 2, theta.shape[:2]).reshape(-1, 1)
    halves = [half * (white - white.mean(axis=0, where=half)) / half.sum() for half in (~late, late)]
    moments = _unit_moments(model, flat, problems, np.hstack(halves))
    used = np.flatnonzero(problems.data.weight[0])
    groups = np.arange(len(used)) if cluster is None else np.unique(cluster[used], return_inverse=True)[1]
    totals = np.stack([np.bincount(groups, column) for column in moments[used].T], axis=1)
    first, second = np.hsplit(totals - totals.mean(axis=0), 2)
    meat = first.T @ second * len(totals) / (len(totals) - 1)

    slopes = [
        np.asarray(batched(_prior_slopes, model)(block, problems.prior))[0] for block in _blocks(flat, MOST_DRAWS)
    ]
    curvature = -white.T @ np.concatenate(slopes)[: len(flat), real] @ root / len(flat)
    if not np.isfinite(meat + curvature).all():
        return failed
    moved = flat.copy()
    moved[:, real] = mean + white @ _clipped(meat + _clipped(curvature, most=1), power=0.5) @ root.T
    sd = centred.std(axis=0)
    skewed = np.abs(np.mean(centred**3, axis=0)) > SKEWED * sd**3
    return Adjusted(moved.reshape(theta.shape), bool(np.any(skewed & (moved[:, real].std(axis=0) > STRETCHED * sd))))
