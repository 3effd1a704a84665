"""Local IV against a separate computation and a peer, its statuses, and its place in the rest of the package."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx
from scipy import stats

import jaxcausal as jc
from jaxcausal.cli import main
from tests.support.local_iv import Reference, cells, people
from tests.support.lowering import compilations, lower_model
from tests.support.roy import jacobian
from tests.support.stored import STORED

FRAME, MODEL = people(), jc.LocalIV("y ~ x", "d ~ x + z")
MORE = {"late": {"z": (0, 1)}, "policy": {"z": lambda rows: rows.z + 0.5}}
POINTS = np.arange(1, 100) / 100


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(FRAME)


def of_degree(degree, outcome="y ~ x", treatment="d ~ x + z"):
    return jc.LocalIV(outcome, treatment, degree=degree)


@pytest.mark.parametrize(
    ("degree", "kind"), [(2, None), (1, "frequency"), ("spline", "sampling"), (6, "clustered"), (0, None)]
)
def test_estimates_and_errors_equal_those_of_the_stacked_equations(degree, kind):
    options = (
        {"weights": "w", "cluster": "g"} if kind == "clustered" else kind and {"weights": "w", "weight_type": kind}
    )
    found = of_degree(degree).fit(FRAME, **options or {})
    frame = FRAME.loc[FRAME.index.repeat(FRAME.w)] if kind == "frequency" else FRAME
    own = Reference(frame, degree, frame.w if kind in ("sampling", "clustered") else np.ones(len(frame)))
    scores = own.weight[:, None] * own.scores(own.theta)
    if kind == "clustered":
        scores = pd.DataFrame(scores).groupby(frame.g).sum().to_numpy() * np.sqrt(30 / 29)
    factor = np.linalg.solve(jacobian(lambda at: own.weight @ own.scores(at), own.theta), scores.T)
    for table, function in [(found.effects(**MORE), own.effects), (found.mte(), lambda at: own.mte(at, POINTS))]:
        assert table["estimate"].tolist() == approx(function(own.theta), abs=1e-4)
        assert table["se"].tolist() == approx(np.linalg.norm(jacobian(function, own.theta) @ factor, axis=1), rel=1e-4)
    if degree:
        # The curve is flat if it is level at as many points as it has terms.
        df = 3 if degree == "spline" else degree
        steps = np.diff(own.slopes(np.linspace(0.05, 0.95, df + 1)), axis=0)
        value, spread = steps @ own.theta[6:], steps @ factor[6:]
        statistic = value @ np.linalg.solve(spread @ spread.T, value)
        assert found.selection_test()[:3] == approx((statistic, df, stats.chi2.sf(statistic, df)), rel=1e-3)


def test_it_agrees_with_statspai():
    """StatsPAI 1.40.2 fits each arm apart. The two are equal where the means lie on the curves, and otherwise near."""
    exact = of_degree(2, "y ~ 1", "d ~ C(z)").fit(cells())
    assert exact.effects()["estimate"].tolist() == approx([0.33333333, 0.34772358, 0.31820513], abs=1e-5)
    assert exact.mte().loc[[0.25, 0.5, 0.75], "estimate"].tolist() == approx([0.25, 0, 0.25], abs=1e-5)
    assert exact.params[["mte[p]", "mte[p^2]"]].tolist() == approx([-4, 4], abs=1e-4)
    assert exact.support().loc["common"].tolist() == approx([0.2, 0.9], abs=1e-5)
    # The treated of each value count evenly from 0 to its propensity, and so below the support up to 0.2.
    shares = exact.effects()["outside_support"].tolist()
    assert shares == approx([0.3, 4 * 0.2 / 2.05, 4 * 0.1 / 1.95], abs=1e-5)
    assert exact.mte()["outside_support"].loc[[0.19, 0.21, 0.89, 0.91]].tolist() == [1, 0, 0, 1]
    within = exact.effects(between=(0.25, 0.5)).loc["ATE"]
    assert (within["estimate"], within["outside_support"]) == approx((1 / 12, 0), abs=1e-5)


@pytest.mark.slow
def test_policies_and_other_rows(fit):
    late = fit.effects(**MORE).loc["LATE", "estimate"]
    at_zero = FRAME.assign(z=0.0)
    assert fit.effects(data=at_zero, late={"z": (0, 1)}, policy={"z": 1}).loc["PRTE", "estimate"] == approx(late)
    # A rise of nearly 1 treats everyone, and so moves all who were untreated.
    table = fit.effects(data=FRAME[["x", "z"]], policy=1 - 1e-12)["estimate"]
    assert table["PRTE"] == approx(table["ATU"])
    assert fit.predict()["effect"].mean() == approx(table["ATE"])
    assert fit.margins("x").loc[("effect", "x"), "estimate"] == approx(
        fit.params["outcome1[x]"] - fit.params["outcome0[x]"]
    )


def test_a_new_specification_compiles_nothing(fit):
    fit.effects(), fit.mte()
    with compilations() as compiled:
        other = of_degree("spline", ["y ~ x + C(w)", "y ~ I(x^2)"], "d ~ x * z").fit(people(5000), weights="g")
        other.effects(between=(0.1, 0.9)), other.mte(), other.anderson_rubin(), other.sensitivity(), other.beside_iv()
    assert compiled == []


def test_units_and_words_change_nothing(fit):
    scaled = MODEL.fit(FRAME.assign(y=1e6 * FRAME.y + 1e8, x=FRAME.x + 2000, z=1e-4 * FRAME.z))
    assert scaled.effects().iloc[:, :4].to_numpy() == approx(1e6 * fit.effects().iloc[:, :4].to_numpy(), rel=1e-5)
    worded = MODEL.fit(FRAME.assign(y=np.where(FRAME.y > 1, "yes", "no")))
    assert "Pr(y = 'yes')" in worded.heading()
    assert worded.values == approx(MODEL.fit(FRAME.assign(y=1 * (FRAME.y > 1))).values)


def test_each_status_fires_on_its_own_fault(fit):
    assert fit.status.codes == ()
    assert "weak_instrument" in MODEL.fit(people(instrument=0.03)).status.codes
    assert of_degree(1, "y ~ 1", "d ~ z").fit(people(instrument=0.2)).status.codes == ("extrapolation",)
    coarse = FRAME.assign(z=np.sign(FRAME.z))
    assert "'z' takes 2 distinct values, and this curve needs 4" in str(MODEL.fit(coarse).status)
    assert "few_instrument_values" not in of_degree(0).fit(coarse).status.codes
    # The probit's own curvature in x stands in for an instrument, and picks up a cube that the formula leaves out.
    bent = people(8000, instrument=0.3)
    assert "iv_disagrees" in of_degree(0).fit(bent.assign(y=bent.y + bent.x**3)).status.codes


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda fit: of_degree(7), jc.SpecError, "from 0 to 6"),
        (lambda fit: of_degree(2.5), jc.SpecError, "degree=2.5"),
        (lambda fit: of_degree("splines"), jc.SpecError, 'or "spline"'),
        (lambda fit: of_degree(2, "y ~ x + z").fit(FRAME), jc.SpecError, "needs an instrument"),
        (lambda fit: of_degree(2, "y ~ 0 + x").fit(FRAME), jc.SpecError, "needs an intercept"),
        (lambda fit: of_degree(3, "y ~ 1", "d ~ z").fit(cells()), jc.DataError, "needs 5.*Use degree=2"),
        (lambda fit: of_degree(1, "y ~ C(w)", "d ~ C(w) + I(z > 0)").fit(FRAME), jc.DataError, "Use degree=0"),
        (lambda fit: MODEL.sample(FRAME), jc.SpecError, "no likelihood"),
        (lambda fit: MODEL.sample_many([FRAME]), jc.SpecError, "no likelihood"),
        (lambda fit: MODEL.sample_prior(FRAME), jc.SpecError, "no likelihood"),
        (lambda fit: MODEL.log_density(FRAME), jc.SpecError, "no likelihood"),
        (lambda fit: jc.Calibration(MODEL, FRAME), jc.SpecError, "no likelihood"),
        (lambda fit: jc.compare({"a": fit, "b": fit}), jc.SpecError, "no likelihood"),
        (lambda fit: fit.effects(policy={"x": 1}), jc.SpecError, "only an instrument"),
        (lambda fit: fit.effects(policy={"z": [1, 2]}), jc.SpecError, "cannot be applied"),
        (lambda fit: fit.effects(policy=0), jc.SpecError, "moves nobody"),
        (lambda fit: fit.effects(policy=10), jc.SpecError, "below 1"),
        (lambda fit: fit.effects(between=(0.8, 0.2)), jc.SpecError, "two rising numbers"),
        (lambda fit: fit.sensitivity(rho=0), jc.SpecError, "no rho="),
        (lambda fit: fit.plot.mte(beside=3), jc.SpecError, "beside= takes"),
        (lambda fit: of_degree(0).fit(FRAME).selection_test(), jc.SpecError, "nothing to test"),
    ],
)
def test_bad_input_names_its_cause(fit, call, error, message):
    with pytest.raises(error, match=message):
        call(fit)


def test_a_saved_fit_keeps_its_knots_and_the_command_fits_by_default(tmp_path):
    FRAME.to_csv(tmp_path / "t.csv", index=False)
    words = ["fit", tmp_path / "t.csv", "--model", "local-iv", "--outcome", "y ~ x", "--treatment", "d ~ x + z"]
    words += ["--degree", "spline", "--cluster", "g", "--between", "0.1,0.9", "--json", "--out", tmp_path / "fit.jcz"]
    printed = json.loads(CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False).stdout)
    loaded, fresh = jc.load(tmp_path / "fit.jcz"), of_degree("spline").fit(FRAME, cluster="g")
    assert type(loaded) is jc.LocalIVEstimate
    assert printed["effects"] == loaded.effects(between=(0.1, 0.9)).to_dict("index")
    pd.testing.assert_frame_equal(loaded.mte(), fresh.mte())


def test_the_plot_sets_another_curve_beside_its_own_and_shades_beyond_the_support(fit):
    roy = jc.load(STORED / "estimate-1.jcz")
    ax = fit.plot.mte(beside=roy)
    plt.close("all")
    assert ax.lines[1].get_ydata() == approx(fit.mte()["estimate"].to_numpy())
    assert ax.lines[-1].get_ydata() == approx(roy.mte()["estimate"].to_numpy())
    assert [ax.patches[0].get_width(), ax.patches[1].get_x()] == approx(fit.support().loc["common"].tolist())
    assert ax.get_legend().get_texts()[-1].get_text().startswith("Roy")


@pytest.mark.slow
def test_batches_and_the_bootstrap_agree_with_a_lone_fit(fit):
    lower_model(of_degree("spline"), FRAME, methods=["twostep"])
    assert fit.to_html().count("<img") == 3
    many = MODEL.fit_many([people(seed=1), FRAME])
    assert many[1].summary().to_numpy() == approx(fit.summary().to_numpy(), rel=1e-6)
    model = of_degree("spline")
    drawn, plain = (model.fit(FRAME, cov=cov, cluster="g", resamples=400).effects() for cov in ("bootstrap", "robust"))
    assert drawn["estimate"].tolist() == approx(plain["estimate"].tolist())
    assert drawn["se"].tolist() == approx(plain["se"].tolist(), rel=0.15)


@pytest.mark.slow
def test_a_study_covers_the_truth_of_errors_that_are_not_normal():
    model = jc.LocalIV("y ~ x1 + x2", "d ~ x1 + x2 + z")
    study = jc.Study({"name": "local_iv"}, {"default": {}, "whole": model}, replicates=100)
    table = study.run().table()
    assert (table["failed"] == 0).all() and (table["coverage"] > 0.87).all()
    assert (table["bias"].abs() < 3.5 * table["bias_mcse"]).all()
    large = jc.Study({"name": "local_iv", "n": 200_000}, {"default": {}}, replicates=1).replay(0)
    gain = large.y_1 - large.y_0
    realised = {"ATE": gain.mean(), "ATT": gain[large.d == 1].mean(), "ATU": gain[large.d == 0].mean()}
    assert {name: large.attrs["truth"][name] for name in realised} == approx(realised, abs=0.02)
