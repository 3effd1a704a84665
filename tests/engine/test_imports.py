"""Reaching a model loads none of the libraries that are slow to import."""

import subprocess
import sys

HEAVY = {"blackjax", "optax", "matplotlib", "formulaic", "tqdm"}
HEAVY |= {f"scipy.{part}" for part in ("special", "linalg", "fft", "ndimage", "stats", "sparse", "interpolate")}


def test_heavy_libraries_load_on_first_use():
    code = "import sys, jaxcausal as jc; jc.Roy; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "jax" in loaded and not HEAVY & set(loaded)
