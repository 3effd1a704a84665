"""From an estimator's options to the object that fits a cell's replicates."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from jaxcausal.errors import SpecError, check_choice, suggestion
from jaxcausal.models.common.base import Model
from jaxcausal.results.result import Result
from jaxcausal.study.config.imports import import_named, name_of
from jaxcausal.study.config.models import built, model_class
from jaxcausal.study.config.sections import check_keys
from jaxcausal.study.running.batched import Batched
from jaxcausal.study.running.cells import Cell
from jaxcausal.study.running.looped import Looped

Fitter = Batched | Looped

_OWN = ("model", "method", "effects", "keep_draws", "on_device")
_SUPPLIED = ("self", "data", "method", "seed", "workers", "progress")


def _function(label: str, options: Mapping[str, Any], folder: str | None) -> Callable[[pd.DataFrame, int], object]:
    """The user's function as one of a frame and a seed."""
    function = import_named(options["function"], "function", folder)
    signature = inspect.signature(function)
    extras = {key: value for key, value in options.items() if key != "function"}
    if not any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
        check_keys(f"estimators.{label}", extras, ["function", *list(signature.parameters)[1:]])
    seeded = "seed" in signature.parameters and "seed" not in extras
    try:
        signature.bind(None, **extras, **{"seed": 0} if seeded else {})
    except TypeError as error:
        raise SpecError(f"{name_of(function)} cannot be called on a data frame: {error}.") from None
    return lambda frame, seed: function(frame, **extras, **{"seed": seed} if seeded else {})


def _named(method: Callable[..., Any]) -> list[str]:
    """The options of `sample` or `fit` that an estimator may set."""
    parameters = inspect.signature(method).parameters.values()
    named = (each.name for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL))
    return [name for name in named if name not in _SUPPLIED]


def _public_call(model: Model, method: str, call: Mapping[str, Any], frame: pd.DataFrame, seed: int) -> Result:
    if method == "sample":
        return model.sample(frame, seed=seed, progress=False, **call)
    return model.fit(frame, method, seed=seed, progress=False, **call)


def fitter(
    label: str, options: Mapping[str, Any], cell: Cell, estimands: tuple[str, ...], level: float, folder: str | None
) -> Fitter:
    """Check one estimator's options against one cell. Nothing is compiled."""
    if "function" in options:
        return Looped(label, _function(label, options, folder), estimands, level)
    where, defaults = f"estimators.{label}", cell.outline.defaults
    if "model" not in options and "model" not in defaults:
        raise SpecError(
            f'Its keys are {list(options)}, and the design names no model. Add model="Roy", or another, '
            'or function="package.module:name".'
        )
    kind = model_class(options.get("model", defaults.get("model")), folder)
    method = options.get("method", "sample" if kind.samplers else kind.methods[0])
    check_choice("method", method, ["sample", *kind.methods])
    constructor = inspect.signature(kind).parameters
    shared, taken = (_named(owner.sample if method == "sample" else owner.fit) for owner in (Model, kind))
    check_keys(where, options, [*_OWN, "function", *constructor, *shared, *taken])

    offered = {**defaults, **defaults.get(kind.__name__, {})}
    options = {**{key: value for key, value in offered.items() if key in (*constructor, "effects")}, **options}
    model = built(kind, options, where)
    for name in model.variables():
        if name not in cell.outline.columns:
            raise SpecError(f"The design has no column {name!r} at {cell}. {suggestion(name, cell.outline.columns)}")

    call = {key: value for key, value in options.items() if key in (*shared, *taken) and key not in constructor}
    effects, keep, on_device = (
        options.get("effects", {}),
        options.get("keep_draws", False),
        options.get("on_device", True),
    )
    check_keys(f"{where}.effects", effects, list(inspect.signature(model.effects).parameters)[1:])
    check_choice("keep_draws", keep, [False, True] if method == "sample" else [False])
    check_choice("on_device", on_device, [False, True])
    common = {key: value for key, value in call.items() if key in shared}
    batched = Batched(model, method, common, effects, estimands, level, keep, on_device)
    # A bootstrap already fills the device with its resamples. Options that a model adds are for its own call.
    # A `fit` with options of its own may also make its own checks of a sandwich, as ClusteredRoy's does.
    own_sandwich = call.get("cov") == "robust" and not set(taken) <= set(shared)
    if call.get("cov") == "bootstrap" or len(common) < len(call) or own_sandwich:
        if keep:
            raise SpecError(f"keep_draws does not go with {list(call)}. Replay a replicate and sample it instead.")
        return Looped(label, functools.partial(_public_call, model, method, call), estimands, level, effects, batched)
    return batched
