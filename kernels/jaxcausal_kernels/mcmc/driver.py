"""The one driver: it runs any sampler on a batch of problems, a compiled chunk at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.batching import batched, quick_to_compile
from jaxcausal_kernels.mcmc.diagnostics import Diagnostics, diagnose
from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import Sampler, Trace
from jaxcausal_kernels.protocol import Model, Problem

Progress = Callable[[str, int, int], None]
"""Told, after each chunk, the sampler's name and the iterations done and planned."""


class Job(NamedTuple):
    """A batch of problems, each with its own key and its approximation. Every leaf leads with the batch."""

    key: Array
    problem: Problem
    proposal: Proposal


class Weights(NamedTuple):
    """How even the importance weights of an independence sampler were."""

    efficiency: Array  # their effective sample size, as a share of their number
    largest: Array  # the largest, over their mean


class Run(NamedTuple):
    """A sampler's draws after warm-up, with what is known of their quality."""

    theta: Array  # (chains, draws, size)
    parameters: Array  # (chains, draws, reported)
    diagnostics: Diagnostics  # of the model's monitored quantities
    acceptance: Array
    faults: Array
    weights: Weights
    flags: dict[str, Array]  # the model's audit of the draws


def start(sampler: Sampler, job: Job, theta: Array) -> Any:
    """The state of one problem's chains at `theta`."""
    return sampler.init(jax.random.fold_in(job.key, 0), theta, job.problem, job.proposal)


def advance(sampler: Sampler, job: Job, state: Any, clock: Array) -> tuple[Any, Trace]:
    """One chunk of one problem. `clock` holds the chunk's number, from 1, and the warm-up chunks left."""
    return sampler.advance(jax.random.fold_in(job.key, clock[0]), state, job.problem, job.proposal, clock[1])


@quick_to_compile()
def summarise(model: Model, draws: int, traces: list[Trace], problem: Problem) -> Run:
    """Join one problem's chunks, keep the last `draws`, and diagnose them."""
    trace = jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=1)[:, -draws:], *traces)
    parameters = jax.vmap(jax.vmap(lambda theta: model.parameters(theta, problem.scaling)))(model.aligned(trace.theta))
    diagnostics = diagnose(jax.vmap(jax.vmap(model.monitored))(parameters))
    weight = jnp.exp(trace.log_weight - jnp.max(trace.log_weight))
    weights = Weights(jnp.mean(weight) ** 2 / jnp.mean(weight**2), 1 / jnp.mean(weight))
    moves = jnp.mean(trace.accept_prob), jnp.sum(trace.fault)
    return Run(trace.theta, parameters, diagnostics, *moves, weights, model.audit(trace.theta, problem.data))


def run(
    sampler: Sampler,
    job: Job,
    state: Any,
    draws: int,
    warmup: int | None = None,
    progress: Progress | None = None,
) -> Run:
    """Warm up from `state`, then draw. A problem's draws depend on its own key and on nothing else in the batch."""
    warmup = sampler.warmup if warmup is None else warmup
    chunks = -(-(warmup + draws) // sampler.chunk)
    discarded = chunks - -(-draws // sampler.chunk)
    step = batched(advance, sampler)
    traces = []
    for index in range(chunks):
        clock = np.tile(np.array([index + 1, max(discarded - index, 0)], np.int32), (len(job.key), 1))
        state, trace = step(job, state, clock)
        if index >= discarded:
            traces.append(trace)
        if progress is not None:
            jax.block_until_ready(trace)
            progress(sampler.name, (index + 1) * sampler.chunk, chunks * sampler.chunk)
    return batched(summarise, sampler.model, draws)(traces, job.problem)
