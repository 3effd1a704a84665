"""The bootstrap, and the estimate that carries it."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
from jax import Array

from jaxcausal.engine.spec import E
from jaxcausal.results.estimate import failure_phrase
from jaxcausal.results.status import Status
from jaxcausal.runtime.batches import float64, keys_for, lanes_for, stack
from jaxcausal.runtime.workers import Call, spread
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
def _resample_keys(keys: Array, index: np.ndarray) -> Array:
    return jax.vmap(jax.random.fold_in, (None, 0))(keys[0], index)


def _repeated_rows(keys: Array, counts: np.ndarray) -> np.ndarray:
    """For each key, the factors that turn the counts into those of a resample of the rows that they stand for.

    JAX draws a multinomial one category at a time, so NumPy does it.
    """
    total, seeds = round(counts.sum()), np.asarray(jax.random.key_data(keys))
    used, factors = counts > 0, np.zeros((len(seeds), len(counts)))
    for factor, seed in zip(factors, seeds, strict=True):
        factor[used] = np.random.default_rng(seed).multinomial(total, counts[used] / counts.sum()) / counts[used]
    return factors


@dataclasses.dataclass(frozen=True, eq=False)
class Resampler:
    """Refits resamples of the data set at `position`, `lanes` at a time. Its arrays are on the host."""

    kernel: Model
    estimator: Estimator
    seed: int
    position: int
    problem: Problem
    clusters: np.ndarray | None
    fitted: Fit
    counted: bool  # whether the weights count rows

    def calls(self, resamples: int) -> list[Call[tuple[int, int, Resample]]]:
        """Calls that draw at least that many."""
        lanes = min(resamples, lanes_for(self.kernel, len(self.problem.data.weight)))
        return [Call(self, begin + np.arange(lanes)) for begin in range(0, resamples, lanes)]

    def __call__(self, numbers: np.ndarray) -> tuple[int, int, Resample]:
        """The position, the first of these numbers, and their resamples."""
        counts, fitted = np.asarray(self.problem.data.weight), None if symmetry(self.kernel) is None else self.fitted
        with float64():
            copies = take(stack([(self.problem, self.clusters, fitted)]), np.zeros_like(numbers))
            keys = _resample_keys(keys_for(self.seed, np.array([self.position])), numbers)
            repeated = self.counted and self.clusters is None and counts.max() > 1
            factors = _repeated_rows(keys, counts) if repeated else None
            drawn = batched(bootstrap, self.kernel, self.estimator)(keys, *copies, factors)
        return self.position, int(numbers[0]), jax.device_get(drawn)


def resample_each(
    resamplers: Sequence[Resampler], resamples: int, workers: int | None, progress: Progress | None
) -> dict[int, Resample]:
    """The resamples of each data set, by its position."""
    parts: dict[int, dict[int, Resample]] = {each.position: {} for each in resamplers}
    total, done = resamples * len(resamplers), 0

    def deliver(found: tuple[int, int, Resample]) -> None:
        nonlocal done
        position, begin, drawn = found
        parts[position][begin] = drawn
        done += min(np.size(drawn.failure), resamples - begin)
        if progress is not None:
            progress("bootstrap", done, total)

    spread((call for each in resamplers for call in each.calls(resamples)), deliver, workers)
    ordered = {position: [found[begin] for begin in sorted(found)] for position, found in parts.items()}
    return {
        position: Resample(*(np.concatenate(field)[:resamples] for field in zip(*found, strict=True)))
        for position, found in ordered.items()
    }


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
