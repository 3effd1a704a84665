"""Tables and formulas that would give a wrong number in silence: each is refused, flagged or kept in its units."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

import jaxcausal as jc
from jaxcausal.data.extremes import extreme_values
from jaxcausal.engine.findings import host_findings
from jaxcausal.models.common.separation import deciding_columns
from jaxcausal.models.common.switching import heap
from tests.support.cases import CASES, table
from tests.support.stored import STORED

FRAME, ROW = table(), np.arange(320)
SELECTION = [
    case for name, case in CASES.items() if name in ("roy", "ordered", "clustered", "strata", "eligibility", "shared")
]
DISCRETE = [
    CASES["ordered"],
    CASES["ordered"]._replace(y="home"),
    CASES["clustered"],
    CASES["strata"]._replace(y="home"),
]


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=[f"{case.kind}-{case.y}" for case in cases])


def found(model, frame, **options):
    design = model.design(frame, **options)
    return host_findings(model, design, np.full(len(model.parameter_ranges(design)), 0.1))


@given(st.integers(0, 10_000), st.integers(2, 4))
def test_separation_agrees_with_a_linear_programme(seed, categories):
    rng = np.random.default_rng(seed)
    x = np.c_[rng.normal(size=24), rng.random((24, 2)) < 0.15]
    ranks = np.unique(rng.integers(categories, size=24), return_inverse=True)[1]
    cuts = np.eye(ranks.max())
    rows = [np.r_[own, -cuts[rank - 1]] for own, rank in zip(x, ranks, strict=True) if rank > 0]
    rows = np.array(rows + [np.r_[-own, cuts[rank]] for own, rank in zip(x, ranks, strict=True) if rank < len(cuts)])
    best = linprog(-rows.sum(axis=0), -rows, np.zeros(len(rows)), bounds=(-1, 1))
    assert bool(deciding_columns(x, [*"abc"], ranks)) == (best.fun < -1e-6)


@each(DISCRETE)
@pytest.mark.parametrize(("terms", "ward"), [("site", "c"), ("site", "a"), ("I(site == 'b') + I(site == 'c')", "a")])
def test_a_level_that_decides_the_outcome_is_flagged(case, terms, ward):
    frame, model = FRAME.assign(site=np.array([*"abc"])[ROW // 3 % 3]), case.model(f"x + {terms}")
    assert "separation" not in found(model, frame)
    for end in (frame[case.y].min(), frame[case.y].max()):
        assert (
            "site" in found(model, frame.assign(**{case.y: frame[case.y].mask(frame.site == ward, end)}))["separation"]
        )


def test_late_warns_only_if_the_instrument_moves_people_both_ways():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": ROW % 2, "near": ROW // 2 % 2, "y": rng.normal(size=320), "rank": ROW // 4 % 3})
    noise = rng.normal(size=320)
    for model in (
        jc.Roy("y ~ g", "d ~ g * near"),
        jc.SharedEffect("y ~ g", "d ~ g * near"),
        jc.OrderedRoy("rank ~ g", "d ~ g * near"),
    ):
        both = model.design(frame.assign(d=(2 * frame.g - 1) * (2 * frame.near - 1) + noise > 0))
        with pytest.warns(jc.FitWarning, match="'near'.* both ways"):
            model.effects(both, late={"near": (0, 1)})
        with warnings.catch_warnings(action="error"):
            model.effects(both, late={"near": (0, 1)}, data=frame[frame.g == 0])
            model.effects(
                model.design(frame.assign(d=1 - (1 + frame.g) * frame.near + noise > 0)), late={"near": (0, 1)}
            )


@each(SELECTION)
def test_predictors_made_from_a_response_are_refused(case):
    frame = FRAME.assign(copy=np.exp(FRAME[case.y]), taken=pd.factorize(FRAME[case.d], sort=True)[0])
    doubled, condition = case._replace(y=f"I(2 * {case.y})"), case._replace(d="I(taken > 0)")
    for model, message in [
        (doubled.model(w=f"z + np.exp({case.y})"), "made from the outcome"),
        (doubled.model(f"x + {case.y}"), "its own formula"),
        (case._replace(y=f"I({case.y} - x)").model(w=f"z + {case.y}"), "made from the outcome"),
        (case.model(w="z + copy"), "'copy' .* function of the outcome"),
        (condition.model("x + taken"), "'taken' is on the right side"),
    ]:
        with pytest.raises((jc.SpecError, jc.DataError), match=message):
            model.design(frame)


@pytest.mark.parametrize(
    ("outcome", "treatment"),
    [
        ("I(pay - x) ~ x", "course ~ x + z"),
        ("I(pay - x) ~ 1", "course ~ x + z"),
        ("pay ~ I(school - dose)", "I(dose > 0) ~ z"),
    ],
)
def test_a_part_of_a_response_may_be_a_predictor(outcome, treatment):
    assert jc.Roy(outcome, treatment).design(FRAME).n_obs == 320


@pytest.mark.parametrize(("rows", "most"), [(100, 10), (339, 16), (340, 17)])
def test_a_heap_begins_above_ten_rows_and_a_twentieth_of_all(rows, most):
    for value in (-1, 0.5, rows):
        for count in (most, most + 1):
            y = np.r_[np.arange(rows - count), np.full(count, value)]
            assert bool(heap(np.random.default_rng(0).permutation(y), "y")) == (count > most)


@pytest.mark.parametrize("rows", [320, 2500])
def test_an_extreme_value_is_found_in_any_row_and_on_either_side(rows):
    model, frame = jc.Roy("score ~ 1", "d ~ z"), pd.DataFrame({"d": np.arange(rows) % 2, "z": np.sin(range(rows))})
    for value, extreme in {85: True, -85: True, 75: False, -75: False}.items():
        score = np.where(np.arange(rows) == 7, value, np.linspace(-0.5, 0.5, rows))
        found = extreme_values(model.design(frame.assign(score=score)))
        assert [f"is {value} in" in sentence for sentence in found] == [True] * extreme


def test_a_heap_is_known_before_principal_strata_are_sampled():
    model = CASES["strata"].model()
    for score in (FRAME.score.clip(lower=0), FRAME.score.mask(ROW % 4 == 0, 0)):
        assert "'score' is 0 in" in model.before_sampling(model.design(FRAME.assign(score=score)))["heaped_outcome"]
        assert "heaped_outcome" in found(model, FRAME.assign(score=score))
    for score in (FRAME.score, FRAME.score.round(), FRAME.home):
        assert model.before_sampling(model.design(FRAME.assign(score=score))) == {}


@each(DISCRETE[1:])
@pytest.mark.parametrize(("low", "high"), [(0, 100), (-1, 0), (1.5, 2)])
def test_a_numeric_outcome_with_two_values_keeps_its_units(case, low, high):
    model = case.model()
    plain, design = model.design(FRAME), model.design(FRAME.assign(home=np.where(FRAME.home, high, low)))
    np.testing.assert_array_equal(design.arrays["y"], plain.arrays["y"])
    values = 0.1 + 0.3 * (np.arange(len(model.parameter_ranges(plain))) % 4 == 0)
    if case.kind == "ClusteredRoy":  # whose vector also holds each cluster's effects
        values = jc.load(STORED / "format-1" / "clustered.estimate.jcz").values
    factor = 0.01 * np.eye(len(values))[:, :12]
    shares, own = (
        model.estimate_class(model, each, None, "ml", "hessian", values, factor, 0, 0, None) for each in (plain, design)
    )
    scale = np.where(own.effects().index.str.startswith("share"), 1, high - low)
    assert own.effects().to_numpy() == approx(shares.effects().to_numpy() * scale[:, None])
    predicted, chances = own.predict(), shares.predict()
    assert predicted[["y1", "y0_upper"]].to_numpy() == approx(
        low + (high - low) * chances[["y1", "y0_upper"]].to_numpy()
    )
    assert predicted.filter(like="propensity").to_numpy() == approx(chances.filter(like="propensity").to_numpy())
    assert own.beside_iv().to_numpy() == approx((high - low) * shares.beside_iv().to_numpy())
    assert model.simulate(FRAME, own).home.tolist() == np.where(model.simulate(FRAME, shares).home, high, low).tolist()
    assert f"home ({low} or {high})" in own.heading() and "Pr(home = 1)" in shares.heading()


@each(SELECTION)
def test_guessed_levels_are_flagged_and_named(case):
    assert "level_guessed" not in found(case.model(), FRAME)
    case = case._replace(d="course") if case.d == "dose" else case
    frame = FRAME.assign(**{case.d: np.where(FRAME[case.d] == "yes", "red", "blue")})
    assert "treated='red'" in found(case.model(), frame)["level_guessed"]
    assert "level_guessed" not in found(case.model(treated="red"), frame)
    if "assignment" in case.options:
        frame, model = FRAME.assign(offer=np.where(FRAME.offer, "west", "east")), case.model()
        assert "assigned='west'" in found(model, frame)["level_guessed"]
        assert "offer ('west' against 'east')" in model.describe(model.design(frame))


def test_ordered_levels_are_named_and_a_doubtful_order_is_flagged():
    model, words = CASES["clustered"].model(), np.array(["low", "medium", "high"])[FRAME.dose]
    assert "dose (0 < 1 < 2)" in model.describe(model.design(FRAME))
    assert "level_guessed" in found(model, FRAME.assign(dose=pd.Categorical(words, ordered=True)))
    assert "level_guessed" in found(CASES["ordered"].model(), FRAME.assign(health=pd.Categorical(words, ordered=True)))


def test_clustered_weights_count_rows_or_are_refused():
    model = CASES["clustered"].model()
    design = model.design(FRAME, weights=1 + ROW % 3)
    weighed = model.request("ml", "robust", None, 10, 0).weighed(design)
    np.testing.assert_array_equal(model.for_method(weighed, "ml").arrays["weight"], 1 + ROW % 3)
    with pytest.raises(jc.DataError, match="sampling weights"):
        model.fit(FRAME, weights=0.5 + ROW % 3)


def test_few_clusters_matter_to_the_sandwich_alone():
    model, values = CASES["clustered"].model(), jc.load(STORED / "format-1" / "clustered.estimate.jcz").values
    for cov, schools, few in [
        ("robust", 16, True),
        ("bootstrap", 16, True),
        ("hessian", 16, False),
        ("robust", 32, False),
    ]:
        fitting = model._for_fit(None, None, cov)
        design = fitting.for_method(fitting.design(FRAME.assign(school=ROW % schools)), "ml")
        assert ("few_clusters" in fitting.findings(design, values)) == few


def test_a_clustered_posterior_at_a_correlation_of_1_is_on_the_boundary():
    model = CASES["clustered"].model()
    kernel = model.kernel(model.design(FRAME))
    theta, last_rho = np.zeros((2, 10, kernel.size), np.float32), kernel.positions("rho")[-1]
    for rho, expected in {0.9: False, -0.999: True}.items():
        theta[..., last_rho] = np.arctanh(rho)
        assert kernel.audit(theta, None)["boundary"] == expected


@each(SELECTION)
def test_effects_on_other_rows_keep_the_weights(case):
    frame, model = FRAME.assign(count=1 + ROW % 3), case.model()
    (rows, *_) = model.effects(model.design(frame, weights="count"), data=frame[:100]).arguments
    assert rows["weight"].sum() == frame["count"][:100].sum()


def test_two_stage_least_squares_reports_a_two_valued_outcome_in_its_units():
    frame = FRAME.assign(home=-FRAME.home, took=FRAME.took == "yes")
    wald = np.cov(frame.home, frame.offer)[0, 1] / np.cov(frame.took, frame.offer)[0, 1]
    fit = jc.PrincipalStrata("home ~ 1", "took ~ 1", "offer").fit(frame, method="iv")
    assert [fit.params["outcome[took]"], *fit.beside_iv()["estimate"]] == approx([wald] * 3)
