"""`Heckman`'s fits of real data, against those of StatsPAI 1.40.2, and all that a user does with one."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import optimize, stats

import jaxcausal as jc
from jaxcausal.cli import main
from jaxcausal_kernels.mcmc.auto import first_sampler
from tests.support.cases import HECKMAN, table
from tests.support.lowering import compilations, lower_model

X, SELECTION = "educ + exper + expersq", "inlf ~ educ + exper + expersq + nwifeinc + age + kidslt6 + kidsge6"
MODEL, BINARY = jc.Heckman(f"lwage ~ {X}", SELECTION), jc.Heckman(f"high ~ {X}", SELECTION)
SHOWN = ["selection[kidslt6]", "outcome[Intercept]", "outcome[educ]", "sigma", "rho"]


@pytest.fixture(scope="module")
def mroz():
    frame = jc.datasets.load("mroz")
    return frame.assign(high=(frame.wage > 4).astype(float).where(frame.inlf == 1))


@pytest.fixture(scope="module")
def ml(mroz):
    return MODEL.fit(mroz)


def assert_gives(result, estimates, errors, names=SHOWN):
    np.testing.assert_allclose(result.params[names], estimates, atol=2e-6)
    np.testing.assert_allclose(result.bse[names[: len(errors)]], errors, rtol=2e-5)


def test_maximum_likelihood(ml, mroz):
    estimates = [-0.86739874, -0.55269629, 0.10835019, 0.66339757, 0.02660697]
    assert_gives(ml, estimates, [0.11865095, 0.26037852, 0.01486071, 0.02270750, 0.14707794])
    assert (ml.loglik, ml.n_obs, ml.status.codes) == (pytest.approx(-832.8850810), 753, ())
    assert_gives(MODEL.fit(mroz, cluster="age"), estimates, [0.11383448, 0.24064908, 0.012543, 0.03787541, 0.13922136])


def test_a_strong_correlation():
    model = jc.Heckman("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
    result = model.fit(jc.datasets.load("card"))
    assert_gives(result, [0.48923777, -0.81006205], [0.01794262, 0.03399598], ["sigma", "rho"])
    assert result.loglik == pytest.approx(-2650.1740417)


def test_both_maxima_of_greenes_example_are_found(mroz):
    """His Econometric Analysis prints the lower one."""
    selection = "inlf ~ age + I(age^2) + faminc + I(kidslt6 + kidsge6 > 0) + educ"
    modes = jc.Heckman("wage ~ exper + expersq + educ + city", selection).fit(mroz).modes
    np.testing.assert_allclose(modes[["loglik", "rho"]], [[-1479.654, 0.993], [-1581.258, -0.132]], atol=1e-3)


def test_a_binary_outcome(mroz):
    result, names = BINARY.fit(mroz), [name for name in SHOWN if name != "sigma"]
    estimates, errors = (
        [-0.86570001, -3.38546493, 0.21562288, -0.23928637],
        [0.11839791, 0.70118032, 0.03556939, 0.24911548],
    )
    assert_gives(result, estimates, errors, names)
    assert (result.loglik, result.selection_test().statistic) == pytest.approx((-650.6668857, 0.8231398))


def test_the_two_step_has_heckmans_errors(mroz):
    result = MODEL.fit(mroz, "twostep")
    names = ["outcome[Intercept]", "outcome[educ]", "sigma", "rho"]
    assert_gives(result, [-0.57810319, 0.10906552, 0.66362875, 0.04861432], [0.3050062, 0.01552295], names)
    assert result.selection_test().p_value == pytest.approx(0.8092168, rel=1e-5)
    assert (result.cov_type, MODEL.fit(mroz, "twostep", "robust").cov_type) == ("hessian", "robust")


def test_without_selection_it_is_least_squares(ml, mroz):
    result, seen = jc.Heckman(f"lwage ~ {X}", SELECTION, rho=0).fit(mroz), mroz.inlf == 1
    x = np.column_stack([np.ones(753), mroz[["educ", "exper", "expersq"]]])
    fitted = x @ np.linalg.lstsq(x[seen], mroz.lwage[seen])[0]
    np.testing.assert_allclose(result.effects()["estimate"], [fitted.mean(), fitted[seen].mean(), fitted[~seen].mean()])
    assert ml.selection_test().statistic == pytest.approx(2 * (ml.loglik - result.loglik))


def test_marginal_effects_on_the_selected_follow_greenes_formula(ml, mroz):
    b, index = ml.params, stats.norm.ppf(ml.predict()["propensity"])
    mills = stats.norm.pdf(index) / stats.norm.cdf(index)
    expected = b["outcome[educ]"] - b["selection[educ]"] * b["rho"] * b["sigma"] * np.mean(mills * (mills + index))
    found = ml.margins("educ")["estimate"]
    assert (found["y", "educ"], found["y_selected", "educ"]) == pytest.approx((b["outcome[educ]"], expected))


def test_a_changed_specification_compiles_nothing(ml, mroz):
    ml.effects(), ml.predict()
    with compilations() as compiled:
        result = jc.Heckman("lwage ~ educ + C(city)", SELECTION, rho=0.3).fit(mroz[mroz.age > 32], weights="age")
        result.effects(), result.predict(), result.margins()
    assert compiled == [] and result.status.ok


def test_a_missing_or_weak_instrument_is_flagged(mroz):
    for extra, code in {"": "no_instrument", "+ kidsge6:city": "weak_instrument"}.items():
        assert code in jc.Heckman(f"lwage ~ {X}", f"inlf ~ {X} {extra}").fit(mroz).status.codes


def test_a_model_that_overrules_its_instrument_is_flagged(ml, mroz):
    assert jc.Heckman(f"wage ~ {X}", SELECTION).fit(mroz).status.codes == ("iv_disagrees",)
    x = np.column_stack([np.ones(753), mroz[["educ", "exper", "expersq"]]])
    w, rows = ml.design.arrays["w"], ml.predict()
    moved = w @ np.linalg.lstsq(w, mroz.inlf)[0] - x @ np.linalg.lstsq(x, mroz.inlf)[0]
    pairs = [(rows.propensity * rows.y_selected, rows.propensity), (mroz.lwage.fillna(0), mroz.inlf)]
    np.testing.assert_allclose(ml.beside_iv()["estimate"], [moved @ y / (moved @ d) for y, d in pairs])


def test_simulated_data_give_their_parameters_back(ml, mroz):
    truth = ml.params.to_dict() | {"rho": -0.7}
    drawn = MODEL.simulate(mroz.loc[mroz.index.repeat(10)], truth, seed=1)
    assert drawn.lwage.isna().equals(drawn.inlf == 0)
    result = MODEL.fit(drawn)
    assert result.wald_test(truth).p_value > 0.001
    effects, means = result.effects(), [drawn.lwage_all.mean(), *drawn.groupby("inlf").lwage_all.mean()[::-1]]
    assert (abs(effects["estimate"] - means) < 3 * effects["se"]).all() and means[2] > means[1]


def test_the_command_saves_a_fit_that_opens_whole(ml, mroz, tmp_path):
    mroz.to_csv(tmp_path / "mroz.csv")
    words = ["--model", "heckman", "--outcome", f"lwage ~ {X}", "--selection", SELECTION, "--method", "ml", "--json"]
    done = CliRunner().invoke(main, ["fit", str(tmp_path / "mroz.csv"), *words, "--out", str(tmp_path / "fit.jcz")])
    assert json.loads(done.stdout)["loglik"] == pytest.approx(ml.loglik)
    loaded = jc.load(tmp_path / "fit.jcz")
    assert isinstance(loaded, jc.HeckmanEstimate) and loaded.heading() == ml.heading()
    np.testing.assert_allclose(loaded.predict(mroz[-3:]), ml.predict()[-3:], rtol=1e-6)


@pytest.mark.slow
def test_rows_that_lack_a_covariate_have_no_mean(mroz):
    model = jc.Heckman("lwage ~ educ + hours", SELECTION)
    whole, gaps = model.fit(mroz), model.fit(mroz.assign(hours=mroz.hours.where(mroz.inlf == 1)))
    np.testing.assert_allclose(gaps.summary(), whole.summary(), rtol=1e-6)
    np.testing.assert_allclose(gaps.effects(), whole.effects().to_numpy() * [[np.nan], [1], [np.nan]], rtol=1e-6)


@pytest.mark.slow
def test_t_errors_reach_scipys_maximum(mroz):
    result, seen = jc.Heckman(f"lwage ~ {X}", SELECTION, errors="t").fit(mroz), mroz.inlf.to_numpy() == 1
    w, x = result.design.arrays["w"], result.design.arrays["x1"]

    def loglik(b):
        index, (sigma, rho, nu) = w @ b[:8], b[-3:]
        e = (mroz.lwage[seen] - x[seen] @ b[8:12]) / sigma
        given = (index[seen] + rho * e) * np.sqrt((nu + 1) / (nu + e**2) / (1 - rho**2))
        own = stats.t.logpdf(e, nu) - np.log(sigma) + stats.t.logcdf(given, nu + 1)
        return own.sum() + stats.t.logcdf(-index[~seen], nu).sum()

    climbed = optimize.minimize(lambda z: -loglik(result.values + result.factor @ z / 10), np.ones(15))
    assert (loglik(result.values), -climbed.fun) == pytest.approx((result.loglik, result.loglik), abs=1e-4)


@pytest.mark.slow
def test_the_samplers_and_the_evidence_agree(ml, mroz):
    post, other = MODEL.sample(mroz), MODEL.sample(mroz, sampler="nuts", draws=500)
    ours, theirs = post.summary(), other.summary()
    assert post.status.ok and post.sampler == "profile"
    assert (abs(ours.estimate - theirs.estimate) < 4.5 * np.hypot(ours.mcse, theirs.mcse)).all()
    assert (abs(MODEL.fit(mroz, "laplace").params - ours.estimate) < 0.25 * ours.se).all()
    # The Savage-Dickey ratio is the posterior density of rho at 0 over its prior's.
    table = jc.compare({"free": post, "fixed": jc.Heckman(f"lwage ~ {X}", SELECTION, rho=0).sample(mroz)})
    ratio = stats.gaussian_kde(post.draws["rho"].ravel())(0)[0] / 0.75
    assert table.loc["free", "log_bayes_factor"] == pytest.approx(-np.log(ratio), abs=0.12)
    assert "Predictive check" in post.to_html()


@pytest.mark.slow
def test_a_batch_gives_each_fit(mroz):
    for together, (_, group) in zip(MODEL.fit_many(mroz.groupby("city")), mroz.groupby("city"), strict=True):
        np.testing.assert_allclose(together.summary(), MODEL.fit(group).summary(), rtol=1e-4, atol=1e-6)


@pytest.mark.slow
def test_the_intervals_of_a_study_cover():
    """The intervals are asymptotic. At 500 rows those of sigma covered in 91% of these replicates."""
    estimators = {"ml": {"method": "ml"}, "twostep": {"method": "twostep"}}
    study = jc.Study(
        {"name": "heckman", "n": 2000, "rho": 0.7}, estimators, 400, estimands=["mean", "mean[unselected]", "sigma"]
    )
    assert study.run().table()["coverage"].between(0.915, 0.985).all()


@pytest.mark.slow
def test_a_binary_outcome_with_t_errors_lowers_for_a_gpu():
    lower_model(HECKMAN._replace(y="home").model(errors="t"), table(), [first_sampler], ["ml"])
