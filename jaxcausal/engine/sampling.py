"""Sampling a batch of data sets, and the status codes of each run."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcausal.runtime.batches import Task, standardise_batch
from jaxcausal.runtime.capacity import check_draws
from jaxcausal_kernels.core.programs import rehearse
from jaxcausal_kernels.core.protocol import Model
from jaxcausal_kernels.mcmc.auto import Sampled, Settings, sample_auto, sample_with
from jaxcausal_kernels.mcmc.diagnostics import Diagnostics, diagnose_on_host
from jaxcausal_kernels.mcmc.driver import Progress
from jaxcausal_kernels.mcmc.sampler import Sampler


class Plan(NamedTuple):
    """Which samplers run: `chosen` alone, or else the fast path and then `ladder` wherever it is poor."""

    chosen: Sampler | None = None
    ladder: Sequence[Sampler] = ()


def diagnosed(values: np.ndarray) -> Diagnostics:
    """The diagnostics of (chains, draws, quantities). No shape of theirs compiles anything."""
    return diagnose_on_host(np.asarray(values))


def sample_batch(
    kernel: Model, plan: Plan, settings: Settings, keys: Array, batch: Task, progress: Progress | None = None
) -> tuple[Sampled, dict[str, np.ndarray]]:
    """The runs, on the device but for a lone padded one, and for each status code the data sets that raise it."""
    check_draws(settings.chains, settings.draws, kernel.size)
    first = settings if plan.chosen is None else Settings(settings.chains)
    rehearse(lambda: sample_auto(kernel, keys, standardise_batch(kernel, batch, settings.precision)[0], first, ()))
    problems, checks = standardise_batch(kernel, batch, settings.precision)
    flags = jax.device_get(checks)
    degenerate = flags.pop("degenerate", np.zeros(len(keys), bool))
    if plan.chosen is None:
        sampled = sample_auto(kernel, keys, problems, settings, plan.ladder, progress, skip=degenerate)
    else:
        sampled = sample_with(plan.chosen, keys, problems, settings, progress)
    flags |= jax.device_get(sampled.run.flags)
    multimodal = np.asarray(sampled.job.proposal.multimodal)
    return sampled, flags | {
        "poor_mixing": sampled.poor,
        "not_converged": degenerate,
        "multimodal": multimodal,
    }
