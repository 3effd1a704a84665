"""A config's values as plain JSON: recording them, hashing them into seeds, and comparing two configs."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any, Protocol, runtime_checkable

from jaxcausal.errors import SpecError
from jaxcausal.study.config.imports import name_of


@runtime_checkable
class ArrayLike(Protocol):
    """An array or a scalar of NumPy, JAX or pandas."""

    def tolist(self) -> object:
        """The same in Python's own types."""


@runtime_checkable
class Recordable(Protocol):
    """An object that knows its own JSON, as a prior does."""

    def to_json(self) -> object:
        """Its plain values."""


def plain(value: object, where: str) -> Any:
    """The value as JSON holds it. A function becomes its name."""
    if isinstance(value, Mapping):
        return {str(key): plain(part, f"{where}.{key}") for key, part in value.items()}
    if isinstance(value, ArrayLike):
        return plain(value.tolist(), where)
    if isinstance(value, list | tuple | range):
        return [plain(part, where) for part in value]
    if isinstance(value, Recordable):
        return plain(value.to_json(), where)
    if dataclasses.is_dataclass(value) and not callable(value):
        return [type(value).__name__, *plain(list(vars(value).values()), where)]  # a law of `jc.priors`
    if callable(value):
        return name_of(value)
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and not math.isnan(value)):
        return value
    raise SpecError(f"{where}={value!r} cannot be recorded. Give numbers, text, or lists and tables of them.")


def _canonical(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _canonical(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_canonical, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def digest(value: object) -> str:
    """A hash of JSON values that sees neither the order of keys nor the difference between 1 and 1.0."""
    return hashlib.sha256(json.dumps(_canonical(value), sort_keys=True).encode()).hexdigest()


def stream(*purpose: object) -> int:
    """The seed of one use of random numbers, from JSON values that name it."""
    return int(digest(purpose)[:15], 16)


def completed(config: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The config with the defaults of the keys that it lacks, in each of its tables."""
    tables = [key for key in config if isinstance(config[key], Mapping) and isinstance(defaults.get(key), Mapping)]
    lacking = {key: default for key, default in defaults.items() if key not in config}
    return {**config, **lacking, **{key: completed(config[key], defaults[key]) for key in tables}}


def differences(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """A phrase for each entry in which two configs differ."""
    for key in {**old, **new}:
        if key not in old or key not in new:
            yield f"{prefix}{key} was {'added' if key in new else 'removed'}"
        elif isinstance(old[key], Mapping) and isinstance(new[key], Mapping):
            yield from differences(old[key], new[key], f"{prefix}{key}.")
        elif old[key] != new[key]:
            yield f"{prefix}{key} was {old[key]!r} and is now {new[key]!r}"
