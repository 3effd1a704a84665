"""Selection on observables: regression, weighting, matching, and Chib and Greenberg's Bayesian model."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxcausal.data import as_frame, check_design, complete_rows, response
from jaxcausal.data.design import CLUSTER, Design
from jaxcausal.data.splines import DEFAULT_KNOTS
from jaxcausal.data.types import Column, Data
from jaxcausal.engine.results import Request
from jaxcausal.engine.sampling import Plan
from jaxcausal.errors import SpecError, check_choice, check_count, check_number
from jaxcausal.models.common import switching
from jaxcausal.models.common.simulation import Parameters, parameter_vector, simulate_rows
from jaxcausal.models.unconfounded import curves, naming, neighbours, outcome, terms
from jaxcausal.models.unconfounded.diagnostics import Diagnostics
from jaxcausal.models.unconfounded.results import UnconfoundedResult
from jaxcausal.models.unconfounded.search import Search, search
from jaxcausal.priors import as_prior
from jaxcausal.priors.prior import GivenPrior
from jaxcausal.results.estimand import Estimand
from jaxcausal.results.fits import Estimate, Posterior
from jaxcausal.results.result import Result
from jaxcausal.runtime.batches import pad
from jaxcausal.runtime.shapes import WIDTHS, doubled, is_padded
from jaxcausal_kernels.core import protocol
from jaxcausal_kernels.core.block import PROBABILITY, REAL
from jaxcausal_kernels.core.layout import Choice
from jaxcausal_kernels.estimators.likelihood import Estimator
from jaxcausal_kernels.evidence.estimates import Ordinate
from jaxcausal_kernels.models.unconfounded import effects
from jaxcausal_kernels.models.unconfounded import model as kernels
from jaxcausal_kernels.models.unconfounded.collapsed import ThinnedCollapsedGibbs
from jaxcausal_kernels.models.unconfounded.equation import Equation
from jaxcausal_kernels.models.unconfounded.gibbs import AlbertChib, gibbs_ordinate
from jaxcausal_kernels.models.unconfounded.laplace import PosteriorMode
from jaxcausal_kernels.models.unconfounded.matching import Matching
from jaxcausal_kernels.models.unconfounded.model import EFFECTS
from jaxcausal_kernels.models.unconfounded.weighting import LeastSquares, Weighting

LINK_NU = 5.0
_LINKS = {"logit": "logistic", "probit": "normal", "t": "t"}
_SPREADS = {
    "expectation": "expectation form: its spread omits the observed outcomes' noise, so its intervals are too narrow",
    "predictive": "predictive form: its spread is that of the realised effect, if the two errors are independent",
    "propensity": "propensity matching: its spread is matching variability, not a standard error",
}


class UnconfoundedPosterior(UnconfoundedResult, Posterior):
    """What `Unconfounded.sample` returns."""

    model: "Unconfounded"


class UnconfoundedEstimate(UnconfoundedResult, Estimate):
    """What `Unconfounded.fit` returns."""

    model: "Unconfounded"


class Unconfounded(Diagnostics[UnconfoundedPosterior, UnconfoundedEstimate]):
    """The effect of a binary treatment that is as good as random given the covariates.

        Pr(D = 1 | w) = G(w'gamma + f(w)),     y_d = x'beta_d + g_d(x) + e_d

    G is the link, and f and g_d are sums of cubic splines. The errors e_d are independent of D given the covariates.

    Parameters
    ----------
    outcome
        A formula, or a pair of them: the untreated arm's, then the treated arm's.
    treatment
        A formula. In either, `s(x, knots=15)` is a smooth function of x.
    link
        Of the treatment, and of a binary outcome: "logit", "probit" or "t". By default `sample` and
        `fit(method="laplace")` use the t, and the other methods of `fit` use the logit.
    errors
        Of a continuous outcome in `sample` and `fit(method="laplace")`: "normal" or "t". The other methods
        of `fit` use least squares.
    nu
        The degrees of freedom of every t law, or a triple for the treatment and the two arms. Unless
        given, a t link has 5 and those of t errors are estimated.
    knots
        How many an `s(x)` has unless it says; or a triple, as for `nu`. In place of a number, a dict such as
        `{"age": 6, "income": 10}` gives each spline its own, and 15 to the others.
    binary
        Whether to model the outcome through the link. By default one with two values is. If those values are
        numbers, the effects and predictions are in their units.
    trim
        In `fit`, leave out of the effects the rows whose propensity is within this of 0 or 1.
    match_on
        For `fit(method="matching")`: the "propensity", or the Mahalanobis distance between the
        "covariates" of the treatment formula.
    caliper
        Leave out rows with no match this near: in standard deviations of the propensity, or as a
        Mahalanobis distance.
    prior
        A `jc.priors.Prior`, or a dict of laws by parameter name.
    treated
        The level of the treatment that counts as treated, where that is not plain.
    missing
        The default policy for gaps: "drop" or "raise".

    Notes
    -----
    **Outcomes.** Of two words, the result's heading says which is 1. To choose, write a condition such as `I(state ==
    "well")`. Plain "ipw" depends on where the outcome's zero lies, so it measures a binary outcome from the value
    nearer to zero.

    **Methods.** Matching is with replacement, and ties share the match. Its standard error takes one variance for the
    outcome. Every method also fits the outcome regressions, which serve `predict()`. For "aipw" and "ols",
    `effects(data=)` and `effects(along=)` come from those alone. "laplace" approximates the posterior at its mode,
    where the curves are somewhat stiffer. It takes `cov=`, but not `trim` or `caliper`.

    Suppose that only controls live in one region. "aipw", "laplace" and `sample` then refuse the region in the outcome
    formula. The other methods raise `separation`. Matching and weighting report its coefficient among the treated as 0,
    as Stata does an omitted one. The ATT is then sound, but the ATE and the ATU compare across regions.

    **Splines.** `s(x, knots=)` takes a count or positions, and cannot be in an interaction. It is linear beyond its end
    knots, and `s(x)[m]` is f(knot m) - f(knot 1). An outcome's inner knots span the range that both arms reach. With x
    mapped to [0, 1], the end slopes are N(0, ends^2) and the changes of slope are N(0, bends^2). For a standardised
    response, ends^2 is IG(2, 100) and bends^2 is IG(1, 0.5), unless the prior names "ends" or "bends". `fit` uses that
    prior as a penalty, except that "ols" does not penalise the outcome.

    **Status.** `extreme_weights` means that an arm of n rows has a Kish effective size under both sqrt(n) / 2 and 25.
    `poor_overlap` counts propensities beyond 0.01 or 0.99, and rows between knots where the other arm has none.
    `poor_balance` names the standardised differences that stay above 0.25. `matching_bias` means that the bias, as
    Abadie and Imbens (2011) estimate it, exceeds the standard error.

    **Samplers.** The default uses no latent variables, and repeats a poor run with eight iterations for each draw.
    "gibbs" is the paper's, and does not mix where a rare category decides a binary response. "nuts" is slow with many
    covariates.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> model = jc.Unconfounded("lwage ~ s(age, knots=5) + black", "college ~ s(age, knots=5) + black")
    >>> model.methods
    ('aipw', 'ols', 'ipw', 'nipw', 'matching', 'laplace')
    >>> fit = jc.load("unconfounded.estimate.jcz")  # saved from an earlier fit
    >>> fit.balance().filter(like="difference").columns.tolist()
    ['difference_before', 'difference_after']
    """

    methods: ClassVar[tuple[str, ...]] = ("aipw", "ols", "ipw", "nipw", "matching", "laplace")
    samplers: ClassVar[tuple[str, ...]] = ("auto", "gibbs", "nuts")
    posterior_class, estimate_class = UnconfoundedPosterior, UnconfoundedEstimate
    padded_engines: ClassVar[tuple[str, ...]] = (*methods, *samplers)

    def __init__(
        self,
        outcome: str | Sequence[str],
        treatment: str,
        *,
        link: str | None = None,
        errors: str = "normal",
        nu: float | Sequence[float | None] | None = None,
        knots: terms.Knots | Sequence[terms.Knots] = DEFAULT_KNOTS,
        binary: bool | None = None,
        trim: float = 0.0,
        match_on: str = "propensity",
        caliper: float | None = None,
        prior: GivenPrior = None,
        treated: object = None,
        missing: str = "drop",
    ) -> None:
        self.outcomes, self.treatment = switching.formulas(outcome, treatment)
        for formula in (*self.outcomes, self.treatment):
            terms.check_terms(formula)
        check_choice("link", link, [*_LINKS, None])
        check_choice("errors", errors, ["normal", "t"])
        check_choice("binary", binary, [None, False, True])
        if any(each is not None for each in _triple(nu)) and errors != "t" and link not in ("t", None):
            raise SpecError(f'nu={nu!r} has no meaning without a t law. Add errors="t" or link="t", or leave nu out.')
        check_choice("match_on", match_on, ["propensity", "covariates"])
        self.link, self.errors, self.binary, self.match_on = link, errors, binary, match_on
        self.nu = tuple(None if each is None else check_number("nu", each, 2) for each in _triple(nu))
        self.knots = terms.checked_knots(_triple(knots), (self.treatment, *self.outcomes))
        self.caliper = None if caliper is None else check_number("caliper", caliper, 0)
        self.trim = 0.0 if trim == 0 else check_number("trim", trim, 0, 0.5)
        self.prior, self.treated, self.missing = as_prior(prior), treated, self._check_missing(missing)

    def options(self) -> dict[str, Any]:
        plain = ("link", "errors", "binary", "trim", "match_on", "caliper", "treated", "missing")
        return {
            **switching.formula_texts(self.outcomes, self.treatment),
            "nu": self.nu[0] if len(set(self.nu)) == 1 else list(self.nu),
            "knots": self.knots[0] if self.knots.count(self.knots[0]) == 3 else list(self.knots),
        } | {name: vars(self)[name] for name in plain}

    def describe(self, design: Design) -> str:
        contrast = switching.contrast(self.treatment, design)
        on = outcome.contrast(self.outcomes[0].response, design)
        return f"selection on observables: the effect of {contrast} on {on}"

    def encode(self, frame: pd.DataFrame, weight: np.ndarray) -> Design:
        design = terms.encode_treatment((self.treatment, *self.outcomes), self.knots, self.treated, frame, weight)
        outcome.encode_outcome(design, response(self.outcomes[0], frame), self.binary)
        outcome.omit_unidentified(design)
        return design

    def kernel(self, design: Design, with_prior: bool = True) -> kernels.Unconfounded:
        method = design.labels.get("method")
        estimated = method not in (None, "laplace")
        link = _LINKS[self.link or ("logit" if estimated else "t")]
        equations = []
        for name, nu in zip(terms.EQUATIONS, self.nu, strict=True):
            is_binary = name == "w" or (design.labels["binary"] and method != "ols")
            law = link if is_binary else "normal" if estimated else self.errors
            nu = None if law != "t" else nu or (LINK_NU if is_binary else None)
            coding = design.codings[name]
            splines = tuple((spline.first, len(spline.knots) - 1) for spline in terms.splines(coding))
            values = outcome.two_values(design) if is_binary and name != "w" else (0.0, 1.0)
            omitted = tuple(map(coding.columns.index, outcome.omitted(design, name)))
            form = len(coding.columns), splines, is_binary, law, nu, values, omitted
            equations.append(Equation(*form, working=estimated, padding=is_padded(design)))
        return (kernels.WorkingModels if estimated else kernels.Unconfounded)(
            (equations[0], equations[1], equations[2])
        )

    def widths(self) -> tuple[int, ...]:
        # Every method takes its splines' penalty from the prior, and so is bound by a frozen scaling's shapes.
        return WIDTHS if self.prior.scaling is None else ()

    def observed(self, design: Design) -> dict[str, np.ndarray]:
        """A probability has no units, so a binary outcome is compared as 0 and 1."""
        columns = super().observed(design)
        if design.labels["binary"] and "discrete outcome" in columns:
            columns["discrete outcome"] = 1.0 * (design.arrays["y"] == outcome.two_values(design)[1])
        return columns

    def choice(self, design: Design) -> Choice:
        if design.labels.get("method") not in outcome.WITHOUT_REGRESSIONS:
            outcome.require_regressions(design)
        return naming.choice(design, self.kernel(design), self.labels(design), self.prior, with_nu=self.errors == "t")

    def request(self, method: str | None, cov: str, cluster: Column | None, resamples: int, seed: int) -> Request:
        request = super().request(method, cov, cluster, resamples, seed)
        if request.method == "matching" and cov == "bootstrap":
            raise SpecError("The bootstrap fails for matching (Abadie and Imbens 2008). Leave cov= out.")
        if request.method != "matching" and (self.caliper or self.match_on != "propensity"):
            raise SpecError(f'caliper= and match_on= mean nothing to "{request.method}". Use method="matching".')
        if request.method == "laplace" and self.trim:
            raise SpecError('trim= means nothing to "laplace". Choose its rows with effects(data=), or use "aipw".')
        return request

    def plan(self, sampler: str, kernel: Any) -> Plan:
        if sampler == "auto":
            return Plan(ladder=(ThinnedCollapsedGibbs(kernel),))
        return Plan(AlbertChib(kernel)) if sampler == "gibbs" else super().plan(sampler, kernel)

    def ordinate(self, kernel: protocol.Model) -> Ordinate | None:
        return None if self.link == "logit" else gibbs_ordinate

    def for_sampling(self, design: Design) -> Design:
        if self.caliper and (design.is_weighted or design.needs_sandwich):
            raise SpecError("caliper= is for matching, which takes no weights= or cluster=. Leave it out.")
        return design

    def for_method(self, design: Design, method: str) -> Design:
        """The link and the reported parameters depend on the method, so the design records it."""
        arrays, columns = design.arrays, design.codings["x0"].columns
        if method not in outcome.WITHOUT_REGRESSIONS:
            outcome.require_regressions(design)
        if method == "matching":
            if CLUSTER in arrays or (arrays["weight"] != 1).any():
                raise SpecError('method="matching" has no errors for weights= or cluster=. Use method="aipw".')
            arrays = arrays | {"twin": neighbours.twins(arrays["w"])}
        if method == "ols":
            if self.outcomes[0] != self.outcomes[1] or columns[0] != "Intercept":
                raise SpecError('method="ols" needs one outcome formula for both arms, with an intercept.')
            regressors = np.column_stack([arrays["x0"], arrays["d"]])
            check_design(regressors, [*columns, self.treatment.response], "the outcome equation")
        design = dataclasses.replace(design, arrays=arrays, labels=design.labels | {"method": method})
        return self._with_matches(design) if method == "matching" and self.match_on == "covariates" else design

    def estimator(self, method: str, design: Design) -> tuple[protocol.Model, Estimator]:
        kernel = self.kernel(design)
        if not isinstance(kernel, kernels.WorkingModels):
            return kernel, PosteriorMode(kernel)
        if method == "matching":
            return kernel, Matching(kernel, *self._matching(design))
        return kernel, LeastSquares(kernel, self.trim) if method == "ols" else Weighting(kernel, self.trim, method)

    def effects(
        self,
        design: Design,
        *,
        data: Data | None = None,
        form: str = "mean",
        along: str | None = None,
        points: Sequence[object] | np.ndarray | None = None,
    ) -> Estimand:
        """ATE, ATT and ATU. `form=` picks a matching form, and `along=` gives the ATE at a covariate's `points`."""
        check_choice("form", form, ["mean", *_SPREADS])
        method = design.labels.get("method")
        if points is not None and along is None:
            raise SpecError('points= are values of a covariate. Name it, as in along="age".')
        if form != "mean":
            if method or data is not None or along is not None:
                raise SpecError(f"form={form!r} is for the result of sample(), with no data= or along=.")
            if design.is_weighted or design.needs_sandwich:
                raise SpecError(f'form={form!r} takes no account of weights= or cluster=. Use form="mean".')
            return self._matching_form(design, form)
        if self.kernel(design).estimated and data is None and along is None:
            return Estimand(effects.estimated_effects, (), EFFECTS)
        if method not in (None, "ols", "aipw", "laplace"):
            raise SpecError(f'method="{method}" gives effects for its own rows only. Use "aipw" or sample().')
        if along is not None:
            return curves.along(design, data, along, points, additive=not self.kernel(design).equations[1].binary)
        labels = pd.Index(
            EFFECTS, name="from the outcome regressions alone, with no weighting" if method == "aipw" else None
        )
        return Estimand(kernels.Unconfounded.effects, (switching.population(design, self.treatment, data),), labels)

    def _matching_form(self, design: Design, form: str) -> Estimand:
        labels = pd.Index(EFFECTS, name=_SPREADS[form])
        if form == "propensity":
            if design.labels.get("prior"):
                raise SpecError("Under the prior the treatments are drawn too. Call prior_matching() instead.")
            return Estimand(effects.propensity_form, self._matched_rows(design), labels)
        function = effects.expectation_form if form == "expectation" else effects.predictive_form
        return Estimand(function, (pad(design.arrays, doubled(design.n_obs)),), labels)

    def sample_prior(self, data: Data, *arguments: Any, **options: Any) -> UnconfoundedPosterior:
        """Draw from the prior on `data`. The other `arguments` and `options` are those of every model's `sample_prior`.

        `effects()` is then the prior of the effect. See also the result's `prior_matching()`.
        """
        prior = super().sample_prior(data, *arguments, **options)
        prior.design.labels["prior"] = True
        return prior

    def predictions(self, design: Design) -> Estimand:
        span = outcome.two_values(design) if self.kernel(design).equations[1].binary else REAL
        labels = ["y0", "y1", "propensity", "effect"]
        return Estimand(effects.predictions, (), labels, [span, span, PROBABILITY, REAL])

    def search(
        self,
        data: Data,
        knots: Sequence[terms.Knots] | None = None,
        nu: Sequence[float] | None = None,
        *,
        per_spline: bool = False,
        draws: int = 8000,
        seed: int = 0,
    ) -> Search:
        """Compute each equation's marginal likelihood for every pair of the listed knots and degrees of freedom.

        The result has a `table`, the `best` model, and `average()` for the effects over all candidates.

        Parameters
        ----------
        data
            A data frame, a dict of arrays or the path of a file.
        knots
            The numbers of knots to try, for the `s(x)` terms that give none themselves. A dict, as the
            constructor takes, is one candidate.
        nu
            The degrees of freedom to try.
        per_spline
            Whether each spline may take its own number of knots. An equation with over 64 combinations is searched
            stepwise: from the best common number, one spline or nu changes at a time, until no change helps.
        draws, seed
            The number of draws for importance sampling, and their seed.
        """
        check_choice("per_spline", per_spline, [False, True])
        draws, seed = check_count("draws", draws, 1000), check_count("seed", seed, 0)
        return search(self, data, knots, nu, per_spline, draws, seed)

    def simulate(self, data: Data, parameters: Parameters, seed: int = 0) -> pd.DataFrame:
        """Return `data` with a treatment (0 or 1) and an outcome that are drawn from the model.

        For an outcome `y`, the columns `y_0` and `y_1` hold both potential outcomes. A result brings its own knots.
        With values alone, the knots are spaced evenly over the range in `data`.

        Parameters
        ----------
        data
            A table of the covariates.
        parameters
            The result of `sample()`, whose means are used, or of `fit(method="laplace")`, or a value for each
            parameter's name.
        seed
            The seed of the draws.
        """
        frame, formulas = as_frame(data), (self.treatment, *self.outcomes)
        used, _ = complete_rows(frame, [name for formula in formulas for name in formula.predictors], "raise")
        if not isinstance(parameters, Result):
            design = terms.encode_designs(formulas, self.knots, used)
            design.labels["binary"] = bool(self.binary)
        elif self.kernel(design := parameters.design).estimated:
            parameters.require_draws("Simulating")
        values = parameter_vector(parameters, self.parameter_ranges(design))
        rows, name = simulate_rows(self.kernel(design), values, design.matrices(used), seed), self.outcomes[0].response
        drawn = {name: rows["y"], f"{name}_0": rows["y0"], f"{name}_1": rows["y1"]}
        return frame.assign(**{self.treatment.response: rows["d"].astype(int)}, **drawn)


def _triple(given: Any) -> list[Any]:
    """An option's value for the treatment and for each arm."""
    return list(given) if isinstance(given, list | tuple) and len(given) == 3 else [given] * 3
