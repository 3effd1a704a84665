"""Values that carry their first and second derivatives in a few variables.

Differentiating a long elementwise formula twice with JAX makes a division for each step and each direction, and XLA
compiles a loop for each division. Here each function of one argument states its own two derivatives, and the rest is
sums and products. That compiles several times faster, and `differentiable` hands the result back to JAX.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array

from jaxcausal_kernels.special.elementary import stored

Number = Array | float
Terms = dict[tuple[int, ...], Number]
"""Derivatives, by the sorted numbers of their variables. One that is absent is 0."""


def _collected(terms: Iterable[tuple[tuple[int, ...], Number]]) -> Terms:
    found: Terms = {}
    for key, term in terms:
        found[key] = found[key] + term if key in found else term
    return found


def _times(first: Number, second: Number) -> Number:
    return second if isinstance(first, float) and first == 1 else first * second


@dataclass(frozen=True)
class Jet:
    """A value and its derivatives. It may be added to, and multiplied by, jets and constants on its right."""

    value: Array
    terms: Terms = field(default_factory=dict)

    @staticmethod
    def of(x: "Jet | Number") -> "Jet":
        """Return a jet as it is, and a constant as a jet."""
        return x if isinstance(x, Jet) else Jet(jnp.asarray(x))

    @property
    def _first(self) -> list[tuple[int, Number]]:
        return sorted(((key[0], term) for key, term in self.terms.items() if len(key) == 1), key=lambda pair: pair[0])

    def _scaled(self, factor: Number) -> list[tuple[tuple[int, ...], Number]]:
        return [(key, _times(term, factor)) for key, term in self.terms.items()]

    def __add__(self, other: "Jet | Number") -> "Jet":
        other = Jet.of(other)
        return Jet(self.value + other.value, _collected([*self.terms.items(), *other.terms.items()]))

    def __neg__(self) -> "Jet":
        return Jet(-self.value, {key: -term for key, term in self.terms.items()})

    def __sub__(self, other: "Jet | Number") -> "Jet":
        return self + -other

    def __mul__(self, other: "Jet | Number") -> "Jet":
        other = Jet.of(other)
        pairs = itertools.product(self._first, other._first)
        crossed = [((min(i, j), max(i, j)), _times(1.0 + (i == j), _times(x, y))) for (i, x), (j, y) in pairs]
        terms = _collected([*self._scaled(other.value), *other._scaled(self.value), *crossed])
        return Jet(self.value * other.value, terms)

    def through(self, value: Array, first: Number, second: Number) -> "Jet":
        """Return a function of this jet, from the function's value and its two derivatives there."""
        pairs = itertools.combinations_with_replacement(self._first, 2)
        squared = [((i, j), _times(x, _times(y, second))) for (i, x), (j, y) in pairs]
        return Jet(value, _collected([*self._scaled(first), *squared]))

    def exp(self) -> "Jet":
        """Return its exponential."""
        return self.through(*[jnp.exp(self.value)] * 3)

    def stored(self) -> "Jet":
        """Return it with its first derivatives kept in memory, which spares each later formula from repeating them."""
        kept: Terms = {(i,): stored(jnp.asarray(term)) for i, term in self._first}
        return Jet(self.value, self.terms | kept)


def where(condition: Array, first: Jet | Number, second: Jet | Number) -> Jet:
    """Choose between two jets. What is not chosen may be NaN."""
    one, other = Jet.of(first), Jet.of(second)
    keys = sorted({*one.terms, *other.terms})
    terms: Terms = {key: jnp.where(condition, one.terms.get(key, 0.0), other.terms.get(key, 0.0)) for key in keys}
    return Jet(jnp.where(condition, one.value, other.value), terms)


def differentiable(function: Callable[..., Jet], *variables: Array) -> Array:
    """Return the value of a function of jets, as an array that JAX can differentiate twice in the variables."""
    jet = function(*(Jet(jax.lax.stop_gradient(x), {(i,): 1.0}) for i, x in enumerate(variables)))
    kept = {key: stored(jnp.asarray(term, jet.value.dtype)) for key, term in jet.terms.items()}
    return _derivative((), variables, kept | {(): jet.value})


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _derivative(key: tuple[int, ...], variables: Sequence[Array], terms: dict[tuple[int, ...], Array]) -> Array:
    return terms.get(key, jnp.zeros_like(terms[()]))


@_derivative.defjvp
def _derivative_jvp(key: tuple[int, ...], primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    if len(key) == 2:
        raise NotImplementedError("This density has only two derivatives.")
    moves = [_derivative(tuple(sorted((*key, i))), *primals) * step for i, step in enumerate(tangents[0])]
    return _derivative(key, *primals), functools.reduce(operator.add, moves)
