"""One equation's marginal likelihood under any numbers of knots, from one compiled program.

A spline's prior makes its slope contrasts independent. So a spline with few knots is one with many, whose spare
contrasts move no row: they integrate to 1. Every candidate is written in that way, with the most knots of any.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxcausal.data.design import Design
from jaxcausal.models.unconfounded.diagnostics import Diagnostics
from jaxcausal.models.unconfounded.terms import Spline, splines
from jaxcausal.results.reporter import Evidence
from jaxcausal.runtime.batches import float64, keys_for, pad, stack
from jaxcausal.runtime.capacity import check_memory
from jaxcausal.runtime.shapes import doubled
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.models.unconfounded.approximation import equation_evidence
from jaxcausal_kernels.models.unconfounded.parts import DESIGNS, RESPONSES, split_prior
from jaxcausal_kernels.models.unconfounded.prior import slope_contrasts


class Candidate(NamedTuple):
    """One form of an equation."""

    knots: tuple[int, ...]  # how many each spline has
    nu: float | None


def widened(matrix: np.ndarray, spline: Spline, wide: Spline) -> np.ndarray:
    """Columns for the `wide` spline, under whose prior they give the curves of `spline` under its own."""
    by_contrast = matrix[:, spline.columns] @ np.linalg.inv(slope_contrasts(spline.knots))
    # The first and the last contrast are the end slopes, and the others are bends.
    return by_contrast @ slope_contrasts(wide.knots)[[*range(len(spline.knots) - 2), -1]]


class Candidates:
    """The forms of equation k that take each spline from one of some designs. The `model`'s has the most knots."""

    def __init__(self, k: int, designs: Sequence[Design], model: Diagnostics, widest: Design, draws: int, seed: int):
        self.design, name = widest, DESIGNS[k]
        self.k, self.draws, self.seed = k, draws, seed
        self.equation = model.kernel(self.design).equations[k]
        self.laws = split_prior(model.choice(self.design))[k].laws
        self.splines = splines(self.design.codings[name])
        self.versions: list[dict[int, tuple[np.ndarray, Spline]]] = [{} for _ in self.splines]
        for design in designs:
            for versions, spline in zip(self.versions, splines(design.codings[name]), strict=True):
                versions[len(spline.knots)] = design.arrays[name], spline
        self.found: dict[Candidate, Evidence] = {}
        check_memory(8 * 3 * draws * self.equation.size, f"A search with {draws:,} draws", "Lower draws=.")

    def evidence(self, candidate: Candidate) -> Evidence:
        """Its log marginal likelihood, which `found` keeps."""
        if candidate in self.found:
            return self.found[candidate]
        arrays, k = self.design.arrays, self.k
        matrix = arrays[DESIGNS[k]].copy()
        for wide, versions, count in zip(self.splines, self.versions, candidate.knots, strict=True):
            matrix[:, wide.columns] = widened(*versions[count], wide)
        own = {"x": matrix, "y": arrays[RESPONSES[k]], "d": arrays["d"], "weight": arrays["weight"]}
        rows = pad(own, doubled(len(matrix)))
        member = (np.ones_like(rows["d"]), 1 - rows["d"], rows["d"])[k]
        nu = None if candidate.nu is None else np.array(candidate.nu)
        given = stack([((rows["x"], rows["y"], rows["weight"], member), nu, self.laws)])
        with float64():
            program = batched(equation_evidence, dataclasses.replace(self.equation, nu=None), self.draws)
            value, variance = jax.device_get(program(keys_for(self.seed, np.array([k])), *given))
        return self.found.setdefault(candidate, Evidence(float(value[0]), float(variance[0]) ** 0.5))
