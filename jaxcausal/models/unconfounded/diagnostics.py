"""How `Unconfounded` checks its own adjustment: overlap, weights and balance."""

import dataclasses
from abc import abstractmethod

import numpy as np

from jaxcausal.data.design import Design
from jaxcausal.engine.spec import E, P
from jaxcausal.errors import SpecError
from jaxcausal.models.common.base import Model
from jaxcausal.models.unconfounded import balance, outcome, overlap, samples
from jaxcausal.runtime.batches import float64
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.models.unconfounded.model import Unconfounded
from jaxcausal_kernels.models.unconfounded.working import treatment_coefficients


class Diagnostics(Model[P, E]):
    """The part of `Unconfounded` that checks a fit."""

    trim: float
    match_on: str
    caliper: float | None

    @abstractmethod
    def kernel(self, design: Design, with_prior: bool = True) -> Unconfounded:
        """The three equations."""

    def _matching(self, design: Design) -> tuple[float, float]:
        """The trimming and the caliper."""
        kernel = self.kernel(design)
        if self.match_on == "covariates" and (
            kernel.equations[0].splines or design.codings["w"].columns[0] != "Intercept"
        ):
            raise SpecError('match_on="covariates" needs a treatment formula with an intercept and no s(). Rewrite it.')
        return self.trim * kernel.estimated, self.caliper or np.inf

    def _matched_rows(self, design: Design) -> tuple[dict[str, np.ndarray], np.ndarray]:
        return samples.matching_rows(design), np.array(self.caliper or np.inf)

    def _scores(self, design: Design, parameters: np.ndarray) -> np.ndarray:
        return overlap.propensities(self.kernel(design).equations[0], design, parameters)

    def _matched(self, design: Design, scores: np.ndarray) -> samples.Matched:
        return samples.by_matching(*self._matching(design), self.match_on == "covariates", design, scores)

    def _with_matches(self, design: Design) -> Design:
        """The design with its matches on the covariates. Trimming needs the propensities, so it fits them first."""
        (_, caliper), kept = self._matching(design), np.ones(design.n_obs, bool)
        if self.trim:
            with float64():
                kernel, problem = self._problem(self.embedding(design, "matching").design)
                coefficients = batched(treatment_coefficients, kernel)(problem)
            kept = samples.untrimmed(self._scores(design, np.asarray(coefficients)[0]), self.trim)
        matches = samples.covariate_matches(design, kept, caliper)
        return dataclasses.replace(design, arrays=design.arrays | {"matches": matches})

    def findings(self, design: Design, parameters: np.ndarray) -> dict[str, str]:
        method, kernel, found = design.labels.get("method"), self.kernel(design), {}
        scores = self._scores(design, parameters)
        sentences = overlap.extreme_scores(scores, self.trim * kernel.estimated)
        if method not in outcome.WITHOUT_REGRESSIONS:
            sentences += overlap.empty_intervals(design)
        if method in ("aipw", "ipw", "nipw"):
            weights = samples.by_weighting(design, scores, self.trim)
            found = samples.extreme_weights(design, weights) | balance.imbalance(design, weights)
        elif method == "matching" or self.caliper:
            matched = self._matched(design, scores)
            sentences += overlap.unmatched(matched.unmatched, design.n_obs, posterior=not method)
            found = balance.imbalance(design, matched.weights)
            if method and self.match_on == "covariates":
                found |= samples.matching_bias(design, matched)
        deciding = [design.details["separation"]] if "separation" in design.details else []
        facts = {"separation": deciding + outcome.separation(design, kernel, parameters), "poor_overlap": sentences}
        return found | {code: " ".join(each) for code, each in facts.items() if each}
