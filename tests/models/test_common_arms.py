"""`common_slopes` and `common_errors`, which together give Stata's `etregress` and recursive `biprobit`."""

import json
import re

import jax
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import optimize, stats

import jaxcausal as jc
from jaxcausal.cli import main
from jaxcausal.priors import Normal
from jaxcausal.runtime.batches import float64
from tests.support import roy
from tests.support.cases import CASES, table
from tests.support.lowering import compilations

BOTH = {"common_slopes": True, "common_errors": True}
FRAME = roy.simulate().assign(high=lambda t: 1 * (t["y"] > 2.5))
ETREGRESS = jc.Roy(roy.OUTCOME, roy.TREATMENT, **BOTH)
BIPROBIT = jc.OrderedRoy("high ~ x", roy.TREATMENT, **BOTH)
TABLE = table()


def shift(fit):
    """Stata's coefficient of the treatment, and its standard error."""
    contrast = pd.Series({"outcome1[Intercept]": 1, "outcome0[Intercept]": -1}).reindex(fit.names, fill_value=0)
    return contrast @ fit.params, np.sqrt(contrast @ fit.cov @ contrast)


def test_etregress_is_statspais():
    """The figures are those of StatsPAI 1.40.2."""
    fit = ETREGRESS.fit(FRAME)
    assert (fit.loglik, fit.aic) == pytest.approx((-975.033910, 2 * 975.033910 + 2 * 8), abs=1e-5)
    expected = {"treatment[z]": 0.877609, "outcome1[x]": 1.235866, "sigma": 1.084085, "rho": -0.455474}
    np.testing.assert_allclose(fit.params[list(expected)], list(expected.values()), atol=1e-5)
    np.testing.assert_allclose(fit.effects()[["estimate", "se"]], [[1.378816, 0.189078]] * 3, atol=1e-5)
    assert fit.status.codes == ()
    np.testing.assert_allclose(fit.beside_iv().loc["model", "estimate"], 1.378816, atol=1e-5)


@pytest.mark.slow
def test_so_is_its_two_step():
    fit = ETREGRESS.fit(FRAME, "twostep")
    np.testing.assert_allclose(fit.params[["outcome0[x]", "sigma", "rho"]], [1.245961, 1.075711, -0.409196], atol=1e-5)
    assert shift(fit)[0] == pytest.approx(1.310646, abs=1e-5)


@pytest.mark.slow
def test_biprobit_is_statspais():
    fit = BIPROBIT.fit(FRAME)
    assert (fit.loglik, fit.aic, fit.bic) == pytest.approx((-427.635812, 869.271625, 898.773881), abs=1e-5)
    assert shift(fit) == pytest.approx((1.399120, 0.237329), abs=1e-4)
    np.testing.assert_allclose(fit.summary().loc["rho", ["estimate", "se"]], [-0.515452, 0.165905], atol=1e-4)


@pytest.mark.slow
def test_biprobit_reaches_the_reference_on_job_corps(data_dir):
    frame = pd.read_csv(data_dir / "jobcorps.csv").assign(works=lambda t: 1 * (t["earny4"] > 0))
    right = "female + age + black + hispanic + hsdegree + everwkd + haschild"
    fit = jc.OrderedRoy(f"works ~ {right}", f"trainy1 ~ {right} + assignment", **BOTH).fit(frame)
    found = fit.loglik, fit.params["rho"], fit.effects().loc["ATE", "estimate"]
    assert found == pytest.approx((-8871.96017, -0.05741, 0.07979), abs=1e-4)


