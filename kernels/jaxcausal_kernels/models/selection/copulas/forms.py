"""A copula's name, the number that stands for it in a program, and the reflections that its rotation makes."""

from types import ModuleType
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from jax import Array

from jaxcausal_kernels.models.selection.copulas.families import FAMILIES

A = TypeVar("A", np.ndarray, Array)

ROTATIONS = {"": (1, 1), "90": (-1, 1), "180": (-1, -1), "270": (1, -1)}
"""The signs of u and e that have the family's own copula."""
SYMMETRIC = ("gaussian", "frank")
"""These take either sign, and rotating them makes no other copula."""
COPULAS = (*SYMMETRIC, *(name + turn for name in FAMILIES if name not in SYMMETRIC for turn in ROTATIONS))
"""A copula's code is its place here."""


def family_of(copula: str) -> str:
    """Return a copula's name without its rotation."""
    return copula.rstrip("0123456789")


def _signs(copula: str) -> tuple[int, int]:
    sign_u, sign_e = ROTATIONS[copula.removeprefix(family_of(copula))]
    return (-sign_u, -sign_e) if family_of(copula) == "joe" else (sign_u, sign_e)


_PLACES = np.array([FAMILIES.index(family_of(copula)) for copula in COPULAS])
_SIGNS = np.array([_signs(copula) for copula in COPULAS])
SIDES = np.prod(_SIGNS, axis=1) * [copula not in SYMMETRIC for copula in COPULAS]
"""By code, the sign that tau must have, or 0 if it may have either."""


class Form(NamedTuple, Generic[A]):
    """In each arm, (sign_u u, sign_e e) has the copula at `place` in `FAMILIES`, with the positive tau `strength`."""

    place: A
    sign_u: A
    sign_e: A
    strength: A

    @staticmethod
    def of(xp: ModuleType, codes: A, tau: A) -> "Form[A]":
        """Return the form of these copulas, in NumPy or in JAX as `xp` says."""
        codes = codes.astype(int)
        sign_u, sign_e = xp.asarray(_SIGNS, tau.dtype)[codes].T
        sign_e = xp.where((codes < len(SYMMETRIC)) & (tau < 0), -sign_e, sign_e)
        return Form(xp.asarray(_PLACES)[codes], sign_u, sign_e, sign_u * sign_e * tau)
