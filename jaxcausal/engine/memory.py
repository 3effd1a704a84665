"""Handing freed memory back to the system before a kernel runs on a large batch.

The GNU C library keeps what coding and compiling have freed, in pieces that large arrays cannot use. In a fit of
400,000 rows that is half of the process.
"""

import ctypes
import sys
from typing import Any

import jax

LARGE = 2**25
"""The bytes of a batch from which this is worth its few milliseconds."""


def frugally(jitted: Any, *arrays: Any) -> Any:
    """Call a jitted function, with the heap trimmed before and after its compilation if the arrays are large."""
    if sys.platform == "linux" and sum(leaf.nbytes for leaf in jax.tree.leaves(arrays)) > LARGE:
        trim = getattr(ctypes.CDLL(None), "malloc_trim", None) or (lambda _: 0)
        jax.block_until_ready(arrays)
        trim(0)
        jitted.lower(*arrays).compile()
        trim(0)
    return jitted(*arrays)
