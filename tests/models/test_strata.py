"""PrincipalStrata as users call it. The fits of the mixture share one shape, and so one compilation."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import jaxcausal as jc
from jaxcausal.runtime.batches import float64, keys_for
from jaxcausal_kernels.core.batching import batched
from jaxcausal_kernels.mcmc.auto import prepare
from jaxcausal_kernels.models.strata.gibbs import Gibbs
from tests.support.lowering import lower_model
from tests.support.tutorials import copy_data, run_page

MODEL = jc.PrincipalStrata("score ~ 1", "came ~ 1", assignment="offer")
TRUTH = {"treatment[Intercept]": 0.3, "outcome0[Intercept]": 5, "outcome1[Intercept]": 6}
TRUTH |= {"outcome_never_taker[Intercept]": 4, "sigma0": 1, "sigma1": 1, "sigma_never_taker": 1}


@pytest.fixture(scope="module")
def trial():
    return MODEL.simulate(pd.DataFrame({"offer": np.arange(900) % 3 > 0}), TRUTH, seed=0)


@pytest.fixture(scope="module")
def post(trial):
    return MODEL.sample(trial)


@pytest.fixture(scope="module")
def wrong(trial):
    """A fit to a skewed outcome that has one law for everybody."""
    return MODEL.fit(trial.assign(score=stats.gamma(2).rvs(len(trial), random_state=0)))


@pytest.fixture(scope="module")
def jobs(data_dir):
    return pd.read_csv(data_dir / "jobs2.csv").rename(columns={"depress2": "score", "comply": "came", "treat": "offer"})


def test_the_truth_is_recovered_and_a_skewed_outcome_is_flagged(post, wrong):
    summary, (cace, iv) = post.summary(), post.beside_iv().itertuples()
    assert post.status.codes == ()
    assert (abs(summary["estimate"] - pd.Series(TRUTH)) < 3.5 * summary["se"]).all()
    assert abs(cace.estimate - 1) < 3 * cace.se and cace.se < iv.se
    assert f"{iv.estimate:.4g}" in repr(post)
    assert "iv_disagrees" in wrong.status.codes and not wrong.status.ok
    cace, iv = wrong.beside_iv().itertuples()
    assert cace.lower > 0 and iv.lower < 0 < iv.upper


def test_laplace_is_close_to_the_posterior(trial, post):
    fit = MODEL.fit(trial, method="laplace")
    assert fit.status.codes == ()
    for exact, found in ((post.summary(), fit.summary()), (post.effects(), fit.effects())):
        np.testing.assert_allclose((found["estimate"] - exact["estimate"]) / exact["se"], 0, atol=0.25)
        np.testing.assert_allclose(found["se"], exact["se"], rtol=0.1)


def test_rows_of_known_type_and_the_rest(trial, post):
    probability = post.complier_probability()
    np.testing.assert_array_equal(probability[trial["offer"]], trial["came"][trial["offer"]])
    control = trial[~trial["offer"]]
    exact = special.expit(special.logit(special.ndtr(0.3)) + control["score"] - 4.5)
    assert np.abs(probability[control.index] - exact).mean() < 0.1


def test_the_plot_has_the_controls_probabilities_by_true_type(trial, post):
    for ax, kind in zip(post.plot.complier_probability(trial["type"]), ["complier", "never_taker"], strict=True):
        expected = post.complier_probability()[~trial["offer"] & (trial["type"] == kind)]
        np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[:, 1, 1], np.sort(expected))
        assert ax.get_title() == kind
    with pytest.raises(jc.DataError, match="300 groups"):
        post.plot.complier_probability(trial["score"])


def test_quantile_effects_are_those_of_two_normal_laws(post):
    _, mean0, mean1, _, sigma0, sigma1, _ = post.thinned(400).mean(axis=0)
    expected = mean1 - mean0 + (sigma1 - sigma0) * special.ndtri([0.1, 0.5, 0.9])
    np.testing.assert_allclose(post.quantile_effects([0.1, 0.5, 0.9])["estimate"], expected, atol=0.001)


def test_self_matching_is_labelled_and_narrower_than_the_default(post, wrong):
    table = post.effects(form="self_matching")
    matched, default = table.loc["CACE[self_matching]"], table.loc["CACE"]
    assert abs(matched["estimate"] - default["estimate"]) < 0.2 * default["se"] and matched["se"] < default["se"]
    with pytest.raises(jc.SpecError, match="needs draws"):
        wrong.effects(form="sample")


def test_jobs_ii_has_a_spurious_best_mode_above_an_iv_like_one(jobs):
    y, d, z = jobs[["score", "came", "offer"]].to_numpy().T

    def loss(at):
        share, law = special.ndtr(at[0]), stats.norm.pdf(y, at[1:4, None], np.exp(at[4:, None]))
        return -np.log(np.where(d, share * law[1], (1 - share) * law[2] + (1 - z) * share * law[0])).sum()

    peers = [
        optimize.minimize(loss, [0.3, mean, 1.7, 1.8, scale, -0.5, -0.4]) for mean, scale in ((1.4, -1), (1.8, -0.4))
    ]
    ml, post = MODEL.fit(jobs), MODEL.sample(jobs)
    np.testing.assert_allclose(ml.modes["loglik"][:2], [-peer.fun for peer in peers], atol=1e-5)
    np.testing.assert_allclose(ml.modes["CACE"][:2], [peer.x[2] - peer.x[1] for peer in peers], atol=1e-4)
    assert ml.modes["CACE"][0] == pytest.approx(0.32, abs=0.01) and ml.modes["CACE"][1] < 0
    assert post.effects().loc["CACE", "estimate"] == pytest.approx(0.32, abs=0.01)
    assert ml.status.codes == post.status.codes == ("iv_disagrees",)


def test_the_tutorial(data_dir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy_data(data_dir)
    page = run_page("tutorials/strata.md")
    means = page["post"].summary()["estimate"]
    assert stats.skew(page["trial"]["depression"]) > 1
    assert means["outcome0[Intercept]"] < means["outcome1[Intercept]"] < means["outcome_never_taker[Intercept]"]


def test_a_heaped_outcome_stops_at_the_floor_of_the_variance(trial):
    fit = MODEL.fit(trial.assign(score=trial["score"].where(trial["offer"] | (trial["type"] != "complier"), 5.0)))
    assert "boundary" in fit.status.codes and np.isfinite(fit.loglik)
    assert fit.params["sigma0"] == pytest.approx(0.001 * fit.design.arrays["y"].std())


@pytest.mark.slow
def test_a_component_of_a_few_rows_may_hide_modes(trial):
    def hides_modes(frame):
        with float64():
            kernel, problems = MODEL._problem(MODEL.design(frame))
            return batched(prepare, kernel, 4)(keys_for(0, np.arange(1)), problems)[0].hides_modes[0]

    stays = trial.index.isin(trial.index[trial["offer"] & ~trial["came"].astype(bool)][:3])
    normal = np.random.default_rng(0).normal(size=len(trial))
    assert not hides_modes(trial)
    assert hides_modes(trial.assign(came=trial["offer"] & ~stays, score=normal))


def test_the_first_stage_has_its_statuses(trial):
    assert "negative_first_stage" not in MODEL.fit(trial, method="iv").status.codes
    flipped = MODEL.fit(trial.assign(offer=~trial["offer"]), method="iv")
    assert flipped.status.codes == ("negative_first_stage",) and not flipped.status.ok
    few = MODEL.fit(trial.assign(came=trial["came"] * (trial.index < 60)), method="iv")
    assert few.status.codes == ("few_compliers",) and few.status.ok


@pytest.mark.parametrize("name", ["jobs2", "vitamin_a", "flu"])
def test_iv_equals_the_references(data_dir, name):
    frame = pd.read_csv(data_dir / f"{name}.csv")
    for spec in json.loads((data_dir / f"{name}.reference.json").read_text())["specs"].values():
        outcome = f"{spec['outcome']} ~ {' + '.join(spec['covariates']) or 1}"
        fit = jc.PrincipalStrata(outcome, f"{spec['treatment']} ~ 1", spec["instrument"]).fit(frame, method="iv")
        summary = fit.summary()
        for term, peer in spec["coefficients"].items():
            np.testing.assert_allclose(summary.loc[f"outcome[{term}]"][:2], [peer["est"], peer["se_hc0"]], rtol=1e-7)
        assert summary.filter(like="treatment[", axis=0).empty, "those names are the types' probit's"
        peer = spec["complier_effect"]
        np.testing.assert_allclose(fit.design.labels["iv"], [peer["est"], peer["se_hc0"]], rtol=1e-7)
        if wald := spec.get("wald"):
            shares = [wald[f"share_{kind}s"] for kind in ("complier", *fit.design.labels["types"])]
            np.testing.assert_allclose(fit.effects()["estimate"], [peer["est"], wald["itt_outcome"]["est"], *shares])


def test_results_survive_saving(trial, post, tmp_path):
    for result in (post, MODEL.fit(trial, method="iv")):
        result.save(tmp_path / "fit.jcz")
        assert repr(jc.load(tmp_path / "fit.jcz")) == repr(result)


SMALL = pd.DataFrame({"offer": [0] * 4 + [1] * 4, "came": [1, 0, 0, 0, 0, 1, 1, 1], "score": np.sin(range(8))})


@pytest.mark.parametrize(
    ("options", "changes", "error", "message"),
    [
        ({"treatment": "came ~ offer"}, {}, jc.SpecError, "'offer' is in the treatment formula"),
        ({"assignment": None}, {}, jc.SpecError, "Name the column"),
        ({"assigned": "yes"}, {}, jc.SpecError, "assigned='yes'"),
        ({"types": "never_taker"}, {}, jc.DataError, "1 rows are treated but not assigned"),
        ({"outcome": "score ~ 0 + age"}, {"age": range(8)}, jc.SpecError, "needs an intercept"),
        ({"errors": "t"}, {"score": [0, 1] * 4}, jc.DataError, "gets a probit"),
        ({"prior": {"rho0": jc.priors.Beta(1, 1)}}, {}, jc.SpecError, "'rho0'"),
        ({}, {"offer": 1}, jc.DataError, "'offer' is 1 in all 8 rows"),
        ({}, {"offer": [0, 1, 2, 1] * 2}, jc.DataError, "'offer' must be binary"),
    ],
)
def test_bad_input_is_named(options, changes, error, message):
    with pytest.raises(error, match=message):
        jc.PrincipalStrata(**MODEL.options() | options).sample(SMALL.assign(**changes))


@pytest.mark.slow
def test_three_types_lower_for_cuda():
    lower_model(MODEL, SMALL, [Gibbs], ["iv"])


def test_profiles_and_predictions_of_three_types_follow_their_logits():
    frame = SMALL.assign(age=np.arange(8.0), score=[0, 1] * 4)
    prior = jc.PrincipalStrata("score ~ 1", "came ~ age", "offer").sample_prior(frame, chains=1, draws=20)
    draws, age = {name: values[0, :, None] for name, values in prior.draws.items()}, frame["age"].to_numpy()
    logits = [draws[f"{kind}[Intercept]"] + draws[f"{kind}[age]"] * age for kind in ("never_taker", "always_taker")]
    types = special.softmax([0 * logits[0], *logits], axis=0)
    np.testing.assert_allclose(prior.profiles()["estimate"], (types @ age / types.sum(axis=-1)).mean(axis=1))
    predicted = prior.predict(frame)
    np.testing.assert_allclose(predicted["propensity"], (types[0] + types[2]).mean(axis=0))
    np.testing.assert_allclose(predicted["y1"], special.ndtr(draws["outcome1[Intercept]"]).mean())
