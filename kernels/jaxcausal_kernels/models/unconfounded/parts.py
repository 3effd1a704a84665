"""How the three equations lie within one model.

Alone, every equation has the same names for its blocks and arrays, so that the two arms can run as one batch. Within
the model those names get a prefix, such as "[1].", which is also how a frozen prior stores its scaling.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import Block, Law
from jaxcausal_kernels.core.layout import NOTHING, Choice, Layout, Prior
from jaxcausal_kernels.models.unconfounded.equation import Equation, Sample
from jaxcausal_kernels.priors.coefficients import NamedCoefficients

LABELS, DESIGNS, RESPONSES = ("treatment", "outcome0", "outcome1"), ("w", "x0", "x1"), ("d", "y", "y")

T = TypeVar("T")


def own(k: int, entries: Mapping[str, T]) -> dict[str, T]:
    """Return the entries of equation k, without their prefix."""
    return {name.removeprefix(f"[{k}]."): each for name, each in entries.items() if name.startswith(f"[{k}].")}


def prefixed(k: int, entries: Mapping[str, T]) -> dict[str, T]:
    """Return the entries of equation k as the model names them."""
    return {f"[{k}].{name}": each for name, each in entries.items()}


def split_arrays(arrays: Mapping[str, Array]) -> list[Arrays]:
    """Return each equation's part of a scaling, of the data or of the values."""
    return [Arrays(own(k, arrays)) for k in range(3)]


def samples_of(data: Arrays) -> list[Sample]:
    """Return the rows that each equation explains."""
    weights = data.weight, data.weight * (1 - data.d), data.weight * data.d
    return [Sample(part.x, part.y, weight) for part, weight in zip(split_arrays(data), weights, strict=True)]


@jax.tree_util.register_pytree_with_keys_class
class Stored(Arrays):
    """Arrays whose names are their whole paths in a saved file."""

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Array]], tuple[str, ...]]:
        names = tuple(sorted(self))
        return [(name, self[name]) for name in names], names


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Within(Law):
    """The prior of equation k, as one of the model's laws."""

    k: int = field(metadata={"static": True})
    equation: Equation = field(metadata={"static": True})
    prior: Prior

    def resolved(self, scaling: Arrays) -> "Within":
        return Within(self.k, self.equation, self.equation.prior(self.prior.laws, Arrays(own(self.k, scaling))))

    def as_data(self) -> "Within":
        return Within(
            self.k, self.equation, Prior({name: law.as_data() for name, law in self.prior.laws.items()}, NOTHING)
        )

    def log_prob(self, values: Arrays) -> Array:
        return self.prior.log_prob(Arrays(own(self.k, values)))

    def draw(self, keys: Mapping[str, Array]) -> dict[str, Array]:
        drawn = (pair for law in self.prior.laws.values() for pair in law.draw(own(self.k, keys)).items())
        return prefixed(self.k, dict(drawn))


def split_prior(laws: Mapping[str, Law]) -> list[Prior]:
    """Return each equation's part of the model's laws."""
    return [Prior(dict(laws), NOTHING).law(label, Within).prior for label in LABELS]


@dataclass(frozen=True)
class Part(Layout):
    """Equation k as users name it. Its prior is chosen apart from the others', and needs its splines' `knots`."""

    k: int
    equation: Equation
    knots: Sequence[np.ndarray] = ()

    @property
    def blocks(self) -> Sequence[Block]:
        return self.equation.named(f"[{self.k}].", LABELS[self.k], DESIGNS[self.k])

    def choice(self, named: NamedCoefficients | None = None, given: Mapping[str, Mapping[int, Any]] = {}) -> Choice:
        laws = self.equation.choice(named, own(self.k, given), self.knots)
        return {LABELS[self.k]: Within(self.k, self.equation, Prior(laws, NOTHING))}
