"""Arrays by name. A model's data, its scaling and its parameters' values all have this one type."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
from jax import Array

Rows = dict[str, Array]
"""A data set in the user's units, with the rows on the first axis. `weight` is 0 on rows that only pad it."""


@jax.tree_util.register_pytree_with_keys_class
class Arrays(Mapping[str, Array]):
    """An immutable mapping from names to arrays. It is a pytree, and its entries are also its attributes.

    Parameters
    ----------
    arrays, **more
        The entries, as `dict` takes them.

    Examples
    --------
    >>> from jaxcausal.kernels import Arrays
    >>> values = Arrays(sigma=2.0, rho=0.5)
    >>> values.sigma, values.replace(rho=0.0)["rho"]
    (2.0, 0.0)
    """

    __slots__ = ("_arrays",)

    def __init__(self, arrays: Mapping[str, Any] | Iterable[tuple[str, Any]] = (), /, **more: Any) -> None:
        self._arrays: dict[str, Array] = dict(arrays, **more)

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name]

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or name not in self._arrays:
            raise AttributeError(f"There is no array named {name!r}.")
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __or__(self, other: Mapping[str, Any]) -> "Arrays":
        return Arrays({**self._arrays, **other})

    def replace(self, **arrays: Any) -> "Arrays":
        """Return a copy with these entries set."""
        return self | arrays

    def without(self, name: str) -> "Arrays":
        """Return a copy that lacks this entry."""
        return Arrays({key: array for key, array in self._arrays.items() if key != name})

    def __repr__(self) -> str:
        return f"Arrays({self._arrays!r})"

    def tree_flatten_with_keys(self) -> tuple[list[tuple[jax.tree_util.GetAttrKey, Array]], tuple[str, ...]]:
        # A frozen prior stores its scaling by these paths, such as ".treatment".
        names = tuple(sorted(self._arrays))
        return [(jax.tree_util.GetAttrKey(name), self._arrays[name]) for name in names], names

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], arrays: Iterable[Array]) -> "Arrays":
        return cls(zip(names, arrays, strict=True))
