"""Sampling a batch of data sets, and the status codes of each run."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcausal.data.design import CLUSTER
from jaxcausal.runtime.batches import WEIGHTS, Task, standardise_batch
from jaxcausal.runtime.capacity import check_draws
from jaxcausal_kernels.core.programs import rehearse
from jaxcausal_kernels.core.protocol import Model
from jaxcausal_kernels.mcmc.auto import Sampled, Settings, sample_auto, sample_with
from jaxcausal_kernels.mcmc.diagnostics import Diagnostics
from jaxcausal_kernels.mcmc.driver import Progress
from jaxcausal_kernels.mcmc.host_diagnostics import diagnose_on_host
from jaxcausal_kernels.mcmc.sampler import Sampler
from jaxcausal_kernels.mcmc.sandwich import adjust
from jaxcausal_kernels.mcmc.summary import aligned_on_host, describe_in_blocks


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
    """The runs, on the device but for a lone padded one, and for each status code the data sets that raise it.

    With clusters or sampling weights, the runs' parameters have the spread of the sandwich.
    """
    check_draws(settings.chains, settings.draws, kernel.size)
    first = settings if plan.chosen is None else Settings(settings.chains)
    rehearse(lambda: sample_auto(kernel, keys, standardise_batch(kernel, batch, settings.precision)[0], first, ()))
    problems, checks = standardise_batch(kernel, batch, settings.precision)
    # The checks stay on the device until the run has been sent there.
    degenerate = checks.pop("degenerate", np.zeros(len(keys), bool))
    if plan.chosen is None:
        ladder = [each for each in plan.ladder if each.weighted or batch.rows.keys().isdisjoint(WEIGHTS.values())]
        sampled = sample_auto(kernel, keys, problems, settings, ladder, progress, skip=degenerate)
    else:
        sampled = sample_with(plan.chosen, keys, problems, settings, progress)
    flags, degenerate = jax.device_get((checks | sampled.run.flags, degenerate))
    multimodal = np.asarray(sampled.job.proposal.multimodal)
    flags |= {"poor_mixing": sampled.poor, "not_converged": degenerate, "multimodal": multimodal}
    if CLUSTER in batch.rows or WEIGHTS["sampling"] in batch.rows:
        return _with_sandwich(kernel, sampled, flags, batch.rows.get(CLUSTER))
    return sampled, flags


def _with_sandwich(
    kernel: Model, sampled: Sampled, flags: dict[str, np.ndarray], clusters: np.ndarray | None
) -> tuple[Sampled, dict[str, np.ndarray]]:
    """Adjust each run's parameters. Its theta and its diagnostics stay those of the chains."""
    problems, thetas, clusters = jax.device_get((sampled.job.problem, sampled.run.theta, clusters))
    flags = {code: raised.copy() for code, raised in flags.items()} | {"rough_adjustment": flags["multimodal"].copy()}
    parameters = []
    for lane, theta in enumerate(thetas):
        problem = jax.tree.map(lambda leaf, at=lane: leaf[at : at + 1], problems)
        cluster = None if clusters is None else clusters[lane]
        adjusted = adjust(kernel, aligned_on_host(kernel, theta, problem), problem, cluster)
        described = describe_in_blocks(kernel, adjusted.theta, jax.device_put(problem))
        parameters.append(described.parameters)
        failed = not np.isfinite(described.parameters).all()
        for code, raised in {**described.flags, "rough_adjustment": adjusted.rough}.items():
            flags[code][lane] |= bool(raised)
        flags["poor_mixing"][lane] |= failed
    return sampled._replace(run=sampled.run._replace(parameters=jax.device_put(np.stack(parameters)))), flags
