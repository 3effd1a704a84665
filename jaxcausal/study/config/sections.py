"""Reading the sections of a config from TOML, and checking their keys."""

import os
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from jaxcausal.errors import SpecError, suggestion

SECTIONS = ("study", "design", "estimators", "calibration", "run", "slurm")


def check_keys(where: str, given: object, valid: Iterable[str]) -> None:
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
