"""What a fit of `PrincipalStrata` reports: effects, predictions, and who the compliers are."""

import numpy as np
import pandas as pd

from jaxcausal.data.design import Design
from jaxcausal.data.merging import merged
from jaxcausal.data.pairing import paired
from jaxcausal.data.types import Data
from jaxcausal.engine.spec import E, P
from jaxcausal.errors import SpecError, check_choice, checks_names, warn_user
from jaxcausal.models.common import assignment as assigning
from jaxcausal.models.common import units
from jaxcausal.models.common.instruments.checks import iv_table
from jaxcausal.models.strata import iv as strata_iv
from jaxcausal.models.strata import plots
from jaxcausal.results.estimand import Estimand, at_draws, row_blocks
from jaxcausal.results.plots.axes import Panels
from jaxcausal.runtime.batches import pad, padded_length
from jaxcausal_kernels.core.block import PROBABILITY, REAL
from jaxcausal_kernels.models.strata import effects, iv

_FORMS = {
    "sample": effects.sample_effects,
    "self_matching": effects.self_matching_effects,
    "compliance_matching": effects.compliance_matching_effects,
}
PROBABILITY_DRAWS = 4000
"""The most draws that a row's probability of compliance is averaged over."""


def distinct_rows(design: Design) -> dict[str, np.ndarray]:
    """A binary outcome's equal rows merged, where that at least halves the work."""
    most = padded_length(design.n_obs) // 2
    return merged(design.arrays, most) if "outcome" in design.labels and most > 16 else design.arrays


def _population(design: Design, data: Data | None = None) -> dict[str, np.ndarray]:
    if data is None:
        return pad(distinct_rows(design))
    needed = [name for coding in design.codings.values() for name in coding.variables]
    frame, weight = design.population(data, needed)
    return pad(design.matrices(frame) | {"weight": weight})


class StrataReports(assigning.OutcomeLaws[P, E]):
    """The methods of `PrincipalStrata` that its results call."""

    def effects(self, design: Design, *, data: Data | None = None, form: str = "population") -> Estimand:
        estimand = self._fitted_effects(design, data, form)
        return units.in_units(estimand, design, [not label.startswith("share") for label in estimand.labels])

    def _fitted_effects(self, design: Design, data: Data | None, form: str) -> Estimand:
        check_choice("form", form, ["population", *_FORMS])
        labels = ["CACE", "ITT", *(f"share[{name}]" for name in ("complier", *design.labels["types"]))]
        if strata_iv.is_method(design):
            if data is not None or form != "population":
                raise SpecError('method="iv" gives one effect, for the fitted rows. Fit the subgroup, or use sample().')
            return Estimand(iv.iv_effects, (pad(distinct_rows(design)),), labels)
        ranges = [REAL, REAL] + [PROBABILITY] * (len(labels) - 2)
        if form == "population":
            return Estimand(effects.average_effects, (_population(design, data),), labels, ranges)
        if data is not None:
            raise SpecError(f"form={form!r} is about the fitted rows' own compliers. Leave out data=.")
        if design.is_weighted or design.needs_sandwich:
            raise SpecError(f'form={form!r} takes no account of weights= or cluster=. Use form="population".')
        if form == "compliance_matching":
            if len(design.labels["types"]) < 2:
                raise SpecError('Compliance matching needs never-takers and always-takers. Use form="sample".')
            message = "Compliance matching does not estimate the complier effect, even in large samples."
            warn_user(f"{message} It is here for replication only.")
        return Estimand(_FORMS[form], (pad(design.arrays),), [f"CACE[{form}]", *labels], [REAL, *ranges], random=True)

    def predictions(self, design: Design) -> Estimand:
        """A complier's outcomes and effect, Pr(treated if assigned), and Pr(complier), all given the covariates."""
        strata_iv.require_mixture(design, "A prediction")
        outcome = PROBABILITY if "outcome" in design.labels else REAL
        labels = ["y0", "y1", "propensity", "effect", "complier"]
        estimand = Estimand(effects.predictions, (), labels, [outcome, outcome, PROBABILITY, REAL, PROBABILITY])
        kinds = ([label.startswith(prefix) for label in labels] for prefix in ("effect", "y"))
        return units.in_units(estimand, design, *kinds)

    def outcome_law(self, design: Design, among: str | None) -> assigning.Law:
        strata_iv.require_mixture(design, "The law of the outcome")
        if "outcome" in design.labels:
            raise SpecError("A binary outcome has no density and no quantile effects. Use effects() or predict().")
        if among not in (None, "compliers"):
            raise SpecError(f"among={among!r}: only compliers are seen under both treatments. See EligibilityRoy.")
        return effects.complier_law, assigning.covariate_patterns(design), "compliers"


