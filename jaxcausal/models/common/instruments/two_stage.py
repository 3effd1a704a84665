"""Two-stage least squares for one treatment, with weights and clusters.

It is written here because the checks need its inner parts, and run on every replicate of a study.
"""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
import scipy

from jaxcausal.data.design import CLUSTER, Design
from jaxcausal.data.weights import are_whole
from jaxcausal.errors import DataError
from jaxcausal.results.anderson_rubin import AndersonRubin

SPANNED = 1e-7
"""A column adds nothing when the others leave less than this share of its spread, as in `check_design`."""
WELL_APART = 1e-3
"""Vectors are orthonormalised through their cross-products if those have no eigenvalue below this."""


def counts_rows(design: Design) -> bool:
    """Whether the weights count repeated rows. If not, they are sampling weights."""
    weight = design.arrays["weight"]
    if "weights" in design.labels:
        return design.labels["weights"] == "frequency"
    return are_whole(weight)


def clusters_of(design: Design) -> np.ndarray | None:
    """Each row's independent unit: the cluster of `fit(cluster=)`, or else the model's own, if it has any."""
    return design.arrays.get(CLUSTER, design.arrays.get("group"))


def orthonormal(vectors: np.ndarray) -> np.ndarray:
    """A basis of the span of rows that are at most of unit length, as rows."""
    products = vectors @ vectors.T
    if not (kept := products.diagonal() > SPANNED**2).all():
        vectors, products = vectors[kept], products[kept][:, kept]
    if not len(vectors):
        return vectors
    values, directions, failed = scipy.linalg.lapack.dsyev(products)
    if not failed and values[0] > WELL_APART:
        return (directions / np.sqrt(values)).T @ vectors
    # Cross-products lose half the digits, so only a QR factorisation can find the rank.
    basis, triangle, _ = scipy.linalg.qr(vectors.T, mode="economic", pivoting=True, check_finite=False)
    return basis.T[np.abs(triangle.diagonal()) > SPANNED]


