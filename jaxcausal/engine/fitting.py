"""Point estimates for a batch of data sets."""

import math

import jax
import numpy as np

from jaxcausal.data.design import Design
from jaxcausal.runtime.batches import WEIGHTS, Task, standardise_batch
from jaxcausal.runtime.memory import with_trimmed_heap
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.core.programs import rehearsed
from jaxcausal_kernels.core.protocol import Model, Problem
from jaxcausal_kernels.estimators.covariance import Fit, fit, solve
from jaxcausal_kernels.estimators.likelihood import Estimator

CLUSTER = "error_cluster"
"""The key of the rows under which the clusters of `fit(cluster=)` travel."""


def count_clusters(design: Design) -> float:
    """How many clusters `fit(cluster=)` was given; infinity if it was given none."""
    return len(np.unique(design.arrays[CLUSTER])) if CLUSTER in design.arrays else math.inf


@rehearsed
def fit_batch(
    kernel: Model, estimator: Estimator, robust: bool, batch: Task, precision: str = "float64"
) -> tuple[Fit, Problem, dict[str, np.ndarray]]:
    """The fits and their problems, still on the device, and for each status code the data sets that raise it.

    Sampling weights get the sandwich even if `robust` is false.
    """
    robust, clusters = robust or WEIGHTS["sampling"] in batch.rows, batch.rows.get(CLUSTER)
    problems, checks = standardise_batch(kernel, batch, precision)
    solutions = with_trimmed_heap(batched(solve, estimator), problems)
    sandwich = robust or solutions.root is None
    counts = problems.data.weight if sandwich and clusters is None and WEIGHTS["frequency"] in batch.rows else None
    fits = with_trimmed_heap(batched(fit, estimator, robust), problems, clusters, solutions, counts)
    flags = jax.device_get(checks)
    for code, raised in jax.device_get(fits.solution.flags).items():
        flags[code] = raised | flags.get(code, False)
    flags["not_converged"] = flags["not_converged"] | flags.pop("degenerate", False)
    return fits, problems, flags
