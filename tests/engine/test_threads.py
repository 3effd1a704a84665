"""Batched solves that run side by side must not block every thread of XLA's pool."""

import os
import subprocess
import sys

SCRIPT = """
import jax, numpy as np
from jax.scipy.linalg import solve_triangular
import jaxcausal

def solves(a):
    def step(_, sides):
        return [solve_triangular(a[k], side, lower=True) for k, side in enumerate(sides)]
    return jax.lax.fori_loop(0, 150, step, list(a))

print(np.sum(jax.jit(solves)(np.tile(np.eye(32, dtype="f"), (24, 16, 1, 1)))))
"""


def test_concurrent_batched_solves_finish():
    environment = {name: value for name, value in os.environ.items() if name != "PJRT_NPROC"}
    # The limit only ends a deadlock.
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, timeout=300)
    assert float(done.stdout) == 24 * 16 * 32
