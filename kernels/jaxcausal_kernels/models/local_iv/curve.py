"""The part k(u) of the marginal effect that varies with the resistance u, and its integral K(p) from 0 to p.

Each term of k has mean 0 over (0, 1), so K(0) = K(1) = 0. The terms are the powers of u, and then those that make a
line into a natural cubic spline. They take NumPy's arrays as well as JAX's, since the host's checks need them too.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from jax import Array

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.block import Block, Labels, unit_of

A = TypeVar("A", Array, np.ndarray)

MAX_DEGREE, KNOTS = 6, 4
NAMES = ("p", *(f"p^{power}" for power in range(2, MAX_DEGREE + 1)), *(f"spline{j}" for j in range(1, KNOTS - 1)))
EVERY_TERM = tuple(range(len(NAMES)))
SPLINE = (0, *EVERY_TERM[MAX_DEGREE:])


def _uncentred(term: int, u: A, knots: A, integrated: bool) -> A:
    if term < MAX_DEGREE:
        return u ** (term + 2) / (term + 2) if integrated else u ** (term + 1)

    def ramp(knot: int) -> A:
        first, last = (u - knots[knot]).clip(0), (u - knots[-1]).clip(0)
        return ((first**4 - last**4) / 4 if integrated else first**3 - last**3) / (knots[-1] - knots[knot])

    return ramp(term - MAX_DEGREE) - ramp(-2)


@dataclass(frozen=True)
class Curve(Block):
    """The coefficients of some of the terms, in the units of the outcome."""

    terms: tuple[int, ...]

    @property
    def size(self) -> int:
        return len(self.terms)

    def constrain(self, at: Arrays) -> Array:
        return at[self.name]

    def unconstrain(self, values: Arrays) -> Array:
        return values[self.name]

    def report(self, value: Array, scaling: Arrays) -> Array:
        return value * unit_of(scaling)

    def names(self, labels: Labels) -> list[str]:
        return [f"mte[{NAMES[term]}]" for term in self.terms]

    def basis(self, u: A, knots: A, integrated: bool = True) -> list[A]:
        """Each term of K at u, or of k if it is not `integrated`."""
        one = knots[0] * 0 + 1
        return [
            _uncentred(term, u, knots, integrated) - (u if integrated else 1) * _uncentred(term, one, knots, True)
            for term in self.terms
        ]

    def at(self, coefficients: A, u: A, knots: A, integrated: bool = True) -> A:
        """K(u), or k(u) if it is not `integrated`."""
        return sum((coefficients[j] * term for j, term in enumerate(self.basis(u, knots, integrated))), 0 * u)
