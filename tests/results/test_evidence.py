"""Marginal likelihoods, comparison, training-sample priors and subject-level effects. They share one compiled model."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcausal as jc
from jaxcausal.priors import Beta, Normal, Prior
from tests.support.roy import OUTCOME, TREATMENT, simulate

MODEL, FRAME = jc.Roy(OUTCOME, TREATMENT), simulate()


@pytest.fixture(scope="module")
def post():
    return MODEL.sample(FRAME)


@pytest.fixture(scope="module")
def both(post):
    sceptic = jc.Roy(OUTCOME, TREATMENT, prior={"rho0": Beta(50, 50), "rho1": Beta(50, 50)})
    return {"sceptic": sceptic.sample(FRAME), "default": post}


@pytest.mark.parametrize("method", [pytest.param("chib", marks=pytest.mark.slow), "bridge"])
def test_the_methods_agree(post, method):
    (value, se), (other, other_se) = post.log_marginal_likelihood("importance"), post.log_marginal_likelihood(method)
    assert abs(value - other) < 3 * np.hypot(se, other_se) < 0.5


def test_the_standard_error_is_the_spread_over_seeds(post):
    value, se = np.array([post.log_marginal_likelihood(draws=2000, seed=seed) for seed in range(30)]).T
    assert 0.6 < value.std(ddof=1) / se.mean() < 1.4


def test_units_move_it_by_their_jacobian(post):
    scaled = MODEL.sample(FRAME.assign(y=1000 * FRAME["y"]))
    value, se = post.log_marginal_likelihood()
    assert scaled.log_marginal_likelihood().value == pytest.approx(value - len(FRAME) * np.log(1000), abs=se)


def test_compare_ranks_and_weighs(both):
    values = {name: each.log_marginal_likelihood().value for name, each in both.items()}
    table, gap = jc.compare(both), values["sceptic"] - values["default"]
    assert list(table.index) == sorted(values, key=values.get, reverse=True)
    assert table["log_bayes_factor"].tolist() == pytest.approx([0, -abs(gap)])
    assert table.loc["sceptic", "probability"] == pytest.approx(1 / (1 + np.exp(-gap)))
    levelled = jc.compare(both, prior={"sceptic": 1, "default": np.exp(gap)})
    assert levelled["probability"].tolist() == pytest.approx([0.5, 0.5])


def test_averaged_effects_are_those_of_the_pooled_draws(both):
    even = (1 / jc.compare(both)["probability"]).to_dict()
    pooled = np.concatenate([each.effect_draws()["ATT"].ravel() for each in both.values()])
    expected = [pooled.mean(), pooled.std(), *np.quantile(pooled, [0.05, 0.95])]
    assert jc.average_effects(both, prior=even, level=0.9).loc["ATT"].tolist() == pytest.approx(expected, abs=2e-3)


def test_compare_refuses_other_data_but_not_another_order(post):
    def on(frame):
        return {"a": post, "b": dataclasses.replace(post, design=MODEL.design(frame))}

    with pytest.raises(jc.DataError, match="500 and 499 rows"):
        jc.compare(on(FRAME[1:]))
    with pytest.raises(jc.DataError, match="values of the continuous outcome"):
        jc.compare(on(FRAME.assign(y=2 * FRAME["y"])))
    assert jc.compare(on(FRAME[::-1]))["probability"].tolist() == pytest.approx([0.5, 0.5], abs=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda post: jc.compare([post]), "Give a dict"),
        (lambda post: jc.compare({"a": dataclasses.replace(post, sampler="prior")}), "not a posterior"),
        (lambda post: jc.compare({"a": post}, prior={"b": 1}), "for each of"),
        (lambda post: post.log_marginal_likelihood("chibb"), "Did you mean 'chib'"),
        (lambda post: post.subject_effects(correlation=0.99), "possible in only"),
        (lambda post: post.subject_effects(correlation=0, partial_correlation=0), "one of them"),
        (lambda post: post.subject_effects(partial_correlation=2), "from -1 to 1"),
        (lambda post: post.subject_effects(data=FRAME, given="outcome"), "given="),
        (lambda post: jc.priors.training_sample(FRAME), "needs a posterior"),
        (lambda post: jc.priors.training_sample(post, 0), "inflation"),
        (lambda post: Prior({"a": Normal(0, 1)}, correlation={"names": ["a"], "matrix": [[2]]}), "unit diagonal"),
    ],
)
def test_bad_options_are_refused(post, call, message):
    with pytest.raises(jc.SpecError, match=message):
        call(post)


def test_a_trained_prior_has_the_posteriors_means_and_its_inflated_covariance():
    trained = MODEL.sample(FRAME.assign(x=FRAME["x"] + 5))
    prior = Prior.from_json(jc.priors.training_sample(trained, inflation=2).to_json())
    drawn = jc.Roy(OUTCOME, TREATMENT, prior=prior).sample_prior(simulate(seed=1))
    given, found = (each.values.reshape(-1, 11) for each in (trained, drawn))
    assert (np.abs(found.mean(axis=0) - given.mean(axis=0)) < 0.15 * given.std(axis=0)).all()
    np.testing.assert_allclose(found.std(axis=0) / given.std(axis=0), np.sqrt(2), rtol=0.05)
    np.testing.assert_allclose(np.corrcoef(found[:, :7].T), np.corrcoef(given[:, :7].T), atol=0.06)


def test_a_split_is_a_partition():
    training, rest = jc.priors.split(FRAME, 0.2, seed=3)
    assert len(training) == 100
    pd.testing.assert_frame_equal(pd.concat([training, rest]).sort_index(), FRAME)


@pytest.fixture(scope="module")
def known(post):
    """A posterior that is sure of the parameters that made the data."""
    truth = [0.2, 0.5, 1, 2, 1, 3, 1.5, 0.8, 1.2, 0.3, -0.5]
    return dataclasses.replace(post, values=np.broadcast_to(truth, post.values.shape))


@pytest.mark.parametrize("correlation", [-0.6, 0.5])
def test_subject_effects_match_rejection_sampling(known, correlation):
    table = known.subject_effects(correlation=correlation, quantiles=0.5)
    matrix = np.array([[1, 0.3, -0.5], [0.3, 1, correlation], [-0.5, correlation, 1]]) * np.outer(*[[1, 0.8, 1.2]] * 2)
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(3), matrix, 200_000)
    for row in FRAME[:8].itertuples():
        mean, seen = np.array([0.2 + 0.5 * row.x + row.z, 2 + row.x, 3 + 1.5 * row.x]), 1 + row.d
        z = mean + errors + np.outer(row.y - mean[seen] - errors[:, seen], matrix[seen] / matrix[seen, seen])
        gain, found = (z[:, 2] - z[:, 1])[(z[:, 0] > 0) == row.d], table.loc[row.Index]
        assert found[["estimate", "se"]].tolist() == pytest.approx([gain.mean(), gain.std()], abs=0.06 * gain.std())
        assert found["pr_positive"] == pytest.approx(np.mean(gain > 0), abs=0.025)
        levels = [np.mean(gain < found[name]) for name in ("lower", "q50", "upper")]
        assert (np.abs(np.subtract(levels, [0.025, 0.5, 0.975])) < [0.015, 0.045, 0.015]).all()
    assert f"corr(y0, y1) = {correlation}" in repr(table)


def test_the_default_spans_the_feasible_range(known):
    table = known.subject_effects(data=FRAME[["x", "z"]][:20])
    ends = -0.15 + np.sqrt(0.91 * 0.75) * np.array([1, -1])
    sd = np.sqrt(0.8**2 + 1.2**2 - 2 * 0.8 * 1.2 * ends)
    chance = np.sort(stats.norm.cdf((1 + 0.5 * FRAME[["x"]][:20].to_numpy()) / sd), axis=1)
    np.testing.assert_allclose(table[["se_min", "se_max"]].mean(), sd, rtol=0.02)
    np.testing.assert_allclose(table[["pr_positive_min", "pr_positive_max"]], chance, atol=0.045)
    assert table.columns.name == "over unidentified corr(y0, y1), -0.98 to 0.68"


def test_the_plot_draws_the_table(post):
    left, right = post.plot.subject_effects(partial_correlation=0)
    table = post.subject_effects(partial_correlation=0)
    np.testing.assert_allclose(left.lines[-1].get_ydata(), np.sort(table["estimate"]))
    np.testing.assert_allclose(right.lines[-1].get_ydata(), np.sort(table["pr_positive"]))
    assert "Assuming" in left.get_title("left")
