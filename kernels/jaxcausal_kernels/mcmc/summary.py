"""From a run's draws of theta to its reported parameters and what is known of their quality.

Batches and exact shapes are summarised on the device, which is quickest, in one program for their number of draws.
A lone run in a shape class is summarised on the host. The device then sees its draws only in blocks of a fixed size,
so that their number compiles nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcausal_kernels.core.batching import batched, quick_to_compile
from jaxcausal_kernels.core.programs import rehearse
from jaxcausal_kernels.core.protocol import Model, Problem, symmetry
from jaxcausal_kernels.mcmc.diagnostics import Diagnostics, diagnose, namespace
from jaxcausal_kernels.mcmc.host_diagnostics import diagnose_on_host
from jaxcausal_kernels.mcmc.sampler import Record, Trace

BLOCK = 250
"""The draws of each chain in a block."""
FEWEST_ALIGNED = 1000
"""A mixture's draws are aligned all at once. They are repeated to fill this many, or the next doubling of it."""
UNWATCHED = Diagnostics(*np.array([1, np.inf, np.inf, 0, 0]))
"""The diagnostics of a masked quantity. It is known without error, so it is never a run's worst."""


class Weights(NamedTuple):
    """How even the importance weights of an independence sampler were."""

    efficiency: Array  # their effective sample size, as a share of their number
    largest: Array  # the largest, over their mean


class Moments(NamedTuple):
    mean: Array
    sd: Array
    kurtosis: Array


class Run(NamedTuple):
    """A sampler's draws after warm-up, with what is known of their quality."""

    theta: Array  # (chains, draws, size)
    parameters: Array  # (chains, draws, reported)
    diagnostics: Diagnostics  # of the model's monitored quantities
    moments: Moments  # of the same
    acceptance: Array
    faults: Array
    weights: Weights
    flags: dict[str, Array]  # the model's audit of the draws


class Description(NamedTuple):
    """All that the model says of some draws."""

    parameters: Array
    monitored: Array
    watched: Array  # true for each monitored quantity that depends on no masked entry
    flags: dict[str, Array]


def joined(records: list[Record], draws: int) -> Record:
    """The last `draws` iterations of the chunks' records."""
    return jax.tree.map(lambda *parts: namespace(parts[0]).concatenate(parts, axis=1)[:, -draws:], *records)


def _blanked(model: Model, theta: Array, problem: Problem) -> Array:
    """Theta with its masked coordinates at 0, so that their noise decides no label and raises no flag."""
    mask = model.mask(problem.data)
    return theta if mask is None else jnp.where(mask, theta, 0)


@quick_to_compile()
def align(model: Model, theta: Array, problem: Problem) -> Array:
    """One problem's draws, in one labelling."""
    mixture, theta = symmetry(model), _blanked(model, theta, problem)
    return theta if mixture is None else mixture.aligned(theta)


@quick_to_compile()
def describe(model: Model, theta: Array, problem: Problem) -> Description:
    """Describe one problem's aligned draws."""
    parameters = jax.vmap(jax.vmap(lambda at: model.parameters(at, problem.scaling)))(theta)
    monitored, mask = jax.vmap(jax.vmap(model.monitored))(parameters), model.reported_mask(problem.data)
    watched = jnp.ones(monitored.shape[-1], bool)
    if mask is not None:
        probe = jnp.pad(jnp.where(mask, 1, jnp.nan), (0, parameters.shape[-1] - mask.size))
        watched = ~jnp.isnan(model.monitored(probe))
    return Description(parameters, monitored, watched, model.audit(_blanked(model, theta, problem), problem.data))


def _run(trace: Trace, described: Description, diagnostics: Diagnostics) -> Run:
    xp, (parameters, monitored, watched, flags) = namespace(trace.theta), described
    diagnostics = Diagnostics(*(xp.where(watched, *pair) for pair in zip(diagnostics, UNWATCHED, strict=True)))
    mean = xp.mean(monitored, axis=(0, 1))
    squares = (monitored - mean) ** 2
    variance = xp.mean(squares, axis=(0, 1))
    moments = Moments(mean, xp.sqrt(variance), xp.mean((squares / variance) ** 2, axis=(0, 1)))
    weight = xp.exp(trace.log_weight - xp.max(trace.log_weight))
    weights = Weights(xp.mean(weight) ** 2 / xp.mean(weight**2), 1 / xp.mean(weight))
    moves = xp.mean(trace.accept_prob), xp.sum(trace.fault)
    return Run(trace.theta, parameters, diagnostics, moments, *moves, weights, flags)


def summarise(model: Model, draws: int, traces: list[Trace], problem: Problem) -> Run:
    """Join one problem's chunks, keep the last `draws`, and diagnose them."""
    trace = joined(traces, draws)
    described = describe(model, align(model, trace.theta, problem), problem)
    return _run(trace, described, diagnose(described.monitored))


def _lone(batch: Record) -> Record:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[0], batch)


def aligned_on_host(model: Model, theta: np.ndarray, problems: Problem) -> np.ndarray:
    """Return the draws of a batch of one problem, in one labelling."""
    if symmetry(model) is None:
        return theta
    draws = theta.shape[1]
    index = np.arange(FEWEST_ALIGNED << ((draws - 1) // FEWEST_ALIGNED).bit_length()) % draws
    return np.asarray(batched(align, model)(theta[None, :, index], problems))[0, :, :draws]


def describe_in_blocks(model: Model, theta: np.ndarray, problems: Problem) -> Description:
    """Describe its aligned draws. Each block is spread evenly over the run, so the first one's audit stands for all."""
    draws = theta.shape[1]
    count = -(-draws // BLOCK)
    index = np.arange(count * BLOCK) * draws // (count * BLOCK)
    blocks = _lone([batched(describe, model)(theta[None, :, index[k::count]], problems) for k in range(count)])
    row, block = np.divmod(np.searchsorted(index, np.arange(draws)), count)
    pairs = zip(*(each[:2] for each in blocks), strict=True)
    parameters, monitored = (np.concatenate(parts, axis=1).take(block * BLOCK + row, axis=1) for parts in pairs)
    return blocks[0]._replace(parameters=parameters, monitored=monitored)


def summarise_on_host(model: Model, draws: int, traces: list[Trace], problems: Problem) -> Run:
    """`summarise` for a batch of one problem. The result is a batch of one too, of NumPy arrays."""
    # A rehearsal ends at the first look at the draws, so the program that follows it is started here.
    like = traces[0].theta
    rehearse(lambda: batched(describe, model)(np.zeros((*like.shape[:2], BLOCK, model.size), like.dtype), problems))
    trace = joined(_lone(traces), draws)
    described = describe_in_blocks(model, aligned_on_host(model, np.asarray(trace.theta), problems), problems)
    with np.errstate(all="ignore"):
        # A quantity that is not finite is passed over at no cost.
        found = _run(trace, described, diagnose_on_host(np.where(described.watched, described.monitored, np.nan)))
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], found)
