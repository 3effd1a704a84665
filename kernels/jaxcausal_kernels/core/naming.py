"""Descriptions of static values that are the same in every process, so that a program can be found again.

Code is described by its name alone. That identifies it only inside our own two packages, whose source the store hashes.
"""

import contextlib
import dataclasses
import enum
import functools
import io
import operator
import pickle
import sys
import types
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

PACKAGES = ("jaxcausal", "jaxcausal_kernels")
_RECORDS = (*PACKAGES, "blackjax", "optax")  # whose named tuples hold the states of our samplers and searches
_PLAIN = (types.NoneType, types.EllipsisType, bool, int, float, complex, str, bytes, range)


class ForeignError(Exception):
    """A value holds code from outside jaxcausal, or may do so, as a closure may."""


def _name(code: Any, packages: tuple[str, ...] = PACKAGES) -> str:
    """The path by which a class or a function is imported."""
    try:
        module, name = code.__module__, code.__qualname__
        if module.partition(".")[0] in packages:
            found = operator.attrgetter(name)(sys.modules[module])
            if found is code or found.__wrapped__ is code:
                return f"{module}:{name}" if found is code else f"{module}:{name}.__wrapped__"
    except (AttributeError, KeyError):
        pass
    raise ForeignError(code)


def _call(name: str, *parts: object) -> str:
    return f"{name}({','.join(map(describe, parts))})"


def describe(value: Any) -> str:
    """A text that differs for values that may trace differently. Raises `ForeignError` if there is none."""
    kind = type(value)
    if kind in _PLAIN:
        return repr(value)
    if kind in (tuple, list):
        return _call(kind.__name__, *value)
    if kind in (dict, types.MappingProxyType):
        return _call("dict", *value.items())
    if kind is frozenset:
        return _call("frozenset", *sorted(map(describe, value)))
    if kind is slice:
        return _call("slice", value.start, value.stop, value.step)
    if kind is functools.partial:
        return _call("partial", value.func, value.args, value.keywords)
    if kind is types.MethodType:
        return _call("method", value.__func__, value.__self__)
    if isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return _call("array", value.dtype, value.shape, value.tobytes())
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _structure(value)
    if isinstance(value, enum.Enum):
        return _call(_name(kind), value.name)
    if isinstance(value, tuple):
        return _call(_name(kind), *value)
    if dataclasses.is_dataclass(kind):
        return _call(_name(kind), *(getattr(value, field.name) for field in dataclasses.fields(kind)))
    if isinstance(value, Mapping):
        return _call(_name(kind), *value.items())
    return _name(value)


def _structure(tree: jax.tree_util.PyTreeDef) -> str:
    if (node := tree.node_data()) is None:
        return "*"
    kind, static = node
    name = kind.__name__ if kind in (tuple, list, dict, types.NoneType) else _name(kind, _RECORDS)
    return _call(name, static, *tree.children())


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # Pickle would otherwise try to copy a function that JAX has wrapped.
        with contextlib.suppress(ForeignError):
            if callable(value) and _name(value):
                return value.__qualname__
        return NotImplemented


def pickled(value: Any) -> bytes:
    """As `pickle.dumps`, with all of our functions by name."""
    with io.BytesIO() as file:
        _Pickler(file).dump(value)
        return file.getvalue()
