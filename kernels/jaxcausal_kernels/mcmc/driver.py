"""The one driver: it runs any sampler on a batch of problems, a compiled chunk at a time."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.core.protocol import Problem
from jaxcausal_kernels.mcmc.proposals import Proposal
from jaxcausal_kernels.mcmc.sampler import Record, Sampler, State, Trace
from jaxcausal_kernels.mcmc.summary import Run, summarise, summarise_on_host

Progress = Callable[[str, int, int], None]
"""Told, after each chunk, the sampler's name and the iterations done and planned."""


class Job(NamedTuple):
    """A batch of problems, each with its own key and its approximation. Every leaf leads with the batch."""

    key: Array
    problem: Problem
    proposal: Proposal


def start(sampler: Sampler[State, Proposal], job: Job, theta: Array) -> State:
    """The state of one problem's chains at `theta`."""
    return sampler.init(jax.random.fold_in(job.key, 0), theta, job.problem, job.proposal)


def advance(sampler: Sampler[State, Proposal], job: Job, state: State, clock: Array) -> tuple[State, Trace]:
    """One chunk of one problem. `clock` holds the chunk's number, from 1, and the warm-up chunks left."""
    return sampler.advance(jax.random.fold_in(job.key, clock[0]), state, job.problem, job.proposal, clock[1])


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
    if len(job.key) == 1 and sampler.model.padded:
        return summarise_on_host(sampler.model, draws, traces, job.problem)
    return batched(summarise, sampler.model, draws)(traces, job.problem)
