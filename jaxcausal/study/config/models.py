"""Models, priors and estimators, to and from the options by which a config names them."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any, TypeGuard

from jaxcausal import priors
from jaxcausal.errors import SpecError, check_choice
from jaxcausal.models import catalogue
from jaxcausal.models.common.base import Model
from jaxcausal.study.config.imports import import_named, name_of
from jaxcausal.study.config.sections import check_keys


def _is_model(found: object) -> TypeGuard[type[Model]]:
    return inspect.isclass(found) and issubclass(found, Model)


def model_class(name: object, folder: str | None) -> type[Model]:
    """The model `jc.NAME`, or a user's own."""
    if not callable(name) and ":" not in str(name):
        return catalogue.model_class(str(name))
    found = import_named(name, "model", folder)
    if not _is_model(found):
        raise SpecError(f"model={name!r} is no model class. Give a function of a data frame as function= instead.")
    return found


def _class_name(model: type) -> str:
    public = model.__name__ in catalogue.model_names() and catalogue.model_class(model.__name__) is model
    return model.__name__ if public else name_of(model)


def as_options(given: object, label: str) -> dict[str, Any]:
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
    model = given.get("model")
    if isinstance(model, Model):
        prior = {"prior": model.prior} if model.samplers else {}
        return {**model.options(), **prior, **given, "model": type(model)}
    return dict(given)


def recorded(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with a model's class under its public name."""
    return {**options, "model": _class_name(options["model"])} if _is_model(options.get("model")) else dict(options)


def constructor_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults of a model that was given whole. A folder begun before the model gained an option lacks that one."""
    if not _is_model(kind := options.get("model")):
        return {}
    parameters = inspect.signature(kind).parameters
    if not parameters.keys() <= options.keys():
        return {}
    return {name: each.default for name, each in parameters.items() if each.default is not each.empty}


def read_prior(given: Any) -> Any:
    """A prior from a config: the name of one in `jc.priors`, laws such as ["Normal", 0, 1] by name, or its JSON."""
    if isinstance(given, str):
        given = {"name": given}
    if not isinstance(given, Mapping):
        return given
    if "name" in given:
        makers = [name for name in priors.__all__ if name.islower() and name not in ("split", "training_sample")]
        check_choice("prior", given["name"], makers)
        maker, options = vars(priors)[given["name"]], {k: v for k, v in given.items() if k != "name"}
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
