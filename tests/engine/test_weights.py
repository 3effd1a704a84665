"""How weights and clusters meet their rows, and what each kind of weights means."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcausal as jc
from jaxcausal.data.design import CLUSTER
from tests.support import roy

MODEL = jc.Roy(roy.OUTCOME, roy.TREATMENT)
GENERATOR = np.random.default_rng(0)
FRAME = roy.simulate().assign(w=GENERATOR.uniform(0.5, 2, 500), village=np.arange(500) % 23)
W = FRAME["w"].to_numpy()
BARE = FRAME.drop(columns="w")
COUNTS = np.r_[np.zeros(10, int), np.full(5, 4), np.ones(485, int)]
"""With them, the repeated rows are padded to the length of the others."""
pytestmark = pytest.mark.filterwarnings("error:.*(weights=|cluster=|data=):jaxcausal.FitWarning")


def weights_of(frame, weights):
    return MODEL.design(frame, None, weights).arrays["weight"]


@pytest.mark.parametrize(
    "rows",
    [FRAME.sort_values("z"), FRAME[FRAME["x"] > 0], FRAME[:300], FRAME.sample(frac=1, replace=True, random_state=0)],
    ids=["sorted", "filtered", "head", "resampled"],
)
def test_a_series_follows_its_index(rows):
    design = MODEL.design(rows, None, FRAME["w"], FRAME["village"])
    np.testing.assert_array_equal(design.arrays["weight"], rows["w"])
    np.testing.assert_array_equal(design.arrays[CLUSTER], MODEL.design(rows, None, None, "village").arrays[CLUSTER])


@given(st.permutations(range(5)), st.booleans())
def test_the_order_of_a_labelled_series_does_not_matter(order, two_levels):
    keys = [[f"p{row}" for row in range(500)], *[np.zeros(500)] * two_levels]
    series = FRAME.set_index([*map(np.array, keys)])["w"]
    shuffled = pd.concat([series.iloc[100 * block : 100 * block + 100] for block in order])
    np.testing.assert_array_equal(weights_of(BARE.set_axis(series.index), shuffled), W)


def test_a_series_is_paired_by_position_where_only_that_makes_sense():
    part = BARE[BARE["x"] > 0]
    own = W[part.index]
    np.testing.assert_array_equal(weights_of(part, pd.Series(own)), own)
    np.testing.assert_array_equal(weights_of(part.reset_index(drop=True), pd.Series(own, part.index)), own)
    twice = FRAME.set_axis(np.arange(500) % 250)
    np.testing.assert_array_equal(weights_of(twice, twice["w"] * 2), 2 * W)
    ordered = FRAME.sort_values("z")
    np.testing.assert_array_equal(weights_of(ordered, ordered["w"].reset_index(drop=True)), ordered["w"])
    np.testing.assert_array_equal(weights_of(ordered.reset_index(drop=True), ordered["w"]), ordered["w"])
    np.testing.assert_array_equal(weights_of(dict(ordered.items()), FRAME["w"]), ordered["w"])


def test_a_doubtful_pairing_is_warned_of():
    ordered = BARE.sort_values("z")
    with pytest.warns(jc.FitWarning, match="by its index"):
        np.testing.assert_array_equal(weights_of(ordered, pd.Series(W)), W[ordered.index])
    with pytest.warns(jc.FitWarning, match="another order"):
        weights_of(FRAME.sort_values("z").reset_index(drop=True), FRAME["w"])


@pytest.mark.parametrize(
    ("rows", "series"),
    [
        (FRAME[FRAME["x"] > 0].reset_index(drop=True), FRAME["w"]),
        (FRAME, FRAME["w"][:499]),
        (FRAME.set_axis(np.arange(500) + 1), FRAME["w"].set_axis(np.arange(500) + 2)),
        (FRAME.set_axis(np.arange(500) % 250), FRAME["w"].set_axis(np.arange(500) // 2)),
    ],
    ids=["renumbered", "short", "shifted", "repeated"],
)
def test_an_index_that_cannot_be_followed_is_refused(rows, series):
    with pytest.raises(jc.DataError, match="index of weights="):
        weights_of(rows, series)


@pytest.mark.parametrize("sort", [False, True])
@pytest.mark.parametrize("convert", [pd.Series.copy, np.asarray])
def test_each_group_gets_its_own_share(convert, sort):
    table = FRAME.assign(part=2 - np.arange(500) % 3).set_axis(np.arange(500) // 2)
    groups = table.groupby("part", sort=sort)
    for design, (_, group) in zip(MODEL._designs(groups, None, convert(table["w"])), groups, strict=True):
        np.testing.assert_array_equal(design.arrays["weight"], group["w"])


def shares(design, rows):
    kept, weight = design.population(rows, ["x", "z"])
    return pd.Series(weight / weight.sum(), kept.index)


def expect(design, rows, weight):
    weight = np.asarray(weight, float)
    np.testing.assert_allclose(shares(design, rows), weight[weight > 0] / weight.sum())


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("weights", ["w", W], ids=["named", "values"])
def test_other_rows_keep_their_weights(weights, released):
    design = MODEL.design(FRAME, None, weights, "village")
    if released:  # a file that does not say where its weights came from
        design = dataclasses.replace(design, labels={"treatment": design.labels["treatment"]})
    part = BARE[BARE["x"] > 0].sort_values("z")
    for rows in (part, part[["x", "z"]], part.assign(z=0.0), part.reset_index(drop=True)):
        expect(design, rows, W[part.index])
    with pytest.warns(jc.FitWarning, match="counts equally"):
        expect(design, roy.simulate(seed=1), np.ones(500))
    expect(design, FRAME.assign(w=COUNTS), COUNTS if isinstance(weights, str) else W)


def test_an_unweighted_fit_reads_no_weights():
    expect(MODEL.design(FRAME, None, None, "village"), FRAME, np.ones(500))


def test_equal_rows_with_unequal_weights_are_not_guessed():
    twice = pd.concat([BARE[:250]] * 2, ignore_index=True)
    design = MODEL.design(twice, None, W)
    with pytest.warns(jc.FitWarning, match="counts equally"):
        shares(design, twice[100:200].reset_index(drop=True))


def test_weights_of_new_rows_are_checked():
    design = MODEL.design(FRAME, None, "w")
    with pytest.raises(jc.DataError, match="negative"):
        shares(design, FRAME.assign(w=-W))
    with pytest.warns(jc.FitWarning, match="10 of the rows"):
        expect(design, FRAME.assign(w=np.where(COUNTS, COUNTS, np.nan)), COUNTS)


def test_effects_on_the_fitted_rows_are_the_fits_own_after_loading(tmp_path):
    with pytest.warns(jc.FitWarning, match="rows_dropped"):
        fit = MODEL.fit(BARE, weights=np.where(np.arange(500) == 20, np.nan, W * COUNTS))
    fit.save(tmp_path / "fit.jcz")
    loaded = jc.load(tmp_path / "fit.jcz")
    pd.testing.assert_frame_equal(loaded.effects(data=BARE), fit.effects())
    assert loaded.heading() == fit.heading()


def test_fractional_weights_get_the_sandwich_at_any_scale():
    small, large = (MODEL.fit(FRAME, weights=unit * W) for unit in (0.37, 612.3))

    def row_scores(at):
        return roy.jacobian(lambda point: roy.row_loglik(point, FRAME), at) * W[:, None]

    scores = row_scores(small.values)
    bread = np.linalg.inv(roy.jacobian(lambda at: row_scores(at).sum(axis=0), small.values, 1e-4))
    for fit in (small, large):
        np.testing.assert_allclose(fit.cov, bread @ scores.T @ scores @ bread, atol=1e-6)
        assert (fit.cov_type, fit.selection_test().kind) == ("robust", "Wald")
        assert "sampling weights" in fit.heading()
    stated, fractional = (
        MODEL.fit(FRAME, weights=COUNTS, weight_type="sampling"),
        MODEL.fit(FRAME, weights=COUNTS / 3),
    )
    np.testing.assert_allclose(stated.cov, fractional.cov, atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"cov": "robust"}, {"cluster": "village"}, {"method": "twostep"}], ids=str)
def test_frequency_weights_equal_repeating_the_rows(options):
    weighted = MODEL.fit(FRAME, weights=COUNTS, weight_type="frequency", **options)
    repeated = MODEL.fit(FRAME.loc[FRAME.index.repeat(COUNTS)], **options)
    np.testing.assert_allclose(weighted.cov, repeated.cov, atol=1e-6)
    assert weighted.cov_type == repeated.cov_type
    assert "frequency weights that count 505 rows" in weighted.heading()


def test_the_bootstrap_resamples_the_rows_that_weights_count():
    options = {"method": "twostep", "weights": 5 * COUNTS, "weight_type": "frequency"}
    resampled = MODEL.fit(FRAME, cov="bootstrap", resamples=400, **options)
    np.testing.assert_allclose(resampled.effects()["se"], MODEL.fit(FRAME, **options).effects()["se"], rtol=0.15)


@pytest.mark.parametrize(
    ("weights", "method", "cov", "kind"),
    [
        (COUNTS, "ml", "hessian", "frequency"),
        (COUNTS * 0.1 * 30, "laplace", "hessian", "frequency"),
        (COUNTS, "ml", "robust", "sampling"),
        (COUNTS, "ml", "bootstrap", "sampling"),
        (COUNTS, "twostep", "hessian", "sampling"),
        (W * 1e9, "ml", "hessian", "sampling"),
        (W * 1e-20, "ml", "hessian", "sampling"),
    ],
)
def test_the_kind_that_is_taken_by_default(weights, method, cov, kind):
    design = MODEL.request(method, cov, None, 200, 0).weighed(MODEL.design(FRAME, None, weights))
    assert design.labels["weights"] == kind
    assert np.isclose(design.arrays["weight"].mean(), 1) == (kind == "sampling")


@pytest.mark.parametrize(
    ("options", "doubted"),
    [
        ({"weights": np.round(3000 * W)}, True),
        ({"weights": np.round(3000 * W), "weight_type": "frequency"}, False),
        ({"weights": np.round(3000 * W), "cov": "robust"}, False),
        ({"weights": COUNTS}, False),
    ],
)
def test_a_surveys_whole_weights_are_not_taken_for_counts_in_silence(options, doubted, recwarn):
    MODEL.fit(FRAME, **options)
    assert any('weight_type="sampling"' in str(each.message) for each in recwarn) == doubted


@pytest.mark.parametrize("call", ["sample", "fit_many", "sample_many"])
def test_nor_are_they_in_any_other_call(call):
    with warnings.catch_warnings(action="error"), pytest.raises(Warning, match='weight_type="sampling"'):
        getattr(MODEL, call)([FRAME] if "many" in call else FRAME, weights=np.round(3000 * W))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weight_type": "sampling"}, "needs weights="),
        ({"weights": "w", "weight_type": "frequent"}, "Did you mean 'frequency'"),
        ({"weights": "w", "weight_type": "frequency", "cov": "bootstrap"}, "not whole numbers"),
    ],
)
def test_a_kind_that_cannot_be_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        MODEL.fit_many([FRAME], **options)
