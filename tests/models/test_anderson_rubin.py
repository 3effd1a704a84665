"""The Anderson-Rubin set against peers, and against a separate test of each effect. Nothing here is compiled."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import jaxcausal as jc
from jaxcausal.results.anderson_rubin import AndersonRubin, in_words
from jaxcausal.results.status import ADVICE
from tests.support.cases import CASES, table
from tests.support.stored import STORED

CARD, X = jc.datasets.load("card"), "age + black + south + smsa"
INF = np.inf
IVMODELS = {
    "nearc4": [(-0.01880022, 1.85145753)],
    "nearc4:black": [(-INF, INF)],
    "nearc4:south": [(-INF, -7.13358958), (0.40015792, INF)],
    "nearc4 + nearc4:black": [(-0.14713450, 2.71264289)],
    "nearc4 + nearc4:black + nearc4:south": [(0.07156012, 8.79847121)],
    "nearc4 + exper + I(exper^2)": [],
}
"""From ivmodels 0.10.0, with F critical values. It takes the errors to have one variance."""


def confidence_set(model, frame, level=0.95, **options):
    return model.anderson_rubin(model.design(frame, **options)).confidence_set(level)


def on_card(instruments):
    return jc.Roy(f"lwage ~ {X}", f"college ~ {X} + {instruments}")


@pytest.mark.parametrize("instruments", IVMODELS)
def test_with_one_variance_the_sets_are_those_of_ivmodels(instruments):
    arrays = on_card(instruments).design(CARD).arrays
    basis, targets = np.linalg.qr(arrays["w"])[0], np.stack([arrays["y"], arrays["d"]])
    residuals, df = targets - targets @ basis @ basis.T, len(basis) - basis.shape[1]
    covariance = np.multiply.outer(residuals @ residuals.T / df, np.eye(basis.shape[1] - 5))
    found = AndersonRubin(targets @ basis[:, 5:], covariance, df, 1.0).confidence_set(0.95)
    assert np.ravel(found) == approx(np.ravel(IVMODELS[instruments]), abs=1e-7)


def test_the_robust_set_is_near_those_of_ivmodels_and_of_a_robust_t_test_in_statsmodels():
    [pair] = confidence_set(on_card("nearc4"), CARD)
    # Each estimates the variance in its own way, so they agree only to 1% of the width.
    assert [pair, pair] == [approx(ends, abs=0.0187) for ends in [(-0.00296877, 1.86175137), *IVMODELS["nearc4"]]]
    assert confidence_set(on_card("nearc4 + exper + I(exper^2)"), CARD) == []


def p_value(frame, count, effect, clustered):
    """Hotelling's, that the instruments times y - effect * d have mean 0, once both are regressed on x."""
    x, weight = np.column_stack([np.ones(len(frame)), frame.x]), frame.w.to_numpy()
    columns = np.column_stack([frame.y - effect * frame.d, frame.iloc[:, 5:]])
    columns -= x @ np.linalg.solve(x.T * weight @ x, x.T * weight @ columns)
    scores = pd.DataFrame(weight[:, None] * columns[:, :1] * columns[:, 1:])
    scores = scores.groupby(frame.g.to_numpy()).sum() if clustered else scores
    units, df = len(scores), len(scores) - count - 2 * (not clustered)
    squared = units * scores.mean() @ np.linalg.solve(scores.cov(), scores.mean())
    return stats.f.sf(squared * df / (count * (units - 1)), count, df)


