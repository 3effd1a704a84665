"""Padding and stacking data sets so that similar ones share a compilation and a computation.

With `precision="float32"`, rows are standardised in float64 and rounded afterwards. The papers' block samplers then
draw their latent variables in float32 too. Two steps stay in float64, because float32 gets them wrong. One is the
binomial draw of types for a binary outcome. The other is the search of a cdf in a far tail, which starts an ordered or
a clustered chain, and which an ordered mixture with `own_coefficients` repeats in every sweep.
"""

import contextlib
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcausal.data.design import CLUSTER
from jaxcausal.errors import SpecError
from jaxcausal.runtime import cache, forks, mappings
from jaxcausal.runtime.memory import take_aligned, with_trimmed_heap
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.core.devices import device, on_cpu, wide
from jaxcausal_kernels.core.programs import program
from jaxcausal_kernels.core.protocol import Model, Problem, SingleProblem, standardise_problem
from jaxcausal_kernels.random.keys import root_key

PRECISIONS = ("float64", "float32")
MEMORY_BUDGET = 2**30
"""Bytes that one batch may plan to use on a CPU."""
CPU_LANES = 8
"""Beyond this many replicates at once, a CPU only loses its cache."""
WEIGHTS = {"frequency": "frequency_weights", "sampling": "sampling_weights"}
"""For each kind of weights, the key that marks a task's rows. Unlike kinds thus never share a batch."""


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """The scope of every public call. It is local to the thread, and changes none of the user's numbers.

    It also lifts the strict modes that users may have set for their own JAX code.
    """
    forks.check()
    if device().platform == "tpu":
        raise SpecError(
            "jaxcausal needs float64, which a TPU only emulates and whose bits it cannot read. Use a GPU, or choose "
            'the CPU with JAX_PLATFORMS=cpu or `with jax.default_device("cpu"):`.'
        )
    cache.enable()
    mappings.make_room()
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


FEWEST_ROWS = ContextVar("fewest_rows", default=0)


@contextlib.contextmanager
def at_least(rows: int) -> Iterator[None]:
    """Pad smaller tables to this many rows, so that a few fits of each of several sizes compile once."""
    token = FEWEST_ROWS.set(rows)
    try:
        yield
    finally:
        FEWEST_ROWS.reset(token)


def padded_length(rows: int) -> int:
    """The next of eight sizes in each doubling, so at most an eighth of the work is padding."""
    rows = max(rows, FEWEST_ROWS.get())
    step = max(16, 1 << max(rows.bit_length() - 4, 0))
    return -(-rows // step) * step


def pad(arrays: Mapping[str, np.ndarray], length: int | None = None) -> dict[str, np.ndarray]:
    """The arrays lengthened by copies of their first row, which get weight 0."""
    rows = len(arrays["weight"])
    index = np.arange(length or padded_length(rows))
    index[rows:] = 0
    # Equations with one formula share an array, and so do their copies.
    distinct = {id(array): array for array in arrays.values()}
    copies = {key: take_aligned(array, index) for key, array in distinct.items()}
    weight = arrays["weight"].take(index, axis=0)
    weight[rows:] = 0
    return {name: copies[id(array)] for name, array in arrays.items()} | {"weight": weight}


class Task(NamedTuple):
    """One data set as a kernel takes it. A batch is a `Task` whose leaves have one more, leading axis."""

    rows: Mapping[str, Any]
    choice: Any = None  # the prior; None for the likelihood alone
    scaling: Any = None  # frozen; None takes it from the rows


def standardise_batch(kernel: Model, batch: Task, precision: str = "float64") -> tuple[Problem, dict[str, Array]]:
    """The batch's standardised problems, and the status codes that their data raise."""
    mappings.make_room()
    rows = {name: array for name, array in batch.rows.items() if name not in (CLUSTER, *WEIGHTS.values())}
    problems, checks = with_trimmed_heap(batched(standardise_problem, kernel), rows, batch.choice, batch.scaling)
    return SingleProblem(*problems) if precision == "float32" else problems, checks


def stack(trees: Sequence[Any]) -> Any:
    """One batch of like trees. A lone tree, which may be large, is not copied."""
    if len(trees) == 1:
        return jax.tree.map(lambda leaf: np.asarray(leaf)[None], trees[0])
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def unstack(batch: Any, lane: int) -> Any:
    """One replicate of a batch that is on the host."""
    return jax.tree.map(lambda leaf: leaf[lane], batch)


def memory_budget() -> int:
    """The bytes that one batch may plan to use. On an accelerator it is half of what JAX may take there."""
    limit = None if on_cpu() else (device().memory_stats() or {}).get("bytes_limit")
    return limit // 2 if limit else MEMORY_BUDGET


def lanes_for(kernel: Model, rows: int, draws: int = 0, memory: int | None = None) -> int:
    """How many replicates to run at once in `memory` bytes, with `draws` in all chains together."""
    grid = 100 * kernel.size**2
    each = 8 * (2**21 + 4 * grid + 20 * rows * kernel.size + 12 * draws * kernel.size)
    fitting = max(1, (memory or memory_budget()) // each)
    return fitting if wide() else min(fitting, CPU_LANES)


def batches(
    kernels: Sequence[Model], tasks: Sequence[Task], draws: int = 0
) -> Iterator[tuple[Model, np.ndarray, list[Task]]]:
    """Group like tasks. Yields a kernel, and the positions and the tasks of one batch.

    A group's last batch repeats positions to keep the shape of the others.
    """
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for position, (kernel, task) in enumerate(zip(kernels, tasks, strict=True)):
        leaves, structure = jax.tree.flatten(task)
        groups[kernel, structure, tuple(map(np.shape, leaves))].append(position)
    for positions in groups.values():
        kernel = kernels[positions[0]]
        lanes = min(len(positions), lanes_for(kernel, len(tasks[positions[0]].rows["weight"]), draws))
        for begin in range(0, len(positions), lanes):
            index = np.resize(positions[begin : begin + lanes], lanes)
            yield kernel, index, [tasks[position] for position in index]


@program
def keys_for(seed: int, index: np.ndarray) -> Array:
    """A key for each position, which depends on the seed and that position alone."""
    return jax.vmap(jax.random.fold_in, (None, 0))(root_key(seed), index)
