"""Keeping down the memory that a large data set takes."""

import ctypes
import sys
from typing import Any

import jax
import numpy as np

from jaxcausal_kernels.core.programs import Program

LARGE = 2**25
"""The bytes of a batch from which trimming the heap is worth its few milliseconds."""
ALIGNMENT = 64


def take_aligned(array: np.ndarray, index: np.ndarray) -> np.ndarray:
    """These rows, in memory that JAX's CPU backend can use without a copy of its own."""
    size = len(index) * array[:1].nbytes
    if size < LARGE // 8:
        return array.take(index, axis=0)
    space = np.empty(size + ALIGNMENT, np.uint8)
    rows = space[-space.ctypes.data % ALIGNMENT :][:size].view(array.dtype).reshape(len(index), *array.shape[1:])
    return array.take(index, axis=0, out=rows, mode="clip")


def with_trimmed_heap(jitted: Program, *arrays: Any) -> Any:
    """Call a jitted function, with the heap trimmed before and after its compilation if the arrays are large.

    The GNU C library keeps what coding and compiling have freed, in pieces that large arrays cannot use. In a fit of
    400,000 rows that is half of the process.
    """
    if sys.platform == "linux" and sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(arrays)) > LARGE:
        trim = getattr(ctypes.CDLL(None), "malloc_trim", None) or (lambda _: 0)
        jax.block_until_ready(arrays)
        trim(0)
        jitted.prepare(*arrays)
        trim(0)
    return jitted(*arrays)
