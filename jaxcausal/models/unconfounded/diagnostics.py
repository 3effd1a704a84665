"""What a result of `Unconfounded` says of its own adjustment: overlap, balance and the fitted curves."""

import dataclasses
from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data.design import Design
from jaxcausal.errors import SpecError, check_choice
from jaxcausal.models.common.base import Model
from jaxcausal.models.unconfounded import balance, curves, outcome, overlap, samples
from jaxcausal.results.result import Result
from jaxcausal.runtime.batches import float64
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.models.unconfounded.model import EFFECTS, Unconfounded
from jaxcausal_kernels.models.unconfounded.working import treatment_coefficients


class Diagnostics(Model):
    """The part of `Unconfounded` that checks a fit, and adds tables and plots to its results."""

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

    def _weights(self, result: Result, effect: str) -> tuple[np.ndarray, np.ndarray]:
        """The scores, and the sample that the method makes of them. A posterior's is matched at its mean."""
        check_choice("effect", effect, EFFECTS)
        design, parameters = result.design, result.values.reshape(-1, len(result.names)).mean(axis=0)
        scores = self._scores(design, parameters)
        if design.labels.get("method") in (None, "matching"):
            return scores, self._matched(design, scores).weights[EFFECTS.index(effect)]
        return scores, samples.by_weighting(design, scores, self.trim)[EFFECTS.index(effect)]

    def result_matched(self, result: Result, effect: str = "ATE") -> pd.DataFrame:
        """The rows that count for an effect, with their `propensity` and their `weight` in it.

        The weights are those of matching for that method and for a posterior. Otherwise they are inverse
        propensities, times the fit's own `weights=`.
        """
        scores, weights = self._weights(result, effect)
        added = pd.DataFrame({"propensity": scores, "weight": weights}, result.design.frame.index)
        frame = result.design.frame.rename(columns={name: f"{name}_given" for name in added.columns})
        return frame.assign(**{name: added[name].to_numpy() for name in added.columns})[weights > 0]

    def result_balance(self, result: Result, effect: str = "ATE") -> pd.DataFrame:
        """Each covariate's standardised difference and variance ratio, before and in the sample of `matched()`."""
        return balance.balance_table(result.design, self._weights(result, effect)[1])

    def result_curves(self, result: Result, *, level: float = 0.95) -> pd.DataFrame:
        """Points of each spline, on the scale of its equation's index and centred over the rows."""
        return result.table(curves.curves(result.design, result.names), level)

    def plot_love(self, result: Result, effect: str = "ATE", *, ax: Any = None) -> Any:
        """The standardised differences of `balance()`."""
        return _plots().love(result, self.result_balance(result, effect), ax)

    def plot_overlap(self, result: Result, effect: str = "ATE", *, ax: Any = None) -> Any:
        """Each arm's propensities, as observed and in the sample of `matched()`."""
        return _plots().overlap(result, *self._weights(result, effect), ax)

    def plot_curves(self, result: Result, *, level: float = 0.95, ax: Any = None) -> Any:
        """The splines of `curves()` with pointwise bands. Returns a grid of axes, equations by variables."""
        return _plots().curves(result, self.result_curves(result, level=level), ax)

    def plot_along(self, result: Result, variable: str, *, ax: Any = None, **options: Any) -> Any:
        """The curve of `effects(along=variable)`."""
        return _plots().along(result, result.effects(along=variable, **options), ax)

    def plot_predictive(self, result: Result, **options: Any) -> Any:
        """The observed outcomes in each arm, beside outcomes simulated from the posterior."""
        from jaxcausal.results.plots.predictive import predictive

        if self.kernel(result.design).estimated:
            result.require_draws("A predictive check")
        return predictive(result, **options)


def _plots() -> Any:
    from jaxcausal.models.unconfounded import plots  # Matplotlib is slow to import

    return plots
