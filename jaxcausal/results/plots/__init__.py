"""`result.plot`: the plots that every model has, and those that its own class adds."""

import functools
from collections.abc import Callable
from typing import Any

from jaxcausal.results.extensions import added_method, added_names
from jaxcausal.results.plots import chains, effects, predictive, surface

_SHARED: dict[str, Callable[..., Any]] = {
    "effects": effects.effects,
    "parameters": effects.parameters,
    "mte": effects.mte,
    "propensity": effects.propensity,
    "surface": surface.surface,
    "predictive": predictive.predictive,
    "trace": chains.trace,
    "autocorrelation": chains.autocorrelation,
}


class Plots:
    """A result's plots. One that does not apply to the fit raises a `SpecError` that says why."""

    def __init__(self, result: Any) -> None:
        self._result = result

    def __dir__(self) -> list[str]:
        return list(dict.fromkeys([*_SHARED, *added_names(self._result.model, "plot_")]))

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in _SHARED or hasattr(self._result.model, f"plot_{name}"):
            return added_method(self, self._result, "plot_", name)
        bound = functools.partial(_SHARED[name], self._result)
        bound.__doc__ = _SHARED[name].__doc__
        return bound

    def __call__(self, **options: Any) -> Any:
        """The same as `plot.effects()`."""
        return self.effects(**options)

    def __repr__(self) -> str:
        return f"Plots: {', '.join(f'{name}()' for name in dir(self))}"
