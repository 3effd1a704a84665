"""A child that would hang says so, and one that was forked in time works."""

import subprocess
import sys

SCRIPT = """
import multiprocessing
import numpy as np
from jaxcausal.kernels import diagnose
from jaxcausal.runtime.batches import float64

def work():
    with float64():
        return diagnose(np.random.default_rng(0).normal(size=(4, 1000, 1))).r_hat.round().item()

def in_child():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(work).get(240)  # the limit only ends a deadlock
        except RuntimeError as error:
            return error

print(in_child(), work(), in_child(), work(), sep="\\n")
"""


def test_a_fork_after_a_computation_is_refused():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    early, parent, late, again = done.stdout.splitlines()
    assert early == parent == again == "1.0"
    assert 'get_context("spawn")' in late