@given(
    st.integers(0, 10**6),
    st.integers(1, 4),
    st.floats(0, 0.6),
    st.sampled_from(["frequency", "sampling"]),
    st.booleans(),
)
def test_the_set_holds_exactly_the_effects_that_the_test_accepts(seed, count, strength, kind, clustered):
    rng = np.random.default_rng(seed)
    x, u, own, *z = rng.normal(size=(3 + count, 150))
    d, rows = 1 * (x + strength * z[0] + u > 0), np.arange(150)
    columns = {"y": 1e4 * (d + x + u + own * (1 + z[0] ** 2)), "d": d, "x": x, "g": rows % 15, "w": 1 + rows % 3}
    frame = pd.DataFrame(columns | {f"z{j}": each for j, each in enumerate(z)})
    model = jc.Roy("y ~ x", "d ~ x + " + " + ".join(frame.columns[5:]))
    design = model.design(frame, weights="w", cluster="g" if clustered else None)
    design.labels["weights"] = kind
    pairs = model.anderson_rubin(design).confidence_set(0.9)
    if kind == "frequency":
        frame = frame.loc[frame.index.repeat(frame.w)].assign(w=1)
    for end in np.ravel(pairs)[np.isfinite(np.ravel(pairs))]:
        assert p_value(frame, count, end, clustered) == approx(0.1, abs=1e-6)
    for effect in 3e4 * np.tan(np.linspace(-1.57, 1.57, 20)):
        assert any(low <= effect <= high for low, high in pairs) == (p_value(frame, count, effect, clustered) > 0.1)


@pytest.mark.parametrize("name", ["roy", "ordered", "clustered", "strata", "eligibility", "shared"])
def test_saved_estimates_and_posteriors_give_a_set_near_the_interval_of_a_strong_instrument(name):
    estimate, posterior = (jc.load(STORED / "format-1" / f"{name}.{kind}.jcz") for kind in ("estimate", "posterior"))
    [pair] = estimate.anderson_rubin()
    assert posterior.anderson_rubin(level=0.95) == [pair]
    [wide] = estimate.anderson_rubin(0.99)
    assert wide[0] < pair[0] < pair[1] < wide[1]
    iv = estimate.sensitivity(direct_effect=0).table.iloc[0]
    assert pair == approx((iv["lower"], iv["upper"]), abs=0.5 * iv["se"])


def test_an_outcome_with_two_values_keeps_its_units_and_full_compliance_gives_the_t_interval():
    model, frame = jc.PrincipalStrata("home ~ 1", "took ~ 1", "offer"), table()
    [pair] = confidence_set(model, frame)
    assert confidence_set(model, frame.assign(home=2 + 10 * frame.home)) == [approx(10 * np.array(pair))]
    welch = stats.ttest_ind(*(frame.home[frame.offer == arm] for arm in (1, 0)), equal_var=False).confidence_interval()
    assert confidence_set(model, frame.assign(took=frame.offer)) == [approx(tuple(welch), abs=0.002)]


def test_what_has_no_set_says_why():
    frame = table()
    with pytest.raises(jc.SpecError, match="needs an instrument"):
        confidence_set(CASES["roy"].model("x + z"), frame)
    with pytest.raises(jc.SpecError, match="Unconfounded has no instrumented treatment"):
        jc.load(STORED / "format-1" / "unconfounded.estimate.jcz").anderson_rubin()
    with pytest.raises(jc.DataError, match="4 clusters are too few to test 15"):
        confidence_set(CASES["roy"].model("1", "C(school)"), frame, cluster=frame.school % 4)
    with pytest.raises(jc.SpecError, match="level=95"):
        confidence_set(CASES["roy"].model(), frame, 95)
    assert "anderson_rubin()" in ADVICE["weak_instrument"]


@pytest.mark.parametrize(
    ("instruments", "words"),
    [("nearc4", "to 1.86"), ("nearc4:black", "every"), ("nearc4 + exper + I(exper^2)", "empty")],
)
def test_the_plot_shades_where_the_curve_is_above_the_level(instruments, words):
    model = on_card(instruments)
    result = dataclasses.replace(jc.load(STORED / "estimate-1.jcz"), model=model, design=model.design(CARD))
    ax = result.plot.anderson_rubin()
    plt.close("all")
    effects, heights = ax.lines[0].get_data()
    shaded = sum(patch.get_width() for patch in ax.patches) / np.ptp(effects)
    assert shaded == approx(np.mean(heights > 0.05), abs=0.002)
    assert words in ax.get_title("left")
    assert in_words([(-INF, -1), (2, INF)]) == "up to -1, or from 2 up"
