"""A model's marginal likelihood on one data set."""

import jax
import numpy as np

from jaxcausal.data.design import Design
from jaxcausal.engine.spec import Spec
from jaxcausal.results.reporter import Evidence
from jaxcausal.results.status import Problem, Status
from jaxcausal.runtime.batches import float64, keys_for, stack, standardise_batch
from jaxcausal.runtime.capacity import DRAW_COPIES, check_memory
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.core.joint import JointModel
from jaxcausal_kernels.core.protocol import Model
from jaxcausal_kernels.evidence import estimates, weights
from jaxcausal_kernels.evidence.groups import group_weights
from jaxcausal_kernels.mcmc.auto import Settings, prepare, sample_auto
from jaxcausal_kernels.mcmc.driver import Job, advance
from jaxcausal_kernels.mcmc.independence import Independence, unplaced
from jaxcausal_kernels.mcmc.proposals import hides_modes

CHAINS = Settings().chains
EVEN, USABLE = 0.3, 0.02
"""Effective shares of the draws: from the first, importance sampling needs no help; below the second it fails."""
LARGEST_SE = 0.5
"""Beyond this the delta method, and so the standard error itself, is not to be trusted."""


def _propose(kernel: Model, job: Job, draws: int) -> np.ndarray:
    """The log weights of fresh proposals, by the default sampler's chunk. Each starts anew, so none is tilted."""
    step, chunks = batched(advance, Independence(kernel)), range(-(-draws // (CHAINS * Independence.chunk)))
    state = batched(unplaced, CHAINS)(job.proposal)
    traces = [step(job, state, np.array([[chunk + 1, 0]], np.int32))[1] for chunk in chunks]
    return np.concatenate([trace.log_weight for trace in traces], axis=2)


def _efficiency(log_weight: np.ndarray) -> float:
    weight = np.exp(log_weight - log_weight.max())
    return float(weight.mean() ** 2 / np.mean(weight**2))


def marginal_likelihood(
    model: Spec, design: Design, method: str, draws: int, seed: int, pads: bool
) -> tuple[Evidence, Status]:
    """Estimate it by the named method. The status holds what, if anything, makes the estimate doubtful."""
    # Chib's method takes its ordinate from a block sampler, which takes no padding.
    view = model.embedding(model.condensed(design), "auto" if pads and method != "chib" else None, draws)
    kernel, doubts = view.kernel, []
    ordinate = model.ordinate(kernel) if method == "chib" and not design.is_weighted else None
    # Half as many draws come from the posterior, unless importance sampling turns out to be enough.
    size = 8 * draws * kernel.size * DRAW_COPIES / 2
    check_memory(size, f"A marginal likelihood from {draws:,} draws of {kernel.size:,} parameters", "Lower draws=.")
    with float64():
        # Position 0 is the key of the posterior's own draws.
        first, for_chains, second, for_ordinate = (keys_for(seed, np.array([k])) for k in range(1, 5))
        problems, _ = standardise_batch(kernel, stack([model.task(view.design)]))
        job = Job(first, problems, batched(prepare, kernel, CHAINS)(first, problems)[0])
        # A joint model's approximation is too rough to propose from until posterior draws have refined it.
        joint = isinstance(kernel, JointModel)
        if not joint:
            proposed = _propose(kernel, job, draws)
        trusted = not joint and not np.any(hides_modes(job.proposal))
        if trusted and method in ("auto", "importance") and _efficiency(proposed) > EVEN:
            estimate = batched(estimates.importance)(proposed)
        else:
            settings = Settings(CHAINS, draws // (2 * CHAINS))
            ladder = [each for each in model.plan("auto", kernel).ladder if each.weighted or not design.is_weighted]
            sampled = sample_auto(kernel, for_chains, problems, settings, ladder)
            theta = sampled.run.theta
            doubts += ["its own chains mixed poorly"] * bool(sampled.poor[0])
            if ordinate is not None:
                estimate = batched(weights.chib, kernel, ordinate)(job._replace(key=for_ordinate), theta)
            else:
                job = job._replace(key=second)
                if joint:
                    proposed, posterior = jax.device_get(batched(group_weights, kernel, draws)(job, theta))
                else:
                    job, posterior = batched(weights.weigh_posterior, kernel)(job, theta)
                    proposed = _propose(kernel, job, draws)
                if method == "importance":
                    estimate = batched(estimates.audited_importance)(proposed, posterior)
                    doubts += ["a few weights dominate the rest"] * (_efficiency(proposed) < USABLE)
                else:
                    combine = estimates.chib_jeliazkov if method == "chib" else estimates.bridge
                    estimate = batched(combine)(proposed, posterior)
        value, variance = (float(part[0]) for part in jax.device_get(estimate))
    evidence = Evidence(value, variance**0.5)
    doubts += [f"its standard error is {evidence.se:.2g}"] * (not evidence.se < LARGEST_SE)
    advice = "Raise draws=" + ("." if method == "auto" else ', or use method="auto".')
    message = f"The log marginal likelihood may be off by more than its standard error: {', and '.join(doubts)}."
    return evidence, Status((Problem("poor_mixing", f"{message} {advice}"),) * bool(doubts))