class TwoStage:
    """The regression of a design's `y` on `d` and some covariates, with `d` instrumented.

    `covariates` and `candidates` name the design's arrays. The instruments are whatever part of the candidates the
    covariates and a constant do not span. `rows` selects a part of the table. Every vector held here is multiplied by
    the root of the weights and has the covariates partialled out.
    """

    def __init__(
        self, design: Design, covariates: Sequence[str], candidates: str, rows: np.ndarray | slice = slice(None)
    ) -> None:
        arrays, clusters = design.arrays, clusters_of(design)
        self._weight, self._counts = arrays["weight"][rows], counts_rows(design)
        self._root, self._total = np.sqrt(self._weight), float(self._weight.sum())
        self._clusters = None if clusters is None else np.unique(clusters[rows], return_inverse=True)[1]
        matrices = [arrays[name] for name in covariates]
        if all(each is matrices[0] or np.array_equal(matrices[0], each) for each in matrices[1:]):
            matrices = matrices[:1]
        constant = self._root[None] / self._total**0.5
        self._covariates = orthonormal(np.concatenate([constant, *(self._scaled(each[rows]) for each in matrices)]))
        self._instruments = orthonormal(self._less_covariates(self._scaled(arrays[candidates][rows])))
        self._y, self._d = (self._less_covariates(self._root * arrays[name][rows]) for name in "yd")
        self._fitted = self._first_stage(self._d)

    def _scaled(self, matrix: np.ndarray) -> np.ndarray:
        """The columns that vary, centred and of unit length, as rows."""
        vectors = np.ascontiguousarray(matrix.reshape(len(matrix), -1).T, float)
        vectors = vectors[(vectors != vectors[:, :1]).any(axis=1)]
        vectors -= (vectors @ self._weight / self._total)[:, None]
        vectors *= self._root
        vectors /= np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
        return vectors

    def _less_covariates(self, values: np.ndarray) -> np.ndarray:
        return values - (values @ self._covariates.T) @ self._covariates

    def _first_stage(self, values: np.ndarray) -> np.ndarray:
        return (self._instruments @ values) @ self._instruments

    def _independent(self, scores: np.ndarray) -> np.ndarray:
        """Terms whose squares add up to the variance of the sum of the rows' scores, with G / (G - 1) for clusters."""
        if self._clusters is None:
            return scores / self._root if self._counts else scores
        totals = np.bincount(self._clusters, scores)
        return totals * np.sqrt(len(totals) / max(len(totals) - 1, 1))

    def _variance(self, scores: np.ndarray) -> float:
        terms = self._independent(scores)
        return float(terms @ terms)

    @property
    def _count(self) -> float:
        return self._total if self._counts else len(self._weight)

    @property
    def df(self) -> float:
        """The residual degrees of freedom of a regression on the covariates and the instruments."""
        return self._count - len(self._covariates) - self.n_instruments

    def on(self, outcome: np.ndarray) -> Self:
        """The same regression with another outcome."""
        other = copy.copy(self)
        other._y = self._less_covariates(self._root * outcome)
        return other

    def excludes(self, column: np.ndarray) -> bool:
        """Whether the covariates and a constant do not span this column."""
        return bool(np.linalg.norm(self._less_covariates(self._scaled(column))) > SPANNED)

    def residual_squares(self) -> tuple[float, float]:
        """The sums of squares of the treatment given the covariates, and of the outcome's residuals."""
        residual = self._y - self.effect * self._d
        return float(self._d @ self._d), float(residual @ residual)

    def anderson_rubin(self, step: float) -> AndersonRubin:
        """The test, for an outcome whose 1 is `step` of the user's units.

        It is Hotelling's test that the rows' or clusters' sums of instrument times residual have mean 0. Residuals are
        taken under the hypothesis. Those of a regression on the instruments are too small where the instruments are
        large, so a Wald test rejects too often when the instruments are many or the clusters few.
        """
        count, sizes = self.n_instruments, np.linalg.norm([self._y, self._d], axis=1)
        targets = np.stack([self._y, self._d]) / sizes[:, None]
        terms = np.array([[self._independent(column * each) for column in self._instruments] for each in targets])
        means, products = targets @ self._instruments.T, np.einsum("aiu,bju->abij", terms, terms, optimize=True)
        units, kind = (self._count, "rows") if self._clusters is None else (terms.shape[-1], "clusters")
        if self._clusters is not None:
            products *= (units - 1) / units
        covariance = products - np.einsum("ai,bj->abij", means, means) / units
        df = min(units - count, self.df)
        if df < 1 or not np.linalg.eigvalsh(np.trace(covariance))[0] * self._count > 1e-9:
            raise DataError(f"{units:g} {kind} are too few to test {count} instruments. Use fewer instruments.")
        return AndersonRubin(means, covariance * units / df, df, step * sizes[0] / sizes[1])

    @property
    def n_instruments(self) -> int:
        return len(self._instruments)

    @property
    def moves_treatment(self) -> bool:
        """Whether the instruments predict the treatment by more than rounding error."""
        return bool(self._fitted @ self._fitted > 1e-16 * (self._d @ self._d))

    @property
    def effect(self) -> float:
        return float(self._fitted @ self._y / (self._fitted @ self._d))

    @property
    def se(self) -> float:
        """Robust (HC0), or clustered."""
        scores = self._fitted * (self._y - self.effect * self._d)
        return float(np.sqrt(self._variance(scores)) / (self._fitted @ self._d))

    def slope(self, values: np.ndarray) -> float:
        """The coefficient of a single instrument, given as `values`, in the first stage."""
        instrument = self._less_covariates(self._root * values)
        return float(instrument @ self._d / (instrument @ instrument))

    def effect_on(self, outcome: np.ndarray, treatment: np.ndarray) -> float:
        """What the estimator gives, with the same first stage, on these values in place of `y` and `d`."""
        weights = self._fitted * self._root
        return float(weights @ outcome / (weights @ treatment))

    def first_stage_f(self) -> float:
        """The effective F of Montiel Olea and Pflueger (2013). With one instrument it is the robust or clustered F."""
        residual = self._d - self._fitted
        noise = sum(self._variance(column * residual) for column in self._instruments)
        return float(self._fitted @ self._fitted / noise) if noise else np.inf

    def effective_clusters(self) -> float:
        """How many equal clusters the instruments' variation is worth (Carter, Schnepel and Steigerwald 2017)."""
        if self._clusters is None or not self.moves_treatment:
            return np.inf
        shares = np.bincount(self._clusters, self._fitted**2)
        return float(shares.sum() ** 2 / (shares @ shares))

    def distance(self, outcome: np.ndarray, treatment: np.ndarray) -> float:
        """By how many standard errors the data contradict the effect of a model with these E[y | x, z] and E[d | x, z].

        It asks, as Anderson and Rubin (1949) do, whether the instrument still predicts y - effect * d, where the
        effect is the model's own value of the estimand. That needs no strong instrument.
        """
        ratios = []
        for instrument in self._combinations(treatment):
            weights = instrument * self._root
            ratios.append(self._t_ratio(instrument, self._y - weights @ outcome / (weights @ treatment) * self._d))
        return float(np.min(ratios))

    def first_stage_gap(self, treatment: np.ndarray) -> tuple[float, float]:
        """A model's first stage over the data's, from its E[d | x, z], and how many standard errors part them."""
        own = self._less_covariates(self._root * treatment)
        ratios = [self._t_ratio(instrument, self._d - own) for instrument in self._combinations(treatment)]
        return float(self._fitted @ own / (self._fitted @ self._d)), float(np.min(ratios))

    def _combinations(self, treatment: np.ndarray) -> list[np.ndarray]:
        """Several instruments as one, by the data's first stage and by a model's. A test must fail on both.

        The first is overfitted when the instruments are many, and so biased towards least squares. The second is not.
        """
        return [self._fitted] + [self._first_stage(self._root * treatment)] * (self.n_instruments > 1)

    def _t_ratio(self, instrument: np.ndarray, residual: np.ndarray) -> float:
        # Residuals are taken under the hypothesis, so the ratio cannot pass the root of the number of independent
        # units, and neither a few clusters nor a few huge residuals can make it large.
        # The robust variance alone is too small where a handful of rows, by chance alike, carry the instrument.
        spread = instrument @ instrument if self._counts else instrument**2 @ self._weight
        plain = spread * (residual @ residual) / self._total
        return float(abs(instrument @ residual) / np.sqrt(max(self._variance(instrument * residual), plain)))
