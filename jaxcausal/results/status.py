"""Whether a result's numbers can be used, and what to do if not."""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from jaxcausal.errors import warn_user

REFUSED = "wrong_sign"
"""The code that is an error in a lone fit. In a batch it is a status, which spoils no other data set."""
FATAL = frozenset(
    {"not_converged", "poor_mixing", "boundary", "iv_disagrees", "negative_first_stage", "extreme_weights", REFUSED}
)

MEANINGS = {
    "not_converged": "The search reached no maximum, or over a tenth of the bootstrap's resamples failed.",
    "poor_mixing": "The chains cannot be trusted.",
    "boundary": "The fit is on the edge of the parameter space. A point estimate then has no standard errors.",
    "iv_disagrees": "The model contradicts the instrumental-variable estimate.",
    "extreme_weights": "A few rows carry the inverse-propensity weights.",
    "negative_first_stage": "Being assigned makes treatment less likely.",
    "wrong_sign": "In a batch, the copula cannot take the data's sign. A lone fit raises a `DataError`.",
    "heaped_outcome": "Many rows share the least or the greatest value of an outcome that is modelled as continuous.",
    "extreme_value": "A value lies so far from the rest of its column that it may be a code for a gap.",
    "few_clusters": "Clustered errors rest on fewer than 20 clusters.",
    "rough_adjustment": "A pseudo-posterior is too far from normal for its adjustment to be accurate.",
    "rows_dropped": "Rows with gaps were left out.",
    "multimodal": "More than one region fits well.",
    "weak_instrument": "The first-stage F is below 10.",
    "no_instrument": "Only the law of the errors identifies the effects.",
    "few_instrument_values": "The instruments have too few values for the degree of the curve.",
    "extrapolation": "Over a quarter of an effect's weight lies beyond the propensity's common support.",
    "separation": "Some covariates decide the treatment or the outcome of some rows.",
    "level_guessed": "The labels do not say which level is the treated or the higher one.",
    "matching_bias": "The bias of inexact matches exceeds the standard error.",
    "empty_category": "One arm lacks a category of the outcome.",
    "few_compliers": "Few people follow their assignment.",
    "poor_overlap": "Some rows have hardly any counterpart in the other arm.",
    "poor_balance": "The arms still differ in their covariates.",
    "singular_covariance": "Some cluster effects are estimated as 0 or as perfectly correlated.",
    "phi_restricts": "The fixed `phi` restricts the model.",
    "laplace_error": "The Laplace approximation is poor at this estimate.",
    "rho_out_of_range": "A two-step correlation is beyond +-1.",
}
"""What raises each code. The reference's table of codes is made from these and from `ADVICE`."""

