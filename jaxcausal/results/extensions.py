"""How a model adds methods and plots to its results.

A model's method `result_shares(self, result, ...)` becomes `result.shares(...)`, and its method
`plot_shares(self, result, ...)` becomes `result.plot.shares(...)`.
"""

import functools
from collections.abc import Callable
from typing import Any

from jaxcausal.errors import suggestion


def added_names(model: Any, prefix: str) -> list[str]:
    return [name.removeprefix(prefix) for name in dir(model) if name.startswith(prefix)]


def added_method(owner: Any, result: Any, prefix: str, name: str) -> Callable[..., Any]:
    """The model's method bound to `result`, for the `__getattr__` of `owner`."""
    method = getattr(result.model, prefix + name, None)
    if method is None:
        hint = suggestion(name, (other for other in dir(owner) if not other.startswith("_")))
        raise AttributeError(f"{type(owner).__name__} of {type(result.model).__name__} has no {name!r}. {hint}")
    bound = functools.partial(method, result)
    bound.__doc__ = method.__doc__
    return bound
