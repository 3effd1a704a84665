"""Draws from a posterior, and the tables made from them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxcausal.data.design import CLUSTER
from jaxcausal.errors import SpecError, check_choice, check_count
from jaxcausal.results.estimand import Estimand
from jaxcausal.results.intervals import Columns, from_draws
from jaxcausal.results.reporter import Evidence
from jaxcausal.results.result import Result
from jaxcausal.results.status import Status, warn
from jaxcausal.runtime.shapes import SHAPES
from jaxcausal_kernels.core.block import Range


@dataclass(frozen=True, eq=False, repr=False)
class PosteriorTables(Result):
    """The draws of a `Posterior`, and the tables made from them."""

    values: np.ndarray  # (chains, draws, parameters)
    sampler: str  # the one that made the draws, whatever was asked for; "prior" for `sample_prior`
    acceptance: float
    divergences: int  # moves refused for a divergence or a ratio that was not finite
    seed: int

    @property
    def kind(self) -> str:
        return "Pseudo-posterior" if self.is_pseudo else "Posterior"

    @property
    def is_pseudo(self) -> bool:
        """Whether sampling weights or clusters made it a pseudo-posterior, whose spread is that of the sandwich.

        Weighting the likelihood centres the draws rightly but leaves them too close together, so they are moved
        linearly. A parameter that its prior decides keeps the prior's spread, and a bounded one stays within its
        bounds. The move is estimated from the draws, so the Monte Carlo error of `se` is about twice the usual one.
        With two modes or a strong skew the move is only rough, and the status has `rough_adjustment`.

        The papers' Gibbs samplers take clusters but no weights, and the matching forms of `effects` take neither.
        `ClusteredRoy` models its own clusters, and takes frequency weights only.
        """
        return self.design.needs_sandwich

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each parameter's draws, as an array of chains by draws."""
        return dict(zip(self.names, np.moveaxis(self.named(self.values), -1, 0), strict=True))

    def effect_draws(self, **options: Any) -> dict[str, np.ndarray]:
        """Return the draws behind each row of `effects(**options)`, as arrays of chains by draws."""
        labels, values = self._effects(options) if options else self._plain_effects
        return dict(zip(labels, np.moveaxis(values.copy(), -1, 0), strict=True))

    @property
    def _derived_ranges(self) -> dict[str, Range]:
        """The range of each quantity of `_derived_draws`."""
        return {}

    def _derived_draws(self) -> dict[str, np.ndarray]:
        """What plots can name beside the parameters and the effects, as arrays of chains by draws."""
        return {}

    def _effects_table(self, options: Mapping[str, object], level: float) -> pd.DataFrame:
        labels, values = self._effects(options) if options else self._plain_effects
        return self._table(values, labels, level)

    def _effects(self, options: Mapping[str, object]) -> tuple[Sequence[str], np.ndarray]:
        estimand = self.model.estimand("effects", self.design, options)
        return estimand.labels, self._at(estimand, self.values)

    @cached_property
    def _plain_effects(self) -> tuple[Sequence[str], np.ndarray]:
        """Printing, plotting and exporting all need these, and each costs a pass over the draws and the rows."""
        return self._effects({})

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        return self._table(self.named(self.values), self.names, level)

    def table(self, estimand: Estimand, level: float = 0.95) -> pd.DataFrame:
        return self._table(self._at(estimand, self.values), estimand.labels, level)

    def inefficiency(self) -> pd.Series:
        """Return each parameter's inefficiency factor, which is 1 + 2 times the sum of its autocorrelations.

        That many draws estimate the posterior mean as well as one independent draw does.
        """
        factors = self.model.diagnostics(self.named(self.values)).inefficiency
        return pd.Series(factors, self.names, name="inefficiency")

    def log_marginal_likelihood(
        self, method: str = "auto", *, draws: int = 8000, seed: int | None = None, shapes: str = "auto"
    ) -> Evidence:
        """Return log m(y, d) and its Monte Carlo standard error, as `(value, se)`.

        The marginal likelihood m(y, d) is the integral of the likelihood times the prior, in the user's units.
        Each method makes its own draws, so the result does not depend on the sampler that made this posterior.

        Parameters
        ----------
        method
            "importance", "bridge", or "chib" for Chib's identity with the Chib-Jeliazkov ordinate.
            "auto" is importance sampling where its weights are even, and otherwise bridge sampling.
        draws
            The number of proposals. Four times as many halve the Monte Carlo standard error `se`.
        seed
            Their seed, which by default is the posterior's.
        shapes
            As for `sample`.

        Notes
        -----
        The value counts the mass of a truncated prior and every labelling of a mixture. An estimate whose chains or
        weights are poor comes with a `FitWarning`.

        - "importance" proposes as the default sampler does. A poor mixture at the modes is first refitted to posterior
          draws, and the share of them that it never reached is added to `se`.
        - "bridge" is Meng and Wong's optimal bridge between that proposal and the posterior.
        - "auto" takes importance sampling if the weights' effective size is over 30% of the draws. `ClusteredRoy`, and
          a mixture with a tiny component, always get bridge sampling.
        - "chib" uses the blocks of the paper's Gibbs sampler for `Roy`, `EligibilityRoy`, `PrincipalStrata` and
          `Unconfounded`. For `Roy` that is far less precise than the default. It takes the parameters as one block in
          any other model, and in any weighted fit. So it does for `Roy` with a mixture, a copula or `common_errors`,
          for `EligibilityRoy` with a fixed `rho` or a `common_` option, and for `Unconfounded` with a logit link.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> card = jc.datasets.load("card")
        >>> model = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
        >>> model.sample(card).log_marginal_likelihood().se < 0.1
        True
        """
        if self.sampler == "prior":
            raise SpecError("These are draws from the prior. A marginal likelihood needs the result of sample().")
        if self.is_pseudo:
            raise SpecError(
                "A pseudo-posterior has no marginal likelihood: with sampling weights or clusters, its likelihood is "
                "not the probability of the data. Compare posteriors without them, or use a Wald test of fit()."
            )
        check_choice("method", method, ["auto", "importance", "bridge", "chib"])
        check_choice("shapes", shapes, SHAPES)
        seed = self.seed if seed is None else check_count("seed", seed, 0)
        request = method, check_count("draws", draws, 1000), seed, shapes == "auto"
        if request not in self._evidence:
            self._evidence[request] = self.model.evidence(self.design, *request)
        evidence, status = self._evidence[request]
        warn([status])
        return evidence

    @cached_property
    def _evidence(self) -> dict[tuple[str, int, int, bool], tuple[Evidence, Status]]:
        return {}

    def _columns(self, estimand: Estimand, level: float) -> Columns:
        return from_draws(self._at(estimand, np.concatenate(self.values)), level)

    def _how(self) -> str:
        chains, draws, _ = self.values.shape
        if self.sampler == "prior":
            return f"{chains * draws:,} draws from the prior"
        parts = [f"{chains} chains of {draws:,} draws by the {self.sampler} sampler, acceptance {self.acceptance:.2f}"]
        clusters = [f"{self.design.n_clusters:,} clusters"] * (CLUSTER in self.design.arrays)
        return ", ".join(parts + self._weighting() + clusters + ["spread adjusted to the sandwich"] * self.is_pseudo)

    def _table(self, values: np.ndarray, labels: Sequence[Hashable], level: float) -> pd.DataFrame:
        columns, found = from_draws(values.reshape(-1, values.shape[-1]), level), self.model.diagnostics(values)
        checks = {"mcse": found.mcse, "ess_bulk": found.ess_bulk, "ess_tail": found.ess_tail, "r_hat": found.r_hat}
        return pd.DataFrame({**columns, **checks}, index=labels)