ADVICE = {
    "not_converged": "The search did not reach a maximum. Simplify the model, or use sample(), whose prior "
    "keeps the estimates finite.",
    "poor_mixing": 'The chains cannot be trusted. Use sampler="auto" with more draws; if that fails too, '
    "simplify the model or tighten the prior.",
    "boundary": "The fit is at or beyond the edge of the parameter space, where standard errors mean nothing. A "
    "heaped or skewed outcome often does this: transform it, or try other errors or a simpler model. If a point "
    "estimate gets there for want of rows, use sample().",
    "iv_disagrees": "The model and the instrumental-variable estimate differ by more than chance allows, "
    "so the assumed law of the errors is overruling the instrument. See beside_iv(), and trust the IV estimate. A "
    "skewed outcome often does this: transform it, or try other errors.",
    "extreme_weights": "A few rows carry the weights, so the estimate and its standard error rest on them. Leave out "
    "the rows with propensities near 0 or 1, as with trim=0.05.",
    "wrong_sign": 'Use a rotation that fits, or copula="frank", which takes either sign.',
    "level_guessed": "If that is the wrong way round, the effects have the wrong sign.",
    "matching_bias": "Matches on several covariates are inexact, and the estimate is not corrected for it. Use "
    'method="aipw", or a caliper.',
    "negative_first_stage": "Being assigned makes treatment less likely. Check the coding of both columns.",
    "empty_category": "The data say nothing of that category's share there. Merge it with a neighbour.",
    "few_compliers": "Few people follow their assignment, so the complier effect is poorly determined. The "
    "confidence set of anderson_rubin() allows for that.",
    "poor_overlap": "Some rows have hardly any counterpart in the other arm. Restrict the sample, or trim.",
    "poor_balance": "The arms still differ in their covariates. Enrich the treatment formula, or use a caliper.",
    "heaped_outcome": "This model takes the outcome as continuous, and can mistake a floor or a ceiling for "
    "selection. For a floor or a ceiling use CensoredRoy with that limit, and for a count use CountRoy. Otherwise cut "
    "the outcome into categories for OrderedRoy, or compare with an instrumental-variable estimate.",
    "extreme_value": "If that is a code for a gap, make it one. Otherwise transform the column, as with log(): a few "
    "rows now decide its part in the fit, and the scale of the default prior.",
    "few_clusters": "With so few, clustered intervals and tests are too optimistic. Cluster at a finer level if "
    "the design allows it, or read them as a lower bound on the uncertainty.",
    "rough_adjustment": "The pseudo-posterior is far from normal, so a linear move to the sandwich's spread gives only "
    'rough intervals. Compare them with those of fit(cov="bootstrap"), or simplify the model.',
    "rows_dropped": 'Rows with gaps were left out. Fill the gaps to use them, or pass missing="raise".',
    "multimodal": "More than one region of the parameter space fits well. A posterior weighs them all; a point "
    "estimate and its standard errors describe only the best, so see its `modes`.",
    "weak_instrument": "The excluded instruments predict the treatment weakly (first-stage F below 10), so the "
    "effects lean on the assumed error distribution. For a treatment's effect, anderson_rubin() gives a confidence "
    "set that does not. Where the model has them, prefer sample() to Wald intervals, and try other errors.",
    "no_instrument": "No variable of the treatment formula is left out of the outcome formula, so only the "
    "assumed error distribution identifies the effects. Add an instrument to the treatment formula.",
    "few_instrument_values": "The curve's shape then comes from how the covariates move the propensity, and so rests "
    "on their linear terms. Lower the degree, or find an instrument with more values.",
    "extrapolation": "There the marginal effect is not estimated, but follows from the curve's form. Report the "
    'effects within the support, with effects(between=result.support().loc["common"]), or a LATE.',
    "singular_covariance": "The likelihood peaks where some cluster effects are 0 or perfectly correlated, as it "
    "often does with few clusters. Standard errors take that as known; sample() does not.",
    "phi_restricts": "The fixed phi restricts this model: it is near its bound, sigma^2 (1 - rho^2), which pulls the "
    "effect towards least squares, or omega is free and it ties the arms' correlations. Compare with a probit "
    'fitted by method="ml" without phi=.',
    "laplace_error": "The Laplace approximation behind the h-likelihood is poor at this estimate. Use a smaller "
    'phi, or method="ml", which is exact.',
    "rho_out_of_range": "The two-step's correlation is beyond +-1, which no normal errors can give. The effect and "
    'its standard error do not use it, but it points to weak identification or a wrong model. Try method="ml".',
    "separation": "Some covariates decide the treatment or the outcome of some rows, so the data do not bound their "
    "coefficients, and those rows' effects are extrapolated. Merge levels or drop those rows.",
}


@dataclass(frozen=True)
class Problem:
    """A status code, and a message that says what to do."""

    code: str
    message: str


@dataclass(frozen=True, repr=False)
class Status:
    """Whether a result's numbers can be used, and its problems.

    Attributes
    ----------
    problems
        Each has a `code`, and a `message` that says what to do. The fit also issues each as a `FitWarning`.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> status = jc.load("roy.estimate.jcz").status
    >>> status.ok, status.codes
    (True, ('rows_dropped',))
    >>> status
    Status: ok
      rows_dropped: 1 of 320 rows have gaps (x: 1). Rows with gaps were left out.
      Fill the gaps to use them, or pass missing="raise".
    """

    problems: tuple[Problem, ...] = ()

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any], details: Mapping[str, str]) -> "Status":
        """A problem for each code that is raised, the fatal ones first; `details` open their messages."""
        codes = sorted((code for code, raised in flags.items() if raised), key=lambda code: code not in FATAL)
        return cls(tuple(Problem(code, f"{details.get(code, '')} {ADVICE[code]}".strip()) for code in codes))

    @property
    def codes(self) -> tuple[str, ...]:
        """The codes of its problems."""
        return tuple(problem.code for problem in self.problems)

    @property
    def ok(self) -> bool:
        """False when the numbers should not be used. Problems that only advise leave it true."""
        return FATAL.isdisjoint(self.codes)

    def without(self, codes: Container[str]) -> "Status":
        """The problems that have none of these codes."""
        return Status(tuple(problem for problem in self.problems if problem.code not in codes))

    def __repr__(self) -> str:
        head = "Status: ok" if self.ok else "Status: NOT OK, do not use these numbers"
        return "\n".join([head, *(f"  {problem.code}: {problem.message}" for problem in self.problems)])


def warn(statuses: Sequence[Status]) -> None:
    """Issue one `FitWarning` for each code, at the user's line. Over many data sets it counts them."""
    by_code = defaultdict(list)
    for position, status in enumerate(statuses):
        for problem in status.problems:
            by_code[problem.code].append((position, problem.message))
    for code, cases in by_code.items():
        position, message = cases[0]
        where = f" in {len(cases)} of {len(statuses)} data sets (first in number {position})" * (len(statuses) > 1)
        warn_user(f"{code}{where}: {message}")