def test_one_rho_is_tested_fixed_and_saved_without_compiling_again(tmp_path):
    free = ETREGRESS.fit(FRAME)
    with compilations() as compiled:
        fixed = jc.Roy(roy.OUTCOME, roy.TREATMENT, rho=0, **BOTH).fit(FRAME)
        CASES["roy"].model(**BOTH).fit(TABLE, cluster="school")
    assert compiled == []
    least_squares = np.linalg.lstsq(FRAME[["x", "d"]].assign(one=1), FRAME["y"])[0]
    assert shift(fixed)[0] == pytest.approx(least_squares[1], abs=1e-6) and fixed.names[-1] == "sigma"
    free.save(tmp_path / "fit.jcz")
    test = jc.load(tmp_path / "fit.jcz").selection_test()
    assert (test.df, test.statistic) == pytest.approx((1, 2 * (free.loglik - fixed.loglik)), abs=1e-5)
    wald = ETREGRESS.fit(FRAME, cov="robust").selection_test()
    assert wald.df == 1 and wald.statistic == pytest.approx(test.statistic, rel=0.5)


def test_the_command_line_takes_both(tmp_path):
    TABLE.to_csv(tmp_path / "table.csv", index=False)
    words = ["fit", str(tmp_path / "table.csv"), *CASES["roy"].words(), "--method=ml", "--json"]
    found = json.loads(CliRunner().invoke(main, [*words, "--common-slopes", "--common-errors"]).stdout)
    assert found["loglik"] == pytest.approx(CASES["roy"].model(**BOTH).fit(TABLE).loglik)
    assert list(found["parameters"])[-2:] == ["sigma", "rho"]


@pytest.mark.slow
def test_the_evidence_is_laplaces_to_its_accuracy():
    """A second prior of one shared parameter, or a missing one, would move it by about 1."""
    mode, posterior = ETREGRESS.fit(FRAME, "laplace"), ETREGRESS.sample(FRAME)
    point, y = mode.params.drop("outcome1[x]"), FRAME["y"]
    _, _, _, first, slope, second, sigma, rho = point
    w, x = (FRAME[columns].assign(one=1).iloc[:, ::-1].to_numpy() for columns in (["z", "x"], ["x"]))
    # The default prior is normal in the coefficients of whitened designs, for the standardised outcome.
    root_w, root_x = (np.linalg.cholesky(m.T @ m / len(m)).T for m in (w, x))
    arms = [root_x @ [each - y.mean(), slope] / y.std(ddof=0) for each in (first, second)]
    log_prior = stats.norm.logpdf(np.r_[root_w @ point[:3], arms[0][0], arms[1]], 0, 2.5).sum()
    log_prior += np.log(np.linalg.det(root_w) * root_x[1, 1] / y.std(ddof=0) ** 3)
    log_prior += stats.lognorm.logpdf(sigma, 2, scale=y.std(ddof=0)) + stats.beta.logpdf(rho, 2, 2, -1, 2)
    volume = np.linalg.slogdet(2 * np.pi * mode.cov.loc[point.index, point.index])[1] / 2
    assert posterior.log_marginal_likelihood().value == pytest.approx(mode.loglik + log_prior + volume, abs=0.1)


def unshared(name):
    """A parameter's name in the model whose arms share it."""
    return re.sub(r"^(sigma|rho|cut)[01]", r"\1", name)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ordered", {"common_slopes": True}),
        pytest.param("ordered", {"errors": "mixture", **BOTH}, marks=pytest.mark.slow),
        pytest.param("ordered", {"errors": "t", "common_errors": True}, marks=pytest.mark.slow),
        pytest.param("roy-t", {"common_errors": True}, marks=pytest.mark.slow),
        pytest.param("roy-mixture", BOTH, marks=pytest.mark.slow),
        pytest.param("eligibility", BOTH, marks=pytest.mark.slow),
    ],
)
def test_it_is_the_general_model_with_equal_arms(name, options):
    """The general model's density and effects are checked against quadrature elsewhere."""
    plain = {key: value for key, value in options.items() if key not in BOTH}
    models = CASES[name].model(**options), CASES[name].model(**plain)
    design = models[0].design(TABLE)
    (common, general), rows = (model.kernel(design) for model in models), design.arrays
    own, every = (list(model.parameter_ranges(design)) for model in models)
    places = np.array([own.index(each if each in own else unshared(each)) for each in every])
    np.testing.assert_array_equal(common.by_arm, places)

    def at(kernel, theta, scaling):
        reported = kernel.parameters(theta, scaling)
        total = kernel.total_log_likelihood(theta, kernel.standardise(rows, scaling))
        return reported, total, kernel.effects(reported, rows)

    with float64():
        scaling = jax.jit(general.scaling)(rows)
        theta = np.random.default_rng(0).uniform(0.1, 0.6, common.size)
        reported, *expected = jax.jit(lambda theta: at(common, theta, common.scaling(rows)))(theta)
        report = jax.jit(lambda theta: general.parameters(theta, scaling))
        solved = optimize.least_squares(
            lambda to: report(to) - np.asarray(reported)[places], np.full(general.size, 0.3), gtol=1e-13
        )
        _, *found = jax.jit(lambda theta: at(general, theta, scaling))(solved.x)
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-6, atol=1e-7)


