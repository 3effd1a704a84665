"""Keeping XLA's CPU runtime from deadlocking on a machine with few cores.

jaxlib 0.10 spreads a batched LAPACK call over its thread pool, and blocks the calling thread of that pool until the
parts are done. If as many such calls run at once as there are threads, none is left to do the parts.
"""

import os
from importlib.metadata import version

LEAST_THREADS = 12
"""More than the independent factorisations and solves at any point of a kernel."""


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def pool_size() -> str:
    """The threads that XLA takes on a CPU."""
    return os.environ.get("PJRT_NPROC") or os.environ.get("NPROC") or str(_cores())


def widen_pool() -> None:
    """Ask for that many threads, unless the user has chosen. It has no effect once JAX has started its backend."""
    # A pool of one thread spreads nothing, and jaxlib 0.12 does not block.
    if 1 < _cores() < LEAST_THREADS and version("jaxlib").startswith(("0.10.", "0.11.")):
        os.environ.setdefault("PJRT_NPROC", str(LEAST_THREADS))
