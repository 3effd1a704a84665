"""Point estimates of the Roy model and their errors, against SciPy and plain linear algebra."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxcausal as jc
from tests.support import roy
from tests.support.lowering import compilations

MODEL = jc.Roy(roy.OUTCOME, roy.TREATMENT)
FRAME = roy.simulate()


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(FRAME)


def test_robust_and_clustered_errors_are_the_sandwich(fit):
    def row_scores(at):
        return roy.jacobian(lambda point: roy.row_loglik(point, FRAME), at)

    scores = row_scores(fit.values)
    bread = np.linalg.inv(-roy.jacobian(lambda at: row_scores(at).sum(axis=0), fit.values, 1e-4))
    np.testing.assert_allclose(fit.cov, bread, atol=1e-6)
    np.testing.assert_allclose(MODEL.fit(FRAME, cov="robust").cov, bread @ scores.T @ scores @ bread, atol=1e-6)
    village = np.arange(500) % 23
    totals = pd.DataFrame(scores).groupby(village).sum().to_numpy()
    clustered = MODEL.fit(FRAME.assign(village=[f"v{code}" for code in village]), cluster="village")
    np.testing.assert_allclose(clustered.cov, 23 / 22 * bread @ totals.T @ totals @ bread, atol=1e-6)
    assert clustered.selection_test().kind == "Wald"


def test_weights_count_repeated_rows():
    weight = np.r_[np.zeros(10, int), np.full(15, 2), np.ones(475, int)]
    weighted, repeated = MODEL.fit(FRAME, weights=weight), MODEL.fit(FRAME.loc[FRAME.index.repeat(weight)])
    assert weighted.loglik == pytest.approx(repeated.loglik)
    pd.testing.assert_frame_equal(weighted.effects(), repeated.effects(), atol=1e-6)


@pytest.mark.parametrize("unit", [1e-8, 1e5])
def test_the_unit_of_sampling_weights_changes_nothing(unit):
    weight = np.random.default_rng(0).uniform(0.5, 2, 500)
    for frame, weak in ((FRAME, False), (FRAME.assign(z=np.cos(np.arange(500))), True)):
        plain, scaled = (MODEL.fit(frame, cov="robust", weights=each) for each in (weight, unit * weight))
        assert scaled.status.codes == plain.status.codes
        assert ("weak_instrument" in scaled.status.codes) == weak
        # The information is taken at the ascent's last point, which lies within 1.4e-5 standard errors of the top.
        np.testing.assert_allclose(scaled.values, plain.values, atol=1e-8)
        np.testing.assert_allclose(scaled.summary()["se"], plain.summary()["se"], rtol=1e-4)


def test_few_clusters_are_flagged_and_two_cannot_test_two_correlations():
    fits = {count: MODEL.fit(FRAME, cluster=np.arange(500) % count) for count in (2, 19, 20)}
    assert [fit.status.codes for fit in fits.values()] == [("few_clusters",), ("few_clusters",), ()]
    with pytest.raises(jc.DataError, match="2 clusters cannot test 2"):
        fits[2].selection_test()


@pytest.mark.parametrize(("column", "name"), [("x", "'x'"), ("z", "'z'"), ("y", "The outcome")])
def test_a_code_for_a_gap_is_named(column, name):
    coded = FRAME.assign(**{column: FRAME[column].mask(FRAME.index % 7 == 3, -9999)})
    assert f"{name} is -9999 in row 3," in str(MODEL.fit(coded).status)


def test_a_long_tail_is_no_extreme_value_under_a_logarithm():
    skewed = FRAME.assign(x=np.exp(6 * FRAME["x"]))
    assert "extreme_value" in MODEL.fit(skewed).status.codes
    assert jc.Roy("y ~ log(x)", "d ~ log(x) + z").fit(skewed).status.codes == ()


@pytest.mark.slow
def test_a_record_array_and_a_groupby_are_data_too(fit):
    np.testing.assert_allclose(MODEL.fit(FRAME.to_records()).values, fit.values)
    (only,) = MODEL.fit_many(FRAME.groupby(np.zeros(500)))
    np.testing.assert_allclose(only.values, fit.values)


def test_the_users_strict_modes_of_jax_do_not_reach_a_fit(fit):
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"), jax.transfer_guard("disallow"):
        pd.testing.assert_frame_equal(MODEL.fit(FRAME).effects(), fit.effects())
    with jax.debug_nans(True):
        assert MODEL.fit(FRAME.assign(d=FRAME["y"] > FRAME["y"].median())).status.codes[0] == "boundary"


def test_without_selection_the_fit_is_a_probit_and_two_regressions(fit):
    null = jc.Roy(roy.OUTCOME, roy.TREATMENT, rho=0).fit(FRAME)
    signed = np.column_stack([np.ones(500), FRAME[["x", "z"]]]) * (2 * FRAME[["d"]].to_numpy() - 1)
    probit = optimize.minimize(lambda gamma: -stats.norm.logcdf(signed @ gamma).sum(), np.zeros(3), tol=1e-9)
    lines = [np.polyfit(arm["x"], arm["y"], 1)[::-1] for _, arm in FRAME.groupby("d")]
    np.testing.assert_allclose(null.values[:7], np.concatenate([probit.x, *lines]), atol=1e-5)
    test = fit.selection_test()
    assert test.statistic == pytest.approx(2 * (fit.loglik - null.loglik), abs=1e-6)
    assert test.p_value == pytest.approx(stats.chi2(2).sf(test.statistic))
    with pytest.raises(jc.SpecError, match="nothing to test"):
        null.selection_test()


@pytest.mark.slow
def test_t_errors_with_common_slopes_reach_scipys_maximum():
    frame = roy.simulate(nu=4)
    fit = jc.Roy(roy.OUTCOME, roy.TREATMENT, errors="t", common_slopes=True).fit(frame)

    def loss(free):
        return -roy.row_loglik(np.insert(free, 6, free[4]), frame).sum()

    bounds = [(None, None)] * 6 + [(0.1, 5)] * 2 + [(-0.95, 0.95)] * 2 + [(2.1, 50)]
    peer = optimize.minimize(loss, [0, 0, 1, 2, 1, 3, 1, 1, 0, 0, 5], bounds=bounds, options={"ftol": 1e-13})
    assert fit.loglik == pytest.approx(-peer.fun, abs=1e-4)
    np.testing.assert_allclose(fit.params, np.insert(peer.x, 6, peer.x[4]), atol=0.01)


def test_two_step_errors_are_right_with_t_errors_and_a_formula_for_each_arm():
    model = jc.Roy(["y ~ x", "y ~ x + I(x**2)"], roy.TREATMENT, errors="t", nu=8)
    fits = model.fit_many([roy.simulate(2000, nu=8, seed=seed) for seed in range(200)], method="twostep")
    truth = [0.2, 0.5, 1, 2, 1, 3, 1.5, 0, 0.8, 1.2, 0.3, -0.5]
    z = np.array([(each.values - truth) / np.sqrt(np.diag(each.cov)) for each in fits])
    np.testing.assert_allclose(z.mean(axis=0), 0, atol=4 / np.sqrt(200))
    np.testing.assert_allclose(z.std(axis=0), 1, atol=4 / np.sqrt(400))


def test_bootstrap_resamples_clusters_and_counts_failures():
    def bootstrap(frame, cluster):
        return MODEL.fit(frame, method="twostep", cov="bootstrap", cluster=cluster, resamples=400)

    # Each row twice: only resampling the pairs gives the errors of the 250 distinct rows.
    doubled, pairs = pd.concat([FRAME[:250]] * 2), np.tile(np.arange(250), 2)
    exact = MODEL.fit(doubled, method="twostep", cluster=pairs).effects()["se"]
    np.testing.assert_allclose(bootstrap(doubled, pairs).effects()["se"], exact, rtol=0.15)
    np.testing.assert_allclose(bootstrap(doubled, np.arange(500)).effects()["se"], exact / np.sqrt(2), rtol=0.15)
    # A covariate that one row in each arm carries: about 60% of resamples lose one of the two.
    rare = FRAME.assign(x=1.0 * ~FRAME["d"].duplicated())
    fragile = bootstrap(rare, np.arange(500))
    assert fragile.failed_resamples == pytest.approx(400 * (1 - (1 - np.exp(-1)) ** 2), abs=40)
    assert fragile.failed_resamples + len(fragile.resamples) == 400
    assert not fragile.status.ok


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.assign(y=1e6 * frame["y"] + 3e7),
        lambda frame: frame.assign(y=1e6 * frame["y"], x=1e-5 * frame["x"], z=2000 + frame["z"]),
        lambda frame: frame.assign(y=1e6 * frame["y"]).sample(frac=1, random_state=0),
    ],
)
def test_units_origins_and_row_order_change_no_effect(fit, change):
    pd.testing.assert_frame_equal(MODEL.fit(change(FRAME)).effects() / 1e6, fit.effects(), atol=1e-6)


def test_a_second_maximum_between_the_coarse_nodes_is_found():
    """The coarse nodes around it lie 18 to 42 log units down, and it lies 2 down."""
    frame = roy.awkward(3_000_349, 3000)
    fit = jc.Roy("y ~ x0 + x1 + x2", "d ~ x0 + x1 + x2 + z").fit(frame)
    bounds = [(None, None)] * 13 + [(0.1, 9)] * 2 + [(-0.99, 0.99)] * 2

    def loss(values):
        return -roy.row_loglik(values, frame, ("x0", "x1", "x2")).mean()

    held = optimize.minimize(loss, [0] * 13 + [2, 2, -0.95, -0.95], bounds=bounds[:-2] + [(-0.95, -0.95)] * 2)
    peer = optimize.minimize(loss, held.x, bounds=bounds, tol=1e-12)
    assert peer.x[-2:].max() < -0.9
    assert fit.modes.loglik.iloc[1] == pytest.approx(-len(frame) * peer.fun, abs=1e-3)
    assert "multimodal" in fit.status.codes


def test_a_maximum_at_perfect_correlation_has_no_wald_interval():
    fit = MODEL.fit(roy.simulate(rho=(0.3, 1.0)))
    assert fit.status.codes[0] == "boundary"
    assert not fit.status.ok
    assert fit.params["rho1"] > 0.999
    assert fit.effects()[["se", "lower", "upper"]].isna().all(axis=None)


def test_weak_instruments_and_separation_advise(fit):
    assert fit.status.codes == ()
    assert "weak_instrument" in MODEL.fit(roy.simulate(instrument=0.05)).status.codes
    assert "no_instrument" in jc.Roy("y ~ x", "d ~ x").fit(FRAME, method="twostep").status.codes
    separated = MODEL.fit(FRAME.assign(z=1 * ((FRAME["d"] == 1) & (FRAME.index < 40))))
    assert "'z'" in next(problem.message for problem in separated.status.problems if problem.code == "separation")


def test_effects_of_subgroups_compliers_and_rows(fit):
    b = fit.params
    gain = b["outcome1[Intercept]"] - b["outcome0[Intercept]"] + (b["outcome1[x]"] - b["outcome0[x]"]) * FRAME["x"]
    delta = b["rho1"] * b["sigma1"] - b["rho0"] * b["sigma0"]
    high = FRAME["x"] > 0.5
    assert fit.effects(data=FRAME[high]).loc["ATE", "estimate"] == pytest.approx(gain[high].mean())
    low, top = (b["treatment[Intercept]"] + b["treatment[x]"] * FRAME["x"] + b["treatment[z]"] * z for z in (-1, 2))
    moved = stats.norm.cdf(top) - stats.norm.cdf(low)
    late = (moved @ gain + delta * (stats.norm.pdf(top) - stats.norm.pdf(low)).sum()) / moved.sum()
    assert fit.effects(late={"z": (-1, 2)}).loc["LATE", "estimate"] == pytest.approx(late)
    assert fit.mte().loc[0.9, "estimate"] == pytest.approx(gain.mean() - delta * stats.norm.ppf(0.9))
    predicted = fit.predict()
    np.testing.assert_allclose(predicted["effect"], gain)
    assert ((predicted["propensity_lower"] >= 0) & (predicted["propensity_upper"] <= 1)).all()
    pd.testing.assert_frame_equal(fit.predict(FRAME.loc[[300], ["z", "x"]]), predicted.loc[[300]])
    one = np.array([1, FRAME.loc[300, "x"]])
    assert predicted.loc[300, "y0_se"] == pytest.approx(np.sqrt(one @ fit.cov.to_numpy()[3:5, 3:5] @ one))


def test_simulated_data_give_back_their_parameters(fit):
    fits = [MODEL.fit(MODEL.simulate(FRAME[["x", "z"]], fit, seed=seed)).params for seed in range(40)]
    np.testing.assert_array_less(np.abs(np.mean(fits, axis=0) - fit.params), 4 * stats.sem(fits))


def test_gaps_are_dropped_and_counted_and_a_similar_table_compiles_nothing(fit):
    frame = FRAME.assign(unused=np.nan, x=FRAME["x"].mask(FRAME.index < 3), y=FRAME["y"].mask(FRAME.index == 9))
    fit.effects()
    with pytest.warns(jc.FitWarning, match=r"4 of 500 rows have gaps \(y: 1, x: 3\)"), compilations() as compiled:
        dropped = jc.Roy(roy.OUTCOME, roy.TREATMENT).fit(frame)
        dropped.effects()
    assert compiled == []
    assert (dropped.n_obs, dropped.status.ok) == (496, True)
    assert dropped.loglik == pytest.approx(roy.row_loglik(dropped.values, frame.dropna(subset=["x", "y"])).sum())
