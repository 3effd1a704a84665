"""The one driver: it runs any sampler on a batch of problems, a compiled chunk at a time."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.batching import batched, quick_to_compile
from jaxcausal_kernels.core.protocol import Model, Problem
from jaxcausal_kernels.mcmc.diagnostics import Diagnostics, diagnose
from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import Record, Sampler, State, Trace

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


def start(sampler: Sampler[State, Proposal], job: Job, theta: Array) -> State:
    """The state of one problem's chains at `theta`."""
    return sampler.init(jax.random.fold_in(job.key, 0), theta, job.problem, job.proposal)


def advance(sampler: Sampler[State, Proposal], job: Job, state: State, clock: Array) -> tuple[State, Trace]:
    """One chunk of one problem. `clock` holds the chunk's number, from 1, and the warm-up chunks left."""
    return sampler.advance(jax.random.fold_in(job.key, clock[0]), state, job.problem, job.proposal, clock[1])


UNWATCHED = Diagnostics(*np.array([1, np.inf, np.inf, 0, 0]))
"""The diagnostics of a masked quantity. It is known without error, so no run's worst value is among these."""


def watched(model: Model, problem: Problem, width: int) -> Array | None:
    """True for each monitored quantity that depends on no masked entry, or None if there is no padding."""
    mask = model.reported_mask(problem.data)
    return (
        None
        if mask is None
        else ~jnp.isnan(model.monitored(jnp.pad(jnp.where(mask, 1, jnp.nan), (0, width - mask.size))))
    )


@quick_to_compile()
def summarise(model: Model, draws: int, traces: list[Trace], problem: Problem) -> Run:
    """Join one problem's chunks, keep the last `draws`, and diagnose them."""
    trace = joined(traces, draws)
    parameters = jax.vmap(jax.vmap(lambda theta: model.parameters(theta, problem.scaling)))(model.aligned(trace.theta))
    diagnostics = diagnose(jax.vmap(jax.vmap(model.monitored))(parameters))
    if (real := watched(model, problem, parameters.shape[-1])) is not None:
        diagnostics = jax.tree.map(functools.partial(jnp.where, real), diagnostics, UNWATCHED)
    weight = jnp.exp(trace.log_weight - jnp.max(trace.log_weight))
    weights = Weights(jnp.mean(weight) ** 2 / jnp.mean(weight**2), 1 / jnp.mean(weight))
    moves = jnp.mean(trace.accept_prob), jnp.sum(trace.fault)
    mask = model.mask(problem.data)
    flags = model.audit(trace.theta if mask is None else jnp.where(mask, trace.theta, 0), problem.data)
    return Run(trace.theta, parameters, diagnostics, *moves, weights, flags)


class Schedule(NamedTuple):
    """A run in chunks of `length` iterations. The draws are the last iterations of the kept chunks."""

    length: int
    discarded: int
    kept: int


def schedule(length: int, draws: int, warmup: int, tuning_chunks: int = 0) -> Schedule:
    """The fewest chunks that give the draws after at least `warmup` iterations.

    Only a discarded chunk may tune. So a sampler that tunes has its warm-up raised to whole chunks, and to
    `tuning_chunks` of them. Any other may end its warm-up inside the first chunk that is kept.
    """
    kept = -(-draws // length)
    if warmup and tuning_chunks:
        return Schedule(length, max(-(-warmup // length), tuning_chunks), kept)
    return Schedule(length, -(-(warmup + draws) // length) - kept, kept)


def in_chunks(
    step: Callable[[State, np.ndarray], tuple[State, Record]],
    state: State,
    plan: Schedule,
    progress: Callable[[int, int], None] | None = None,
) -> tuple[State, list[Record]]:
    """Call `step(state, clock)` for each chunk, with the clock of `advance`. Return the kept chunks' records."""
    chunks, records = plan.discarded + plan.kept, []
    for index in range(chunks):
        state, record = step(state, np.array([index + 1, max(plan.discarded - index, 0)], np.int32))
        if index >= plan.discarded:
            records.append(record)
        if progress is not None:
            jax.block_until_ready(record)
            progress((index + 1) * plan.length, chunks * plan.length)
    return state, records


def joined(records: list[Record], draws: int) -> Record:
    """The last `draws` iterations of the chunks' records."""
    return jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=1)[:, -draws:], *records)


def run(
    sampler: Sampler[State, Proposal],
    job: Job,
    state: State,
    draws: int,
    warmup: int | None = None,
    progress: Progress | None = None,
) -> Run:
    """Warm up from `state`, then draw. A problem's draws depend on its own key and on nothing else in the batch."""

    def step(state: State, clock: np.ndarray) -> tuple[State, Trace]:
        return batched(advance, sampler)(job, state, np.tile(clock, (len(job.key), 1)))

    plan = schedule(sampler.chunk, draws, sampler.warmup if warmup is None else warmup, sampler.tuning_chunks)
    _, traces = in_chunks(step, state, plan, None if progress is None else functools.partial(progress, sampler.name))
    return batched(summarise, sampler.model, draws)(traces, job.problem)
