"""A function on its way to another process, with the settings under which it would have run here."""

import functools
import io
import os
import pickle
import random
import sys
import sysconfig
import threading
import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any, Generic, NamedTuple, TypeVar

import cloudpickle
import jax
import numpy as np

from jaxcausal.runtime import forks, source

Result = TypeVar("Result")

# Two computations in one process can deadlock XLA's CPU runtime, so an executor's threads take turns.
_turn = threading.Lock()


class Returned(NamedTuple, Generic[Result]):
    """What a call gave in another process."""

    value: Result
    warned: list[tuple[str, type[Warning], str, int]]  # each warning's text, category, file and line

    def opened(self) -> Result:
        """The value, once the warnings have been given here, under this process's filters."""
        for warning in self.warned:
            warnings.warn_explicit(*warning, registry=_shown)
        return self.value


_shown: dict[Any, Any] = {}


class Parcel(NamedTuple):
    """A pickled function. Installed code travels by name, and the user's own whole, with its current globals."""

    code: bytes
    path: tuple[str, ...]
    settings: tuple[tuple[str, Any], ...]
    sender: int

    @classmethod
    def of(cls, function: Callable[[Any], Any], settings: tuple[tuple[str, Any], ...]) -> "Parcel":
        """Pack the function with these settings of JAX. It raises whatever pickling does."""
        return cls(_pickled(function), tuple(map(os.path.abspath, sys.path)), settings, os.getpid())

    def __call__(self, argument: object) -> Returned[Any]:
        forks.check()
        with _turn, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default")
            if os.getpid() != self.sender:
                sys.path.extend(place for place in self.path if place not in sys.path)
                for name, value in self.settings:
                    if jax.config.values[name] != value:
                        jax.config.update(name, value)
            value = _unpickled(self.code)(argument)
        return Returned(value, [(str(each.message), each.category, each.filename, each.lineno) for each in caught])


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: object) -> object:
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            raise pickle.PicklingError("it holds a random generator, and every copy would draw the same numbers")
        return super().reducer_override(value)


def _own_modules() -> list[ModuleType]:
    """The imported modules that are not installed. Another machine may lack them, and a worker's may be out of date."""
    installed = tuple(os.path.join(place, "") for place in (sysconfig.get_path("stdlib"), *source.FOLDERS))
    known = cloudpickle.list_registry_pickle_by_value()
    return [
        module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType and module.__name__ == name and name not in known
        if (file := vars(module).get("__file__")) and file.endswith(".py") and not file.startswith(installed)
        if "site-packages" not in file and "dist-packages" not in file
    ]


def _pickled(function: Callable[[Any], Any]) -> bytes:
    modules, stream = _own_modules(), io.BytesIO()
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(stream).dump(function)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


@functools.lru_cache(64)
def _unpickled(code: bytes) -> Callable[[Any], Any]:
    """Once for all its calls, since each new copy of a user's function would be compiled anew."""
    return pickle.loads(code)