class StrataResult(assigning.AssignmentResult):
    """What an estimate and a posterior of `PrincipalStrata` both report."""

    @checks_names
    def effects(self, *, level: float = 0.95, data: Data | None = None, form: str = "population") -> pd.DataFrame:  # type: ignore[override]
        """Return the compliers' average effect (CACE), the effect of the assignment (ITT) and each type's share.

        Parameters
        ----------
        level
            The probability of the intervals.
        data
            Other rows to average over, such as a subgroup. By default they are the rows of the fit.
        form
            Any form but "population" adds a first row for the sample's own compliers, and needs a posterior.
            "sample" compares their mean functions, and "self_matching" uses their observed outcomes.
            "compliance_matching" is inconsistent, and is offered for replication only.

        Notes
        -----
        The interval of "self_matching" omits the noise of the observed outcomes, so it is too narrow for the CACE.
        "compliance_matching" matches on a probability that depends on the outcome.

        Examples
        --------
        >>> import jaxcausal as jc
        >>> fit = jc.load("strata.estimate.jcz")
        >>> fit.effects().index[:2].tolist()
        ['CACE', 'ITT']
        """
        return super().effects(level=level, data=data, form=form)

    def beside_iv(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return the model's CACE, and under it the IV estimate, with intervals of probability `level`.

        The IV estimate has a robust standard error, which is clustered if the fit is.
        """
        effect, se = self.design.labels["iv"] or (np.nan, np.nan)
        return iv_table(dict(self.effects(level=level).loc["CACE"]), "CACE", effect, se, level)

    def complier_probability(
        self,
    ) -> pd.Series:
        """Each fitted row's probability of being a complier, given its assignment, treatment and outcome."""
        strata_iv.require_mixture(self.design, "A row's probability of compliance")
        estimand, draws = Estimand(effects.complier_probabilities, (), ["complier"]), self.thinned(PROBABILITY_DRAWS)
        blocks = row_blocks(estimand, self.design.arrays)
        means = [at_draws(block, self._kernel, draws).mean(axis=0)[0] for block in blocks]
        return pd.Series(np.concatenate(means)[: self.n_obs], self.design.frame.index, name="complier")

    def profiles(self, *, level: float = 0.95) -> pd.DataFrame:
        """Describe the types by the mean of each term of the treatment formula, indexed by (covariate, type).

        The intervals have the probability `level`.
        """
        strata_iv.require_mixture(self.design, "A profile")
        columns, rows = np.array(self.design.codings["w"].columns), _population(self.design)
        kept = columns != "Intercept"
        if not kept.any():
            raise SpecError("The types do not depend on covariates here. Add some to the treatment formula.")
        levels = [columns[kept].tolist(), ["complier", *self.design.labels["types"]]]
        index = pd.MultiIndex.from_product(levels, names=["covariate", "type"])
        return self.table(Estimand(effects.profiles, (rows, rows["w"][:, kept]), index), level)

    @property
    def plot(self) -> "StrataPlots":
        """The plots of every result, and those of this model."""
        return StrataPlots(self)


class StrataPlots(assigning.AssignmentPlots):
    """The plots of a `PrincipalStrata` result."""

    _result: StrataResult

    def complier_probability(self, by: pd.Series | np.ndarray | None = None, *, ax: Panels = None) -> np.ndarray:
        """Draw `complier_probability()` for the rows whose type is not known, as stems from one half.

        Parameters
        ----------
        by
            A group for each row, such as its true type in simulated data. Each group gets a panel. A Series is paired
            with the rows by its index.
        ax
            Matplotlib axes, one for each group. They are also what is returned.
        """
        result = self._result
        if isinstance(by, str):
            raise SpecError(f"by={by!r} is a name, but a fit keeps only its own columns. Give data[{by!r}].")
        groups = None if by is None else paired(result.design.frame, by, "by")
        return plots.complier_probability(result, result.complier_probability().to_numpy(), groups, ax)
