"""Data sets for the clustered model's benchmarks."""

from typing import Any

import jax
import pandas as pd

import jaxcausal as jc
from jaxcausal.runtime.batches import float64
from jaxcausal.study.designs.clustered import clustered


def simulated(seed: int = 0, **keys: Any) -> tuple[pd.DataFrame, pd.Series]:
    """One replicate of the built-in design, by default of the paper's size, and its true effects."""
    with float64():
        columns, truth = jax.device_get(jax.jit(lambda key: clustered(key, **keys)[:2])(jax.random.key(seed)))
    return pd.DataFrame(columns), pd.Series(truth, dtype=float)


def model(**options: Any) -> jc.ClusteredRoy:
    """The model that generated them."""
    return jc.ClusteredRoy("y ~ x1 + x2", "d ~ x1 + x2 + z", cluster="group", **options)
