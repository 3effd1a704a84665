"""A numeric outcome with two values is fitted as 0 and 1, and reported in its own units.

`design.labels["units"]` holds the two values, the smaller first. A design without it reports probabilities.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jax import Array

from jaxcausal.data import binary
from jaxcausal.data.columns import Label
from jaxcausal.data.design import Design
from jaxcausal.results.estimand import Estimand
from jaxcausal_kernels.core.block import REAL


def two_valued(column: pd.Series) -> tuple[np.ndarray, dict[str, list[Label]]]:
    """The outcome as 0.0 and 1.0, and its entries of the design's labels. Of two numbers, the larger is 1."""
    numbers = column.dtype.kind in "iuf"
    y, levels = binary(column, column.max() if numbers else None)
    return y, {"outcome": list(levels)} | ({"units": list(levels)} if numbers and levels != (0, 1) else {})


def outcome_step(design: Design) -> float:
    """What a change of 1 in the fitted outcome is in the user's units."""
    low, high = design.labels.get("units", (0, 1))
    return high - low


def outcome_values(design: Design, y: np.ndarray) -> np.ndarray:
    """Outcomes that are coded as in the fit, in the user's units."""
    return np.array(design.labels["units"])[y.astype(int)] if "units" in design.labels else y


def outcome_phrase(name: str, design: Design) -> str:
    """For a heading, what the effects on a two-valued outcome are effects on."""
    low, high = design.labels["outcome"]
    return f"{name} ({low!r} or {high!r})" if "units" in design.labels else f"Pr({name} = {high!r})"


@dataclass(frozen=True)
class _Affine:
    """An estimand's function, with a scale and a shift for each entry as two last arguments."""

    function: Callable[..., Array]

    def __call__(self, kernel: object, parameters: Array, *arguments: Array) -> Array:
        *own, scale, shift = arguments
        return (self.function(kernel, parameters, *own).T * scale + shift).T


def in_units(estimand: Estimand, design: Design, effects: Sequence[bool], means: Sequence[bool] = ()) -> Estimand:
    """The estimand in the outcome's units. The masks say which entries are effects, and which are mean outcomes."""
    if "units" not in design.labels:
        return estimand
    is_mean = np.array(means or [False] * len(effects))
    scale = np.where(is_mean | effects, float(outcome_step(design)), 1.0)
    shift = np.where(is_mean, float(design.labels["units"][0]), 0.0)
    spans = zip(estimand.ranges or [REAL] * len(effects), scale, shift, strict=True)
    ranges = [(low * times + plus, high * times + plus) for (low, high), times, plus in spans]
    arguments = (*estimand.arguments, scale, shift)
    return estimand._replace(function=_Affine(estimand.function), arguments=arguments, ranges=ranges)
