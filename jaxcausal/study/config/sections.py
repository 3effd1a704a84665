"""A study's config as plain JSON: reading it from TOML, checking its keys, and comparing two."""

import dataclasses
import hashlib
import json
import math
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxcausal.errors import SpecError, suggestion
from jaxcausal.study.config.imports import name_of

SECTIONS = ("study", "design", "estimators", "calibration", "run", "slurm")


def check_keys(where: str, given: Any, valid: Iterable[str]) -> None:
    """Refuse an unknown key, naming the nearest valid one."""
    if not isinstance(given, Mapping):
        raise SpecError(f"{where}={given!r} is not valid. Give a table of options, as under [{where}].")
    valid = list(valid)
    for key in given:
        if key not in valid:
            raise SpecError(f"[{where}] has no key {key!r}. {suggestion(key, valid)}")


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The sections of a config file."""
    try:
        with open(path, encoding="utf-8-sig") as file:
            sections = tomllib.loads(file.read())
    except OSError as error:
        raise SpecError(f"The config {path} cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise SpecError(f"The config {path} is not valid TOML: {error}.") from None
    for name, section in sections.items():
        if name not in SECTIONS:
            hint = suggestion(name, SECTIONS) if isinstance(section, dict) else "Put it under a heading, as [study]."
            raise SpecError(f"The config {path} has no section {name!r}. {hint}")
    calibrating = kind_of(sections) == "calibration"
    for name in ("design", "estimators"):
        if calibrating and name in sections:
            raise SpecError(f"The config {path} has both [calibration] and [{name}]. Give each its own file.")
        if not calibrating and name not in sections:
            raise SpecError(f"The config {path} lacks [{name}]. It needs [design] and an [estimators.NAME].")
    return sections


def kind_of(config: Mapping[str, Any]) -> str:
    """What the sections of a config describe: a "study" or a "calibration"."""
    return "calibration" if "calibration" in config else "study"


def plain(value: Any, where: str) -> Any:
    """The value as JSON holds it. A function becomes its name."""
    if isinstance(value, Mapping):
        return {str(key): plain(part, f"{where}.{key}") for key, part in value.items()}
    if isinstance(value, np.generic) or hasattr(value, "tolist"):
        return plain(value.tolist(), where)
    if isinstance(value, list | tuple | range):
        return [plain(part, where) for part in value]
    if hasattr(value, "to_json"):
        return plain(value.to_json(), where)
    if dataclasses.is_dataclass(value) and not callable(value):
        return [type(value).__name__, *plain(list(vars(value).values()), where)]  # a law of `jc.priors`
    if callable(value):
        return name_of(value)
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and not math.isnan(value)):
        return value
    raise SpecError(f"{where}={value!r} cannot be recorded. Give numbers, text, or lists and tables of them.")


def _canonical(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _canonical(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_canonical, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def digest(value: Any) -> str:
    """A hash of JSON values that sees neither the order of keys nor the difference between 1 and 1.0."""
    return hashlib.sha256(json.dumps(_canonical(value), sort_keys=True).encode()).hexdigest()


def stream(*purpose: Any) -> int:
    """The seed of one use of random numbers, from JSON values that name it."""
    return int(digest(purpose)[:15], 16)


def differences(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """A phrase for each entry in which two configs differ."""
    for key in {**old, **new}:
        if key not in old or key not in new:
            yield f"{prefix}{key} was {'added' if key in new else 'removed'}"
        elif isinstance(old[key], Mapping) and isinstance(new[key], Mapping):
            yield from differences(old[key], new[key], f"{prefix}{key}.")
        elif old[key] != new[key]:
            yield f"{prefix}{key} was {old[key]!r} and is now {new[key]!r}"
