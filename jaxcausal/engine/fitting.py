"""Point estimates for a batch of data sets, and the bootstrap of one."""

import math
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcausal.data.design import Design
from jaxcausal.engine.batches import Task, lanes_for, pose_batch
from jaxcausal.engine.memory import frugally
from jaxcausal_kernels.batching import batched, take
from jaxcausal_kernels.mcmc.driver import Progress
from jaxcausal_kernels.optimize.covariance import Fit, bootstrap, fit, solve
from jaxcausal_kernels.optimize.estimators import Estimator
from jaxcausal_kernels.protocol import Model, Problem

CLUSTER = "error_cluster"
"""The key of the rows under which the clusters of `fit(cluster=)` travel."""


def count_clusters(design: Design) -> float:
    """How many clusters `fit(cluster=)` was given; infinity if it was given none."""
    return len(np.unique(design.arrays[CLUSTER])) if CLUSTER in design.arrays else math.inf


def fit_batch(
    kernel: Model, estimator: Estimator, robust: bool, batch: Task, precision: str = "float64"
) -> tuple[Fit, Problem, dict[str, np.ndarray]]:
    """The fits and their problems, still on the device, and for each status code the data sets that raise it."""
    problems, checks = pose_batch(kernel, batch, precision)
    solutions = frugally(batched(solve, estimator), problems)
    fits = frugally(batched(fit, estimator, robust), problems, batch.rows.get(CLUSTER), solutions)
    flags = jax.device_get(checks)
    for code, raised in jax.device_get(fits.solution.flags).items():
        flags[code] = raised | flags.get(code, False)
    flags["not_converged"] = flags["not_converged"] | flags.pop("degenerate", False)
    return fits, problems, flags


@jax.jit
def _resample_keys(keys: Array, lane: int, index: np.ndarray) -> Array:
    return jax.vmap(jax.random.fold_in, (None, 0))(keys[lane], index)


def bootstrap_lane(
    kernel: Model,
    estimator: Estimator,
    keys: Array,
    batch: tuple[Problem, Any],
    lane: int,
    resamples: int,
    progress: Progress | None,
) -> np.ndarray:
    """The parameters of each resample of one data set of a batch of (problems, clusters); NaN where it failed."""
    lanes = min(resamples, lanes_for(kernel, batch[0].data.weight.shape[1]))
    copies = take(batch, np.full(lanes, lane))
    parts = []
    for begin in range(0, resamples, lanes):
        resample_keys = _resample_keys(keys, lane, begin + np.arange(lanes))
        parts.append(np.asarray(batched(bootstrap, estimator)(resample_keys, *copies)))
        if progress is not None:
            progress("bootstrap", min(begin + lanes, resamples), resamples)
    return np.concatenate(parts)[:resamples]
