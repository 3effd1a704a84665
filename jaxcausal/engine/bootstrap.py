"""The bootstrap of one data set, and the estimate that carries it."""

import dataclasses

import jax
import numpy as np
from jax import Array

from jaxcausal.engine.spec import E
from jaxcausal.results.estimate import failure_phrase
from jaxcausal.results.status import Status
from jaxcausal.runtime.batches import lanes_for
from jaxcausal_kernels.core.batching import batched, take
from jaxcausal_kernels.core.programs import program
from jaxcausal_kernels.core.protocol import Model, Problem, symmetry
from jaxcausal_kernels.estimators.covariance import FAILURES, Fit, Resample, bootstrap
from jaxcausal_kernels.estimators.likelihood import Estimator
from jaxcausal_kernels.mcmc.driver import Progress

FAILED_SHARE = 0.1
"""A bootstrap that loses more of its resamples than this describes only the well-behaved ones."""
COPIES = 5
"""Of the resamples' parameters, as they are joined, sifted, centred and factored."""


@program
def _resample_keys(keys: Array, lane: int, index: np.ndarray) -> Array:
    return jax.vmap(jax.random.fold_in, (None, 0))(keys[lane], index)


def _repeated_rows(keys: Array, counts: np.ndarray) -> np.ndarray:
    """For each key, the factors that turn the counts into those of a resample of the rows that they stand for.

    JAX draws a multinomial one category at a time, so NumPy does it.
    """
    total, seeds = round(counts.sum()), np.asarray(jax.random.key_data(keys))
    used, factors = counts > 0, np.zeros((len(seeds), len(counts)))
    for factor, seed in zip(factors, seeds, strict=True):
        factor[used] = np.random.default_rng(seed).multinomial(total, counts[used] / counts.sum()) / counts[used]
    return factors


def bootstrap_lane(
    kernel: Model,
    estimator: Estimator,
    keys: Array,
    batch: tuple[Problem, np.ndarray | None, Fit],
    lane: int,
    resamples: int,
    counted: bool,
    progress: Progress | None,
) -> Resample:
    """The resamples of one data set of a batch of (problems, clusters, fits). `counted` weights count rows."""
    problems, clusters, fits = batch
    counts = np.asarray(problems.data.weight)[lane]
    lanes = min(resamples, lanes_for(kernel, len(counts)))
    copies = take((problems, clusters, None if symmetry(kernel) is None else fits), np.full(lanes, lane))
    parts = []
    for begin in range(0, resamples, lanes):
        resample_keys = _resample_keys(keys, lane, begin + np.arange(lanes))
        factors = _repeated_rows(resample_keys, counts) if counted and clusters is None and counts.max() > 1 else None
        parts.append(jax.device_get(batched(bootstrap, kernel, estimator)(resample_keys, *copies, factors)))
        if progress is not None:
            progress("bootstrap", min(begin + lanes, resamples), resamples)
    return Resample(*(np.concatenate(part)[:resamples] for part in zip(*parts, strict=True)))


def with_resamples(estimate: E, drawn: Resample) -> E:
    """The estimate with the covariance of the resamples that could be fitted, and a count of the others."""
    failure = np.asarray(drawn.failure)
    kept, status = np.asarray(drawn.parameters)[failure < 0], estimate.status
    reasons = {reason: count for code, reason in enumerate(FAILURES) if (count := int(np.sum(failure == code)))}
    failed = sum(reasons.values())
    if failed > FAILED_SHARE * len(failure):
        detail = f"{failed} of {len(failure)} bootstrap resamples failed: {failure_phrase(reasons)}."
        status = Status(
            Status.from_flags({"not_converged": True}, {"not_converged": detail}).problems + status.problems
        )
    estimate = dataclasses.replace(estimate, status=status, failed_resamples=failed, failure_reasons=reasons)
    if len(kept) < 2:
        return dataclasses.replace(estimate, factor=estimate.factor * np.nan)
    factor = np.transpose(np.linalg.qr((kept - kept.mean(axis=0)) / np.sqrt(len(kept) - 1), mode="r"))
    return dataclasses.replace(estimate, factor=factor, resamples=kept)
