"""Simulating a model at parameter values that the user names."""

from collections.abc import Mapping
from typing import TypeAlias

import jax
import numpy as np
import pandas as pd

from jaxcausal.errors import SpecError, check_count, check_number, suggestion
from jaxcausal.results.result import Result
from jaxcausal.runtime.batches import float64, keys_for, pad, stack
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.core.block import Range
from jaxcausal_kernels.core.protocol import Model

Parameters: TypeAlias = Result | Mapping[str, float] | pd.Series
"""A result, whose estimates are used, or a value for each parameter's name."""


def given_names(parameters: Parameters) -> list[str]:
    """The names that were given values. A result gives none."""
    return [str(name) for name in dict(parameters)] if isinstance(parameters, Mapping | pd.Series) else []


def parameter_vector(parameters: Parameters, ranges: Mapping[str, Range]) -> np.ndarray:
    """The reported vector, from a result's estimates or from a value for each name."""
    if isinstance(parameters, Result):
        parameters = parameters.summary()["estimate"]
    if not isinstance(parameters, Mapping | pd.Series):
        raise SpecError(f"parameters= needs a result, or a dict with a value for each of: {', '.join(ranges)}.")
    given = dict(parameters)
    for name in given:
        if name not in ranges:
            raise SpecError(f"The model has no parameter {name!r}. {suggestion(name, ranges)}")
    if absent := [name for name in ranges if name not in given]:
        raise SpecError(f"parameters= lacks {', '.join(absent)}. Give every parameter a value.")
    return np.array([check_number(name, given[name], *span) for name, span in ranges.items()])


def simulate_rows(
    kernel: Model, values: np.ndarray, arrays: Mapping[str, np.ndarray], seed: int
) -> dict[str, np.ndarray]:
    """The kernel's simulated rows, on the host and without padding."""
    with float64():
        keys = keys_for(check_count("seed", seed, 0), np.arange(1))
        rows = jax.device_get(batched(type(kernel).simulate, kernel)(keys, *stack([(values, pad(arrays))])))
    return {name: array[0, : len(arrays["weight"])] for name, array in rows.items()}
