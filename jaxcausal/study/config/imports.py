"""Users' functions, to and from the names by which configs know them."""

import contextlib
import functools
import hashlib
import importlib
import inspect
import os
import sys
from collections.abc import Callable
from typing import Any

from jaxcausal.errors import SpecError


def import_named(name: object, option: str, folder: str | None = None) -> Callable[..., Any]:
    """The object "package.module:name". The module may also lie in `folder` or the working directory."""
    if callable(name):
        return name
    module, _, path = str(name).partition(":")
    if not module or not path or module.startswith("."):
        raise SpecError(f'{option}={name!r} names no function. Write it as "package.module:function".')
    sys.path.extend(place for place in (folder, os.getcwd()) if place and place not in sys.path)
    importlib.invalidate_caches()
    try:
        found: Any = functools.reduce(getattr, path.split("."), importlib.import_module(module))
    except Exception as error:
        raise SpecError(
            f"{option}={name!r} cannot be imported ({type(error).__name__}: {error}). Check the name, and "
            "install the module or put it beside the config."
        ) from error
    if not callable(found):
        raise SpecError(f"{option}={name!r} is a {type(found).__name__}. Name a function.")
    return found


def name_of(function: Callable[..., Any]) -> str:
    """The name under which a config records the function."""
    if isinstance(function, functools.partial):
        given = [*map(repr, function.args), *(f"{key}={value!r}" for key, value in function.keywords.items())]
        return f"{name_of(function.func)}({', '.join(given)})"
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"


def source_version(function: Callable[..., Any]) -> str:
    """A digest of the function's own source, so that a resumed run can say that it was edited."""
    with contextlib.suppress(OSError, TypeError):
        return hashlib.sha256(inspect.getsource(function).encode()).hexdigest()[:12]
    return "unknown"
