"""Designs: functions that draw one data set with its truth. The module NAME here defines the design NAME.

A design's first argument is a JAX `key`; it is then traced, and runs on the device for many replicates
at once. One whose first argument is called `rng` gets a NumPy generator instead, and runs in a loop.
The other arguments are the design's keys. They arrive as plain Python values, so a design can check
them and branch on them; it raises `SpecError` for a bad one.
"""

import importlib
import pkgutil
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from jaxcausal.errors import check_choice


class Replicate(NamedTuple):
    """What a design returns. A plain tuple of the first two or three fields will do.

    Attributes
    ----------
    columns
        Equally long vectors by name. A NumPy design may give a data frame, with text and gaps.
    truth
        Each estimand's value in this replicate, under the name that `effects()` or `summary()` gives it.
    defaults
        Estimator options that belong to the design: `model`, the formulas, a `cluster` or `assignment`
        column, `effects`. Each model takes those that it has. Options under a model's name are its alone.
    parameters
        More true values, which the table shows only if the study's `estimands` names them.
    """

    columns: Any
    truth: Mapping[str, Any]
    defaults: Mapping[str, Any] = MappingProxyType({})
    parameters: Mapping[str, Any] = MappingProxyType({})


DesignFunction = Callable[..., Replicate | tuple[Any, ...]]
"""A design. It takes a key or a generator, and then the values of its keys by name."""


def built_in(name: str) -> Callable[..., Replicate]:
    """The design of that name."""
    check_choice("design.name", name, [each.name for each in pkgutil.iter_modules(__path__) if each.name[0] != "_"])
    return vars(importlib.import_module(f"{__name__}.{name}"))[name]
