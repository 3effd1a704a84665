"""What CensoredRoy and CountRoy refuse or flag before anything is compiled."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import jaxcausal as jc
from jaxcausal.engine.findings import host_findings
from jaxcausal.models.limited.base import unbounded_columns
from jaxcausal.results.plots.predictive import _edges
from jaxcausal.results.status import ADVICE, Status
from tests.support.cases import CASES, table

FRAME, ROW = table().assign(years=1 + np.arange(320) % 3), np.arange(320)
CENSORED, COUNT = CASES["censored"], CASES["count"]
TREATED = FRAME["course"] == "yes"


def changed(name, value, rows=ROW == 4):
    return FRAME.assign(**{name: FRAME[name].astype(float).mask(rows, value)})


def found(model, frame):
    design = model.design(frame)
    return host_findings(model, design, np.full(len(model.parameter_ranges(design)), 0.1))


@pytest.mark.parametrize(
    ("model", "frame", "message"),
    [
        (CENSORED.model(), changed("earned", -0.5), "'earned' has -0.5 in row 4, which is below lower=0"),
        (CENSORED.model(upper=9), changed("earned", 12), "'earned' has 12 in row 4, which is above upper=9"),
        (CENSORED.model(), changed("earned", 0, TREATED), "at a limit in all the treated rows"),
        (CENSORED.model(common_slopes=True), changed("earned", 0, ~TREATED), "at a limit in all the untreated rows"),
        (CENSORED.model(), FRAME.assign(earned=FRAME["home"]), "is 1 in all the untreated rows.*OrderedRoy"),
        (COUNT.model(), changed("visits", -9), "'visits' has -9 in row 4, but a count cannot be negative"),
        (COUNT.model(), changed("visits", 2.5), "'visits' has 2.5 in row 4, but a count is a whole number"),
        (COUNT.model(), changed("visits", 0, TREATED), "0 in all the treated rows"),
        (COUNT.model(), FRAME.assign(visits=FRAME["home"]), "only ever 0 or 1.*OrderedRoy"),
        (
            COUNT.model(exposure="years"),
            changed("years", 0),
            "'years' has 0 in row 4, but an exposure must be positive",
        ),
        (COUNT.model(exposure="years"), changed("years", np.inf), "'years' has inf in row 4"),
        (COUNT.model(exposure="year"), FRAME, "no column 'year'. Did you mean 'years'"),
        (COUNT.model(exposure="région"), FRAME, "'région'.*a number is needed"),
    ],
)
def test_bad_tables(model, frame, message):
    with pytest.raises(jc.DataError, match=message):
        model.design(frame)


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        (CENSORED, {"lower": None}, "nothing is censored"),
        (CENSORED, {"upper": -1}, "lower=0 is not below upper=-1.*lower=None"),
        (CENSORED, {"lower": "floor"}, "lower='floor' is not valid"),
        (CENSORED, {"upper": np.nan}, "upper=nan is not valid"),
        (CENSORED, {"prior": jc.priors.Prior(zero_covariance=True)}, "without zero_covariance"),
        (COUNT, {"exposure": FRAME["years"]}, "the name of a column"),
        (COUNT, {"exposure": "visits"}, "both the exposure and a left side"),
    ],
)
def test_bad_options(case, options, message):
    with pytest.raises(jc.SpecError, match=message):
        case.model(**options)


def test_a_limit_that_was_stored_in_single_precision_is_still_the_limit():
    for limit in (1.1, 1.3):  # which round up and down
        frame = FRAME.assign(earned=FRAME["earned"].clip(upper=limit).astype(np.float32))
        y = CENSORED.model(upper=limit).design(frame).arrays["y"]
        np.testing.assert_array_equal(y == limit, FRAME["earned"] >= limit)


def test_the_exposure_follows_its_rows():
    model = COUNT.model(exposure="years")
    design = model.design(changed("years", np.nan), weights=ROW % 2 + ROW % 5)
    assert design.dropped == {"years": 1}
    (rows,) = model.effects(model.design(FRAME, weights="school"), data=FRAME[:99]).arguments
    assert rows["exposure"] @ rows["weight"] == FRAME["years"][:99] @ FRAME["school"][:99]
    with pytest.raises(jc.DataError, match="no column 'years'"):
        model.new_rows(design, FRAME.drop(columns="years"))


@pytest.mark.parametrize("common_slopes", [False, True])
@pytest.mark.parametrize("case", [CENSORED, COUNT], ids=["censored", "count"])
def test_a_level_whose_rows_are_all_zero_is_named(case, common_slopes):
    model, site = case.model("x + site", common_slopes=common_slopes), np.array([*"abc"])[ROW // 3 % 3]
    assert "site[T.c]" in found(model, changed(case.y, 0, site == "c").assign(site=site))["separation"]
    never_zero = changed(case.y, 1 + ROW % 7, site == "c")
    assert "separation" not in found(model, never_zero.assign(site=site))


@given(st.integers(0, 10_000))
def test_unbounded_coefficients_agree_with_a_linear_programme(seed):
    rng = np.random.default_rng(seed)
    x, ends = np.c_[np.ones(14), rng.normal(size=14), np.arange(14) < 2], rng.choice([-1, -1, 0, 1], 14)
    ends[-1] = 0
    signed = ends[:, None] * x
    best = linprog(-signed.sum(axis=0), -signed, np.zeros(14), x[ends == 0], np.zeros(sum(ends == 0)), (-1, 1))
    assert bool(unbounded_columns(x, [*"abc"], ends)) == (best.fun < -1e-6)


def test_only_a_heap_off_the_limits_is_flagged_and_roy_names_the_remedy():
    capped = FRAME.assign(earned=FRAME["earned"].clip(upper=2))
    assert "'earned' is 2 in" in found(CENSORED.model(), capped)["heaped_outcome"]
    assert "heaped_outcome" not in found(CENSORED.model(upper=2), capped)
    assert "heaped_outcome" in found(CENSORED._replace(kind="Roy").model(), FRAME)
    assert "CensoredRoy" in ADVICE["heaped_outcome"]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (CENSORED.model(), CENSORED._replace(kind="Roy").model()),
        (CENSORED.model(), CENSORED.model(lower=-1)),
        (CENSORED.model(), CENSORED.model(upper=FRAME["earned"].max())),
        (COUNT.model(), COUNT._replace(kind="Roy").model()),
        (COUNT.model(), COUNT._replace(kind="CensoredRoy").model()),
    ],
)
def test_a_probability_is_not_compared_with_a_density(first, second):
    fits = {
        name: model.posterior_class(model, model.design(FRAME), Status(), np.zeros((1, 8, 13)), "profile", 1, 0, 0)
        for name, model in {"first": first, "second": second}.items()
    }
    with pytest.raises(jc.DataError, match="explain different data"):
        jc.compare(fits)


def test_the_predictive_plot_parts_heaps_from_their_neighbours_and_keeps_counts_whole():
    y = FRAME["pay"].clip(0, 2).to_numpy()
    assert np.histogram(y, _edges(y)[0])[0][[0, -1]].tolist() == [np.sum(y == 0), np.sum(y == 2)]
    held = np.histogram(np.arange(100), _edges(np.arange(100.0))[0])[0]
    assert len(set(held[:-1])) == 1
