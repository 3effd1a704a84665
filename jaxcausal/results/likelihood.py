"""A result's likelihood, evaluated again: unit by unit at its draws, and profiled over its correlations."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxcausal.errors import SpecError
from jaxcausal.results.estimate import EstimateTables
from jaxcausal.results.result import Result
from jaxcausal.runtime.batches import float64, stack, standardise_batch
from jaxcausal_kernels.approx.laplace import laplace
from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.batching import batched, tiled_map
from jaxcausal_kernels.core.block import CORRELATION
from jaxcausal_kernels.core.joint import JointModel
from jaxcausal_kernels.core.protocol import Model, Problem
from jaxcausal_kernels.core.scalars import Correlation
from jaxcausal_kernels.optimize.maxima import polish
from jaxcausal_kernels.optimize.spline import lattice

DRAWS_AT_ONCE = 200
SIDE = 25
"""Nodes along each side of the profile's grid."""
REACH = 2.65
"""Half the grid's width, in atanh rho: correlations up to 0.99."""


def _problem(result: Result, kernel: Model) -> Problem:
    """The likelihood's problem, as a batch of one."""
    return standardise_batch(kernel, stack([result.model.task(result.design, with_prior=False)]))[0]


def _reported(kernel: Model, thetas: Array, scaling: Arrays) -> tuple[Array, Array]:
    report = kernel.named if isinstance(kernel, JointModel) else kernel.parameters
    return jax.vmap(jax.jacfwd(lambda theta: (report(theta, scaling),) * 2, has_aux=True))(thetas)


def _coordinates(kernel: Model, scaling: Arrays, targets: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Invert `kernel.parameters` by Gauss-Newton steps, so that no model has to state the inverse."""
    thetas = np.tile(start, (len(targets), 1))
    for _ in range(200):
        slopes, values = (np.asarray(part)[0] for part in batched(_reported, kernel)(thetas[None], scaling))
        # Each parameter is measured by how fast it moves with theta, which removes the user's units.
        units = np.maximum(np.linalg.norm(slopes, axis=-1, keepdims=True), 1e-300)
        slopes, gaps = slopes / units, (targets - values)[..., None] / units
        if not np.isfinite(slopes).all():
            break
        basis, root = np.linalg.qr(slopes)
        steps = np.linalg.solve(root + 1e-14 * np.eye(len(start)), basis.mT @ gaps)[..., 0]
        length = np.max(np.abs(steps) / np.maximum(np.abs(thetas), 1), axis=1, keepdims=True)
        thetas = thetas + steps / np.maximum(2 * length, 1)
        if length.max() < 1e-6 and np.abs(gaps).max() < 1e-4:
            return thetas
    raise SpecError("The likelihood cannot be evaluated at some of these draws. Pass log_likelihood=False.")


def _unit_log_likelihoods(kernel: Model, thetas: Array, data: Arrays) -> Array:
    def one(theta: Array) -> Array:
        if not isinstance(kernel, JointModel):
            return kernel.log_likelihood(theta, data)
        # To leave a cluster out, its effects must go too: given them, its own data would be predicted too well.
        return laplace(lambda shared, white: kernel.h(shared, white, data), theta, jnp.zeros(kernel.effect_shape), 0)[0]

    return tiled_map(one, thetas, max(leaf.shape[-1] for leaf in jax.tree.leaves(data) if leaf.ndim))


def pointwise(result: Result) -> np.ndarray:
    """The log likelihood of each independent unit (a row, or a cluster) at each draw, on a last axis."""
    kernel, flat = result._kernel, result.named(result.values).reshape(-1, len(result.names))
    size = kernel.shared_size if isinstance(kernel, JointModel) else kernel.size
    with float64():
        problem = _problem(result, kernel)
        real = np.asarray(problem.data.weight)[0] > 0
        start = np.linspace(0.1, 0.2, size)  # no two entries alike, so a mixture's components are not tied
        values = np.empty((len(flat), real.sum()))
        at_once = int(np.clip(2**24 // len(real), 1, DRAWS_AT_ONCE))
        for begin in range(0, len(flat), at_once):
            index = np.minimum(begin + np.arange(at_once), len(flat) - 1)
            thetas = _coordinates(kernel, problem.scaling, flat[index], start)
            start = thetas[-1]
            values[index] = np.asarray(batched(_unit_log_likelihoods, kernel)(thetas[None], problem.data))[0][:, real]
    return values.reshape(*result.values.shape[:-1], -1)


class Profile(NamedTuple):
    """The log likelihood, maximised over everything but one or two correlations."""

    names: list[str]
    ticks: np.ndarray  # a row for the grid along each of them, which is evenly spaced in its coordinate
    height: np.ndarray  # an axis for each correlation; NaN where no maximum was reached
    maxima: np.ndarray  # a row for each local maximum, best first: its correlations, then its height


def _climb(kernel: Model, problem: Problem, nodes: Array, held: Array) -> tuple[Array, Array]:
    starts = kernel.starts(problem.data, nodes).at[:, np.array(kernel.profiled)].set(nodes)
    peaks = polish(kernel, problem, starts, held)
    parameters = jax.vmap(kernel.parameters, (0, None))(peaks.theta, problem.scaling)
    return parameters, jnp.where(peaks.converged, peaks.value, np.nan)


def profile(result: Result) -> Profile:
    """Solve the inner problem at every node of a grid, then climb freely from the grid's summits."""
    view = result.model.embedding(result.design, "ml", with_prior=False)
    kernel = result.model.kernel(view.design, with_prior=False)
    ranges = result.model.parameter_ranges(result.design)
    # The tau of some copulas has only half of that range.
    own = [name for b in kernel.blocks if b.name == "tau" and isinstance(b, Correlation) for name in b.labels]
    names = [name for name, span in ranges.items() if span == CORRELATION or name in own]
    if not names or len(names) != len(kernel.profiled):
        raise SpecError("This fit has no grid of one or two estimated correlations, so there is no surface to plot.")
    columns, shape = [result.names.index(name) for name in names], (SIDE,) * len(names)
    nodes, held = lattice(np.linspace(-REACH, REACH, SIDE), len(names)), np.isin(range(kernel.size), kernel.profiled)
    with float64():
        problem = standardise_batch(kernel, stack([result.model.task(view.design, with_prior=False)]))[0]

        def climb(nodes: np.ndarray, held: np.ndarray) -> np.ndarray:
            parameters, height = jax.device_get(batched(_climb, kernel)(problem, nodes[None], held[None]))
            return np.column_stack([view.narrow(parameters[0])[:, columns], height[0]])

        grid = np.vstack([climb(line, held) for line in nodes.reshape(-1, SIDE, len(names))])
        height = grid[:, -1].reshape(shape)
        if isinstance(result, EstimateTables) and result.method == "ml" and result.maxima is not None:
            maxima = np.column_stack([result.maxima.parameters[:, columns], result.maxima.objective])
        else:
            filled = np.nan_to_num(height, nan=-np.inf)
            tops = nodes[(filled == scipy.ndimage.maximum_filter(filled, 3, mode="nearest")).ravel()]
            maxima = climb(np.resize(tops, (SIDE, len(names))), np.zeros_like(held))
            maxima = maxima[np.isfinite(maxima[:, -1])]
            maxima = maxima[np.unique(-maxima[:, -1].round(4), return_index=True)[1]]
    # A correlation need not be the tanh of its coordinate, so its ticks are read from the grid's diagonal.
    return Profile(names, grid[:: 1 if len(names) == 1 else SIDE + 1, :-1].T, height, maxima)
