"""From an estimator's options to the object that fits a cell's replicates."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import jaxcausal
from jaxcausal import priors
from jaxcausal.errors import SpecError, check_choice, suggestion
from jaxcausal.models import catalogue
from jaxcausal.models.base import Model
from jaxcausal.study.config.imports import import_named, name_of
from jaxcausal.study.config.sections import check_keys
from jaxcausal.study.running.batched import Batched
from jaxcausal.study.running.cells import Cell
from jaxcausal.study.running.looped import Looped

Fitter = Batched | Looped

_OWN = ("model", "method", "effects", "keep_draws", "on_device")
_SUPPLIED = ("self", "data", "method", "seed", "progress")


def _is_model(found: Any) -> bool:
    return inspect.isclass(found) and issubclass(found, Model)


def model_class(name: Any, folder: str | None) -> type[Model]:
    """The model `jc.NAME`, or a user's own."""
    if not callable(name) and ":" not in str(name):
        return catalogue.model_class(name)
    found: Any = import_named(name, "model", folder)
    if not _is_model(found):
        raise SpecError(f"model={name!r} is no model class. Give a function of a data frame as function= instead.")
    return found


def _class_name(model: type) -> str:
    return model.__name__ if getattr(jaxcausal, model.__name__, None) is model else name_of(model)


def as_options(given: Any, label: str) -> dict[str, Any]:
    """An estimator as a table of options, however it was given."""
    if isinstance(given, Model) or _is_model(given):
        given = {"model": given}
    elif callable(given) or (isinstance(given, str) and ":" in given):
        given = {"function": given}
    if not isinstance(given, Mapping):
        raise SpecError(
            f"The estimator {label!r} is {given!r}. Give a function, or options such as "
            '{"model": "Roy", "method": "ml"}; in a config, under [estimators.NAME].'
        )
    model: Any = given.get("model")
    if isinstance(model, Model):
        return {**model.options(), "prior": model.prior, **given, "model": type(model)}
    return dict(given)


def recorded(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with a model's class under its public name."""
    return {**options, "model": _class_name(options["model"])} if _is_model(options.get("model")) else dict(options)


def read_prior(given: Any) -> Any:
    """A prior from a config: the name of one in `jc.priors`, laws such as ["Normal", 0, 1] by name, or its JSON."""
    if isinstance(given, str):
        given = {"name": given}
    if not isinstance(given, Mapping):
        return given
    if "name" in given:
        makers = [name for name in priors.__all__ if name.islower() and name not in ("split", "training_sample")]
        check_choice("prior", given["name"], makers)
        maker, options = getattr(priors, given["name"]), {k: v for k, v in given.items() if k != "name"}
        check_keys("prior", options, inspect.signature(maker).parameters)
        laws = read_prior({"parameters": {k: v for k, v in options.items() if isinstance(v, list)}}).parameters
        return maker(**{**options, **laws})
    fields = {key: value for key, value in given.items() if key in inspect.signature(priors.Prior).parameters}
    laws = {key: value for key, value in given.items() if key not in fields} | dict(fields.pop("parameters", {}))
    written = {key: law for key, law in laws.items() if isinstance(law, list | tuple) and law}
    prior = priors.Prior.from_json({**fields, "parameters": written})
    return dataclasses.replace(prior, parameters={**laws, **prior.parameters})


def built(kind: type[Model], options: Mapping[str, Any], where: str) -> Model:
    """The model with those of the options that its constructor takes."""
    constructor = inspect.signature(kind).parameters
    for name, parameter in constructor.items():
        if parameter.default is parameter.empty and name not in options:
            raise SpecError(f"There is no default for {name}. Give {name}= among the options of [{where}].")
    return kind(**{k: read_prior(v) if k == "prior" else v for k, v in options.items() if k in constructor})


def _function(label: str, options: Mapping[str, Any], folder: str | None) -> Callable[..., Any]:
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


def _public_call(model: Model, method: str, call: Mapping[str, Any], frame: Any, seed: int) -> Any:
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
    method = options.get("method", "sample")
    check_choice("method", method, ["sample", *kind.methods])
    entry = "sample" if method == "sample" else "fit"
    constructor = inspect.signature(kind).parameters
    shared, taken = _named(getattr(Model, entry)), _named(getattr(kind, entry))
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
    if call.get("cov") == "bootstrap" or len(common) < len(call):
        if keep:
            raise SpecError(f"keep_draws does not go with {list(call)}. Replay a replicate and sample it instead.")
        return Looped(label, functools.partial(_public_call, model, method, call), estimands, level, effects, batched)
    return batched