def test_common_cutpoints_need_each_category_in_one_arm_only():
    frame = TABLE[(TABLE["course"] == "no") | (TABLE["health"] != 2)]
    assert "empty_category" in CASES["ordered"].model().design(frame).details
    model = CASES["ordered"].model(**BOTH)
    assert "empty_category" not in model.design(frame).details
    assert list(model.parameter_ranges(model.design(frame)))[-3:] == ["cut[2|3]", "cut[3|4]", "rho"]
    details = model.design(TABLE[(TABLE["course"] == "no") | (TABLE["health"] == 4)]).details
    assert details["empty_category"] == "Every treated row has health = 4." and "course" in details["separation"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CASES["roy"].model(common_errors=True, rho=(0, 0.3)), "has one rho"),
        (lambda: CASES["roy"].model(common_errors="yes"), "common_errors"),
        (lambda: CASES["roy"].model(**BOTH, prior=jc.priors.default(zero_covariance=True)), "its own errors"),
        (lambda: CASES["roy"].model(**BOTH, prior={"rho0": Normal(0, 1)}).sample(TABLE), "'rho0'"),
        (lambda: CASES["roy"].model(**BOTH).sample(TABLE, sampler="reduced"), "its own errors"),
        (lambda: CASES["ordered"].model(common_slopes=True, prior=jc.priors.li_tobias()), "its own slopes"),
        (lambda: CASES["ordered"].model(**BOTH).sample(TABLE, sampler="nandram-chen"), "its own errors"),
        (lambda: CASES["ordered"].model(x="0 + x", common_slopes=True).fit(TABLE), "needs an intercept"),
        (lambda: CASES["clustered"].model(common_slopes=True), "use OrderedRoy with that option"),
        (lambda: jc.OrderedRoy(["y ~ x", "y ~ 1"], "d ~ z", common_slopes=True), "one outcome formula"),
        (lambda: CASES["eligibility"].model(common_slopes=True).sample(TABLE, sampler="gibbs"), "its own slopes"),
    ],
)
def test_what_needs_separate_arms_is_refused(call, message):
    with pytest.raises(jc.SpecError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [("ordered", {}), ("ordered", {"errors": "mixture"}), ("roy-mixture", {}), ("eligibility", {"errors": "t"})],
)
def test_the_other_forms_give_a_posterior_that_can_be_simulated(name, options):
    model = CASES[name].model(**BOTH, **options)
    frame = table(1000)
    posterior = model.sample(frame)
    assert {"poor_mixing", "not_converged"}.isdisjoint(posterior.status.codes)
    assert not any(each.startswith(("rho0", "sigma0", "cut0")) for each in posterior.names)
    ate = posterior.effects().loc["ATE"]
    drawn, outcome = model.simulate(pd.concat([frame] * 20), posterior), CASES[name].y
    gain = drawn[f"{outcome}_1"] - drawn[f"{outcome}_0"]
    assert gain.mean() == pytest.approx(ate["estimate"], abs=4 * stats.sem(gain) + ate["se"] / 2)
