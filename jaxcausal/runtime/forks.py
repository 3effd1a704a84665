"""Refusing to compute in a process that was forked after JAX had started.

A fork copies XLA's thread pools but not their threads, so the child would wait for them for ever.
"""

import os
import sys

_started = False  # at the last fork
_stranded = False


def _before() -> None:
    global _started
    # JAX has no public way to ask this that does not itself start it.
    bridge = sys.modules.get("jax._src.xla_bridge")
    _started = _stranded or (bridge is not None and bridge.backends_are_initialized())


def _in_child() -> None:
    global _stranded
    _stranded = _started


def watch() -> None:
    """Take note of every later fork."""
    if sys.platform != "win32":
        os.register_at_fork(before=_before, after_in_child=_in_child)


def check() -> None:
    """Raise a `RuntimeError` where a computation would hang."""
    if _stranded:
        raise RuntimeError(
            "This process was forked after JAX had started, as it does at the first fit, so JAX would hang here. "
            'Start workers afresh: multiprocessing.get_context("spawn").Pool(), or ProcessPoolExecutor(mp_context='
            'multiprocessing.get_context("spawn")), under `if __name__ == "__main__":`. '
            "Or use fit_many(), sample_many() or a Study, which need no workers."
        )
