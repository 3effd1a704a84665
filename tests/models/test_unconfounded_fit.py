"""The point estimators against R on the National Supported Work data, and the refusal of bad input."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import jaxcausal as jc
from tests.support.lowering import compilations
from tests.support.unconfounded import agrees, check_weighting, reference

pytestmark = pytest.mark.filterwarnings("ignore::jaxcausal.FitWarning")


@pytest.fixture(scope="module")
def nsw(data_dir):
    return reference(data_dir, "lalonde_nsw")


def test_weighting_equals_the_references(nsw):
    check_weighting(*nsw)


def test_units_only_rescale_the_effects(nsw):
    model, frame, _ = nsw
    moved = frame.assign(re78=frame["re78"] / 1e3 + 7, re74=frame["re74"] * 100)
    np.testing.assert_allclose(1e3 * model.fit(moved).effects(), model.fit(frame).effects(), rtol=1e-7)


def test_matching_equals_r_in_any_order_and_its_sample_gives_its_effects(nsw, tmp_path):
    model, frame, spec = nsw
    model.fit(frame.sample(frac=1, random_state=0), "matching").save(tmp_path / "fit.jcz")
    fit = jc.load(tmp_path / "fit.jcz")
    for effect in ("ATE", "ATT"):
        agrees(fit, effect, spec["matching"]["propensity_exact"][effect.lower()])
    for effect, estimate in fit.effects()["estimate"].items():
        sample = fit.matched(effect).groupby("treat")
        means = sample.apply(lambda arm: pd.Series(np.average(arm[["re78", "age"]], 0, arm["weight"]))).diff().iloc[1]
        sd = np.sqrt(frame.groupby("treat")["age"].var(ddof=0).mean())
        np.testing.assert_allclose(means, [estimate, sd * fit.balance(effect).loc["age", "difference_after"]])


def test_matching_on_covariates_equals_r_and_trims_by_the_fitted_propensity(nsw):
    _, frame, spec = nsw
    covariates = spec["matching"]["covariates"]
    formulas = "re78 ~ 1", f"treat ~ {' + '.join(covariates)}"
    fit = jc.Unconfounded(*formulas, match_on="covariates").fit(frame, "matching")
    for effect in ("ATE", "ATT"):
        agrees(fit, effect, spec["matching"]["covariates_mahalanobis"][effect.lower()])
    assert "matching_bias" not in fit.status.codes

    model, x = jc.Unconfounded(*formulas, match_on="covariates", trim=0.3), frame[covariates].to_numpy()
    matches = model.for_method(model.design(frame), "matching").arrays["matches"]
    kept = fit.matched()["propensity"].between(0.3, 0.7).to_numpy()
    assert 0 < kept.sum() < len(frame) and np.array_equal(matches[:, 0], kept)
    d, y = frame["treat"].to_numpy()[kept], stats.zscore(frame["re78"].to_numpy())[kept]
    distance = cdist(x[kept], x[kept], "mahalanobis", VI=np.linalg.inv(np.cov(x.T))) + 1e9 * (d[:, None] == d)
    nearest = distance < distance.min(axis=1, keepdims=True) + 1e-9
    np.testing.assert_allclose(matches[kept, 1], nearest @ y / nearest.sum(axis=1))


def test_matching_gives_its_working_models_the_sandwich_of_the_other_methods(nsw):
    model, frame, _ = nsw
    matching, weighting = (model.fit(frame, method).summary()[:-3] for method in ("matching", "aipw"))
    np.testing.assert_allclose(matching, weighting, rtol=1e-6)


def test_the_prior_of_the_matched_effect_relabels_the_outcomes():
    """With one propensity for all, matching gives the difference in means, whose law can be enumerated."""
    y = np.array([0.0, 1, 3, 4, 9, 15])
    model = jc.Unconfounded("y ~ 1", "d ~ 1", link="probit", prior={"treatment[Intercept]": jc.priors.Normal(0, 1)})
    prior = model.sample_prior({"y": y, "d": [0, 1] * 3})
    # The propensity is uniform, so each count of treated rows has probability 1/7.
    arms = [np.isin(range(6), rows) for count in range(1, 6) for rows in itertools.combinations(range(6), count)]
    variance = sum((y[d].mean() - y[~d].mean()) ** 2 / math.comb(6, d.sum()) for d in arms) / 5
    table = prior.prior_matching()
    assert table.attrs["discarded"] / 4000 == pytest.approx(2 / 7, abs=0.03)
    np.testing.assert_allclose(table[["estimate", "se"]], [[0, variance**0.5]] * 3, atol=0.4)
    with pytest.raises(jc.SpecError, match="prior_matching"):
        prior.effects(form="propensity")


def test_trimmed_least_squares_is_that_of_the_kept_rows_and_counts_the_others(nsw):
    model, frame, _ = nsw
    trimmed = jc.Unconfounded("re78 ~ age + educ", model.treatment.text, trim=0.25)
    fit = trimmed.fit(frame, "ols")
    kept = frame.loc[fit.matched().index]
    assert fit.matched()["propensity"].between(0.25, 0.75).all()
    assert f"{len(frame) - len(kept)} of 445 rows were trimmed" in str(fit.status)
    regressors = np.c_[np.ones(len(kept)), kept[["age", "educ", "treat"]]]
    solver, y = np.linalg.pinv(regressors), kept["re78"].to_numpy()
    agrees(fit, "ATE", {"est": solver[-1] @ y, "se": np.linalg.norm(solver[-1] * (y - regressors @ solver @ y))})


def test_an_omitted_confounder_gives_poor_balance(nsw):
    model, frame, _ = nsw
    hidden = frame.assign(u=frame["treat"] + np.sin(np.arange(len(frame))))
    outcome = model.outcomes[0].text.replace("u75", "u")
    status = jc.Unconfounded(outcome, model.treatment.text).fit(hidden, "nipw").status
    assert status.ok and "poor_balance: Standardised differences after adjustment: u 1." in str(status)
    assert "poor_balance" not in model.fit(frame, "nipw").status.codes


ROWS = np.arange(40)
FRAME = pd.DataFrame({"x": np.sin(ROWS), "z": 1 * (ROWS % 3 > 0), "d": ROWS % 2, "y": np.cos(ROWS**2)})
FRAME["apart"] = FRAME["x"] + 3 * FRAME["d"]


@pytest.mark.parametrize(
    ("outcome", "options", "call", "message"),
    [
        ("y ~ s(x):z", {}, {}, "added on their own"),
        ("y ~ s(z)", {}, {}, "three different values"),
        ("y ~ s(apart)", {}, {}, "do not overlap"),
        ("y ~ s(x, knots=2)", {}, {}, "count from 3"),
        ("y ~ x", {"link": "logistic"}, {}, "Did you mean 'logit'"),
        ("y ~ x", {"link": "probit", "nu": 4}, {}, "no meaning"),
        ("y ~ x", {"trim": 0.5}, {}, "trim=0.5"),
        ("y ~ x", {"trim": 0.1}, {"method": "laplace"}, 'trim= means nothing to "laplace"'),
        ("y ~ x", {"binary": True}, {}, "must be binary"),
        ("y ~ x", {"caliper": 0.2}, {}, 'Use method="matching"'),
        ("y ~ x", {}, {"method": "matching", "cov": "bootstrap"}, "bootstrap fails"),
        ("y ~ x", {}, {"method": "matching", "cluster": "z"}, "cluster="),
        (("y ~ x", "y ~ z"), {}, {"method": "ols"}, "one outcome formula"),
        ("y ~ s(x)", {"prior": {"bends": jc.priors.Gamma(1, 1)}}, {}, "Use InverseGammaVariance"),
    ],
)
def test_bad_input_is_refused_before_any_compilation(outcome, options, call, message):
    with compilations() as events, pytest.raises((jc.SpecError, jc.DataError), match=message):
        jc.Unconfounded(outcome, "d ~ x", **options).fit(FRAME, **call)
    assert not events
