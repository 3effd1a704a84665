"""Anderson and Rubin's (1949) test of an effect, and the set of the effects that it does not reject."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy

from jaxcausal.errors import check_number

Pairs = list[tuple[float, float]]


class AndersonRubin(NamedTuple):
    """The instruments' coefficients in the regressions of the outcome and of the treatment, with their covariance.

    Their coefficients in the regression of y - b d are linear in b. If b is the effect, the covariance of those is
    quadratic in b.
    """

    coefficients: np.ndarray  # (2, instruments), the outcome's first
    covariance: np.ndarray  # (2, 2, instruments, instruments)
    df: float  # of the F law's denominator
    unit: float  # the effect, in the user's units, that b = 1 stands for

    def p_values(self, effects: np.ndarray) -> np.ndarray:
        """Of the hypothesis that the instruments do not predict y - effect * d, for each of the effects."""
        mix, count = np.column_stack([np.ones(len(effects)), -effects / self.unit]), self.coefficients.shape[1]
        slopes, covariance = mix @ self.coefficients, np.einsum("ea,eb,abij->eij", mix, mix, self.covariance)
        wald = np.einsum("ei,eij,ej->e", slopes, np.linalg.pinv(covariance, hermitian=True), slopes)
        return scipy.special.fdtrc(count, self.df, wald / count)

    def _crossings(self, level: float) -> np.ndarray:
        """Effects among which are all those whose p-value is 1 - level.

        With g the coefficients and V their covariance, g'V^-1 g = c exactly where det(c V - g g') = 0. That is a
        quadratic eigenvalue problem in b, so no grid can miss a piece of the set.
        """
        count = self.coefficients.shape[1]
        critical = count * scipy.special.fdtri(count, self.df, level)
        terms = critical * self.covariance - np.einsum("ai,bj->abij", self.coefficients, self.coefficients)
        terms = terms / np.abs(terms).max()
        one, zero = np.eye(count), np.zeros((count, count))
        roots = scipy.linalg.eigvals(
            np.block([[zero, one], [-terms[0, 0], terms[0, 1] + terms[1, 0]]]),
            np.block([[one, zero], [zero, terms[1, 1]]]),
        )
        return np.unique(self.unit * roots[np.isfinite(roots)].real)

    def confidence_set(self, level: float) -> Pairs:
        """The disjoint intervals, in rising order, of the effects whose p-value is above 1 - level."""
        cuts = self._crossings(check_number("level", level, 0, 1))
        beyond = 2 * np.abs(cuts).max(initial=self.unit)
        padded, ends = np.r_[-beyond, cuts, beyond], [-np.inf, *cuts.tolist(), np.inf]
        kept = self.p_values((padded[:-1] + padded[1:]) / 2) > 1 - level
        runs = [list(run) for inside, run in itertools.groupby(range(len(kept)), kept.__getitem__) if inside]
        return [(ends[run[0]], ends[run[-1] + 1]) for run in runs]


def in_words(pairs: Pairs) -> str:
    """A confidence set as a person would say it."""
    if not pairs:
        return "empty: the instruments contradict each other"
    if pairs == [(-np.inf, np.inf)]:
        return "every number"
    parts = [
        f"up to {high:.4g}" if low == -np.inf else f"from {low:.4g}" + (" up" if high == np.inf else f" to {high:.4g}")
        for low, high in pairs
    ]
    return ", or ".join(parts)
