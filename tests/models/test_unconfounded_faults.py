"""Extreme weights, two-valued outcomes, columns that one arm lacks, and balance in every level of a factor."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import jaxcausal as jc
from jaxcausal.models.unconfounded import balance
from tests.support.lowering import compilations

pytestmark = pytest.mark.filterwarnings("ignore::jaxcausal.FitWarning")
ROW = np.arange(400)


def table(slope=0.8, seed=0):
    x, u, e = np.random.default_rng(seed).normal(size=(3, len(ROW)))
    d = 1 * (special.ndtr(u) < special.expit(slope * x))
    return pd.DataFrame({"x": x, "d": d, "y": x + d + e, "well": 1 * (x + d + e > 0.5), "w": np.where(x > 0, 4.0, 1)})


FRAME = table()


def findings(frame, method="aipw", slope=0.8, outcome="y ~ x", weights=None, **options):
    """What the host finds at the true propensities."""
    model = jc.Unconfounded(outcome, "d ~ x", **options)
    design = model.design(frame, weights=weights)
    design = model.for_method(design, method) if method else design
    names = model.parameter_ranges(design)
    return model.findings(design, np.array([slope * (name == "treatment[x]") for name in names]))


def stray(x, d):
    frame = FRAME.copy()
    frame.loc[7, ["x", "d"]] = x, d
    return frame


@pytest.mark.parametrize("method", ["ipw", "nipw", "aipw"])
@pytest.mark.parametrize(("x", "d", "effects"), [(-9, 1, "ATU"), (9, 0, "ATT"), (900, 0, "ATT")])
def test_a_row_that_carries_the_weights_is_named_until_it_is_trimmed(method, x, d, effects):
    message = findings(stray(x, d), method)["extreme_weights"]
    assert f"For the ATE and the {effects}," in message and "row 7" in message
    assert "extreme_weights" not in findings(stray(x, d), method, trim=0.05)


def test_ordinary_weights_are_not_extreme():
    assert not any("extreme_weights" in findings(table(seed=seed)) for seed in range(40))
    assert "extreme_weights" not in findings(FRAME.assign(w=1 + 500.0 * (ROW == 3)), weights="w")
    assert "extreme_weights" not in findings(stray(-9, 1), "ols")


def test_a_two_valued_outcome_keeps_its_units_and_a_stray_row_is_not_ok(tmp_path):
    model, frame = jc.Unconfounded("well ~ x", "d ~ x"), stray(-12, 1).assign(well=lambda t: 100 * t["well"] - 130)
    model.fit(frame).save(tmp_path / "fit.jcz")
    fit = jc.load(tmp_path / "fit.jcz")
    assert "on well (-30 against -130, in its own units)" in fit.heading()
    assert not fit.status.ok and fit.status.codes[0] == "extreme_weights" and "trim=" in str(fit.status)

    def logit(response, rows):
        matrix = np.c_[np.ones(len(frame)), frame["x"]]
        score = optimize.root(lambda b: (rows * (response - special.expit(matrix @ b))) @ matrix, [0, 0], tol=1e-12)
        return special.expit(matrix @ score.x)

    y, d = frame["well"].to_numpy(), frame["d"].to_numpy()
    p, y0, y1 = logit(d, 1), *(100 * logit(y == -30, d == arm) - 130 for arm in (0, 1))
    influence = y1 - y0 + d * (y - y1) / p - (1 - d) * (y - y0) / (1 - p)
    expected = influence.mean(), influence.std() / len(y) ** 0.5
    np.testing.assert_allclose(fit.effects().loc["ATE", ["estimate", "se"]], expected, rtol=1e-6)
    predicted = fit.predict()
    np.testing.assert_allclose(predicted[["y0", "y1", "effect"]].T, [y0, y1, y1 - y0], rtol=1e-6)
    assert predicted["y0_lower"].min() >= -130 and predicted["y1_upper"].max() <= -30


def test_draws_and_simulations_of_a_two_valued_outcome_keep_its_units():
    model, frame = jc.Unconfounded("well ~ 1", "d ~ 1", link="logit"), FRAME.assign(well=-5 * FRAME["well"])
    prior = model.sample_prior(frame, chains=1, draws=8)
    y0, y1 = (5 * special.expit(prior.draws[f"outcome{arm}[Intercept]"]) - 5 for arm in (0, 1))
    np.testing.assert_allclose(prior.effect_draws()["ATE"], y1 - y0)
    np.testing.assert_allclose(prior.effect_draws(form="expectation")["ATT"], frame.query("d == 1")["well"].mean() - y0)
    assert set(model.simulate(frame, prior)[["well_0", "well_1"]].to_numpy().ravel()) == {-5, 0}


@pytest.mark.parametrize(
    ("low", "high", "values", "heading", "guessed"),
    [
        (1, 2, (1, 2), "(2 against 1, in its own units)", False),
        (-1, 0, (-1, 0), "(0 against -1, in its own units)", False),
        ("20", "100", (20, 100), "(100 against 20, in its own units)", False),
        (False, True, (0, 1), "(True against False)", False),
        ("no", "yes", (0, 1), "('yes' against 'no')", False),
        ("blue", "green", (0, 1), "('green' against 'blue')", True),
    ],
)
@pytest.mark.parametrize("binary", [None, False])
def test_the_levels_of_an_outcome(low, high, values, heading, guessed, binary):
    model = jc.Unconfounded("well ~ x", "d ~ x", binary=binary)
    design = model.design(FRAME.assign(well=np.where(FRAME["well"], high, low)))
    np.testing.assert_array_equal(design.arrays["y"], np.take(values, FRAME["well"]))
    assert ("level_guessed" in design.details) == guessed
    if binary is None:
        assert model.describe(design).endswith(heading) and model.kernel(design).equations[2].values == values
        np.testing.assert_array_equal(model.observed(design)["discrete outcome"], FRAME["well"])


def test_a_guessed_treatment_is_noted_beside_a_guessed_outcome():
    frame = FRAME.assign(d=np.where(FRAME["d"], "north", "east"), well=np.where(FRAME["well"], "green", "blue"))
    both, one = (jc.Unconfounded("well ~ x", "d ~ x", treated=level).design(frame) for level in (None, "north"))
    assert "treated='north'" in both.details["level_guessed"] and "'green'" in both.details["level_guessed"]
    assert "treated=" not in one.details["level_guessed"]


@pytest.mark.parametrize("term", ["wage", "s(wage, knots=4)"])
def test_the_outcome_under_another_name_cannot_predict_the_treatment(term):
    with pytest.raises(jc.DataError, match=r"wage.*function of the outcome"):
        jc.Unconfounded("y ~ x", f"d ~ x + {term}").design(FRAME.assign(wage=np.exp(FRAME["y"] / 4)))


@pytest.mark.parametrize("method", [None, "aipw", "laplace"])
def test_a_covariate_that_decides_a_binary_outcome_is_named(method):
    frame = FRAME.assign(ward=1 * (ROW % 10 == 0))
    assert "separation" not in findings(frame, method, outcome="well ~ x + ward")
    for cured, words in [
        (frame["ward"] & frame["d"], "Among treated rows, the outcome is predicted perfectly by 'ward'."),
        (1 - frame["d"], "The outcome is 1 in every untreated row."),
    ]:
        found = findings(frame.assign(well=frame["well"] | cured), method, outcome="well ~ x + ward")
        assert found["separation"] == words


def test_a_dummy_that_only_controls_have_serves_weighting_and_is_held_at_zero_among_the_treated():
    frame = FRAME.assign(rare=(ROW % 20 == 0) * (1 - FRAME["d"]))
    fit = jc.Unconfounded("y ~ x + rare", "d ~ x + rare").fit(frame, "nipw")
    assert fit.status.ok and "separation" in fit.status.codes
    assert "The treated rows alone cannot estimate the outcome's coefficient of 'rare'." in str(fit.status)
    treated, controls = frame[frame["d"] == 1], frame[(frame["d"] == 0) & (frame["rare"] == 0)]
    slope, intercept = np.polyfit(treated["x"], treated["y"], 1)
    np.testing.assert_allclose(fit.params.filter(like="outcome1"), [intercept, slope, 0], atol=1e-6)
    odds = np.exp(fit.params["treatment[x]"] * controls["x"])
    expected = treated["y"].mean() - np.average(controls["y"], weights=odds)
    assert fit.effects().loc["ATT", "estimate"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("arm", "level"), [(0, "c"), (1, "c"), (0, "a")])
def test_a_level_that_one_arm_lacks_is_refused_only_where_both_regressions_are_needed(arm, level):
    others = np.array(sorted({"a", "b", "c"} - {level}))[ROW % 2]
    frame = FRAME.assign(site=np.where((FRAME["d"] == arm) & (ROW < 60), level, others))
    model = jc.Unconfounded("y ~ x + site", "d ~ x")
    for method in ("matching", "ipw", "nipw", "ols"):
        design = model.for_method(model.design(frame), method)
        model.task(design)
        assert design.labels["omitted"] == {f"x{arm}": [], f"x{1 - arm}": ["site[T.c]"]}
    for call in (model.fit, model.sample, model.sample_prior, model.search, lambda data: model.fit(data, "laplace")):
        with compilations() as events, pytest.raises(jc.DataError, match=r"site\[T.c\].*'matching', 'ipw'"):
            call(frame)
        assert not events
    with pytest.raises(jc.DataError, match="collinear"):
        jc.Unconfounded("y ~ x + I(2 * x)", "d ~ x").design(frame)


@pytest.mark.parametrize("term", ["site", "C(site)", "0 + site", "C(site, contr.sum)", "x:site"])
def test_balance_has_every_level_and_follows_the_weights(term):
    site = np.where((FRAME["d"] == 1) & (ROW % 3 > 0), "alder", np.array(["alder", *"bcdefgh"])[ROW % 8])
    design = jc.Unconfounded("y ~ 1", f"d ~ {term}").design(FRAME.assign(site=site), weights="w")
    found = balance.balance_table(design, FRAME["w"].to_numpy())["difference_before"]
    for level in np.unique(site):
        shares = np.array([np.average(site == level, weights=FRAME["w"] * (FRAME["d"] == arm)) for arm in (0, 1)])
        (value,) = found.filter(regex=rf"^(?!x:).*\[(T\.)?{level}\]")
        assert value == pytest.approx(np.diff(shares)[0] / np.mean(shares * (1 - shares)) ** 0.5)
    assert "alder]" in balance.imbalance(design, FRAME["w"].to_numpy()[None])["poor_balance"]


@pytest.mark.parametrize("outcome", ["y ~ x + v", "y ~ v"])
def test_effects_along_a_covariate_weigh_new_rows_as_the_fit_did(outcome):
    model, frame = jc.Unconfounded(outcome, "d ~ x"), FRAME.assign(v=ROW % 3)
    design = model.for_method(model.design(frame, weights="w"), "aipw")
    means = [np.average(frame["x"], weights=frame["w"])] * ("x" in outcome)
    for data in (None, frame, frame.drop(columns="v")):
        rows, _ = model.effects(design, data=data, along="v", points=[2]).arguments
        np.testing.assert_allclose(rows["x1"], [[1, *means, 2]])
