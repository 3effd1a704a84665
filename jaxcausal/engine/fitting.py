"""Point estimates for a batch of data sets."""

import jax
import numpy as np

from jaxcausal.data.design import CLUSTER
from jaxcausal.runtime.batches import WEIGHTS, Task, standardise_batch
from jaxcausal.runtime.memory import with_trimmed_heap
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.core.programs import rehearsed
from jaxcausal_kernels.core.protocol import Model, Problem
from jaxcausal_kernels.estimators.covariance import Covariance, Fit, fit, fit_as_asked, solve
from jaxcausal_kernels.estimators.likelihood import Estimator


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
    counted = clusters is None and WEIGHTS["frequency"] in batch.rows
    if kernel.padded:
        # In a shape class the kind of covariance is data too.
        lanes, units = problems.data.weight.shape
        kind = Covariance(*(np.full(lanes, flag) for flag in (robust, clusters is not None, counted)))
        clusters = np.zeros((lanes, units), np.int32) if clusters is None else clusters.astype(np.int32)
        fits = batched(fit_as_asked, estimator)(kind, problems, clusters, solutions)
    else:
        counts = problems.data.weight if counted and (robust or solutions.root is None) else None
        fits = with_trimmed_heap(batched(fit, estimator, robust), problems, clusters, solutions, counts)
    flags = jax.device_get(checks)
    for code, raised in jax.device_get(fits.solution.flags).items():
        flags[code] = raised | flags.get(code, False)
    flags["not_converged"] = flags["not_converged"] | flags.pop("degenerate", False)
    return fits, problems, flags
