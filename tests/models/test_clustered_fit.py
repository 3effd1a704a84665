"""`ClusteredRoy.fit`, its tables and its plot, against brute-force integration; and what the model refuses."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import jaxcausal as jc
from jaxcausal.priors import Beta, Normal, Wishart
from jaxcausal_kernels.mcmc.hamiltonian import SplitHMC
from jaxcausal_kernels.models.clustered.gibbs import Reduced
from tests.support import clustered as reference
from tests.support.lowering import lower_model

FRAME = reference.table([3, 1, 1, 2, *[12] * 24])


def model(outcome="y ~ x", treatment="d ~ x + z", cluster="school", **options):
    return jc.ClusteredRoy(outcome, treatment, cluster=cluster, **options)


@pytest.fixture(scope="module")
def estimate():
    return model().fit(FRAME)


@pytest.fixture(scope="module")
def exact(estimate):
    """For each cluster at the estimate: its log likelihood, and the conditional mean and variance of its effect."""
    named, found = estimate.params, {}
    for school, rows in FRAME.groupby("school"):
        value, effects, weight = reference.posterior_of_effects(named, rows, 15)
        y0, y1 = (ndtr(reference.outcome_index(named, k, rows["x"]) + effects[:, 1 + k, None]) for k in (0, 1))
        gain = np.mean(y1 - y0, axis=1)
        found[school] = value, weight @ gain, weight @ (gain - weight @ gain) ** 2, len(rows) / len(FRAME)
    return pd.DataFrame(found, ["loglik", "mean", "variance", "share"]).T


def test_the_fit_has_the_likelihood_and_effects_of_brute_force(estimate, exact):
    assert estimate.status.ok
    # Laplace's error is about 0.01 for a cluster of this size.
    assert estimate.loglik == pytest.approx(exact["loglik"].sum(), abs=0.5)
    assert estimate.effects().loc["ATE[1 - 0]", "estimate"] == pytest.approx(exact["share"] @ exact["mean"], abs=0.005)
    by_cluster = estimate.effects(by="cluster").xs("ATE[1 - 0]", level="effect")
    np.testing.assert_allclose(by_cluster["estimate"], exact["mean"], atol=0.02)


def test_standard_errors_count_what_the_parameters_leave_unknown_of_the_clusters(estimate, exact):
    # The last three columns of the factor hold what is unknown of the clusters given the parameters.
    known = dataclasses.replace(estimate, factor=estimate.factor[:, -3:])
    assert known.effects()["se"].item() == pytest.approx(np.sqrt(exact["share"] ** 2 @ exact["variance"]), rel=0.1)
    np.testing.assert_allclose(known.effects(by="cluster")["se"], np.sqrt(exact["variance"]), rtol=0.2)
    assert known.effects(clusters="new")["se"].item() == 0


def test_units_and_the_order_of_rows_change_nothing(estimate):
    other = model().fit(FRAME.iloc[::-1].assign(x=lambda frame: 1e3 * frame["x"] - 7, school=lambda f: -f["school"]))
    pd.testing.assert_frame_equal(other.effects(), estimate.effects(), atol=1e-4)


def test_weights_count_repeated_rows():
    repeats = 1 + (FRAME.index < 5)
    weighted, repeated = model().fit(FRAME, weights=repeats), model().fit(FRAME.loc[FRAME.index.repeat(repeats)])
    pd.testing.assert_frame_equal(weighted.effects(), repeated.effects(), atol=1e-4)


def test_a_weak_instrument_is_reported(estimate):
    assert "weak_instrument" not in estimate.status.codes
    assert "weak_instrument" in model().fit(FRAME.assign(z=np.cos(FRAME.index))).status.codes


def test_unseen_clusters_are_predicted_as_new_ones(estimate):
    unseen = FRAME.assign(school=999)
    new = estimate.effects(clusters="new")["estimate"].item()
    assert estimate.predict(unseen)["effect"].mean() == pytest.approx(new)
    assert estimate.predict(FRAME)["effect"].mean() == pytest.approx(estimate.effects()["estimate"].item())
    with pytest.raises(jc.DataError, match=r"'school' has 999.*clusters=\"new\""):
        estimate.effects(data=unseen)


def test_the_plot_ranks_the_clusters(estimate):
    (ax,) = estimate.plot.clusters()
    ranked = estimate.effects(by="cluster")["estimate"].sort_values()
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), ranked)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == [str(school) for school, _ in ranked.index]
    plt.close(ax.figure)


def test_simulated_people_have_the_effect_of_a_new_cluster(estimate):
    people = pd.concat([FRAME] * 100, ignore_index=True).assign(school=lambda frame: frame.index)
    drawn = model().simulate(people, estimate, seed=1)
    assert (drawn["y"] == np.where(drawn["d"], drawn["y_1"], drawn["y_0"])).all()
    gain = drawn["y_1"] - drawn["y_0"]
    assert gain.mean() == pytest.approx(estimate.effects(clusters="new")["estimate"].item(), abs=4 * gain.sem())


@pytest.mark.slow
def test_three_levels_under_selection_give_back_the_true_effect():
    rng = np.random.default_rng(0)
    school = rng.integers(30, size=2000)
    x, z, u, luck = rng.normal(size=(4, 2000))
    habit, *quality = 0.4 * rng.normal(size=(4, 30))[:, school]
    d = np.digitize(z + habit + u, [-0.6, 0.6])
    y = [-0.4 + 0.4 * level - 0.4 * x + quality[level] + 0.5 * u + 0.87 * luck > 0 for level in range(3)]
    fit = model().fit(pd.DataFrame({"school": school, "x": x, "z": z, "d": d, "y": np.choose(d, y)}))
    effect, naive = fit.effects().loc["ATE[2 - 0]"], y[2][d == 2].mean() - y[0][d == 0].mean()
    assert fit.status.ok and fit.selection_test().p_value < 0.01
    assert effect["lower"] < y[2].mean() - y[0].mean() < effect["upper"] < naive


@pytest.mark.slow
def test_kernels_lower_for_a_gpu():
    lower_model(model(rho=0.3, integration="quadrature"), FRAME, [SplitHMC, Reduced], ["ml"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": 3}, "name of a column"),
        ({"outcome": "y ~ C(school)"}, "'school' is the cluster"),
        ({"outcome": ["y ~ x", "y ~ 1", "y ~ x"]}, "3 formulas, but the treatment has 2 levels"),
        ({"outcome": ["y ~ x", "z ~ 1"]}, "one observed outcome"),
        ({"cluster_effects": "no"}, "cluster_effects"),
        ({"rho": 1}, "rho"),
        ({"rho": (0, 0, 0)}, "3 values, but the treatment has 2 levels"),
        ({"integration": "gauss"}, "quadrature"),
        ({"nodes": 5}, 'needs integration="quadrature"'),
        ({"integration": "quadrature", "nodes": 40}, "64,000 points"),
        ({"rho": 0.8, "prior": jc.priors.default(zero_covariance=True)}, "impossible under zero_covariance"),
        ({"prior": {"cluster_precision": Wishart(2, 1)}}, "df above 2"),
        ({"prior": {"cluster_precision": Wishart(5, np.eye(2))}}, "matrix of order 3"),
        ({"prior": {"cluster_precision": Wishart(5, 1), "cluster_corr": Beta(2, 2)}}, "only one of them"),
        ({"prior": {"cluster_precision": Normal(0, 1)}}, "Wishart"),
        ({"prior": {"sigma0": Normal(0, 1)}}, "sigma0"),
        ({"prior": {"cluster_corr": Beta(1, 2)}}, "LKJ"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(jc.SpecError, match=message):
        model(**options).fit(FRAME, "laplace")


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"y": FRAME["x"]}, {}, "'y' must be binary but has"),
        ({"y": 1}, {}, "'y' is constant"),
        ({"d": FRAME.index % 12}, {}, "'d' has 12 levels"),
        ({"d": np.array(["pill", "drip", "cream"])[FRAME.index % 3]}, {}, "no order"),
        ({"d": FRAME["d"] + 2 * (FRAME.index == 0)}, {}, "fewer rows"),
        ({"school": "north"}, {}, "'school' is 'north' in every row"),
        ({"half": FRAME.index % 2}, {"cluster": "half"}, "contain them whole"),
    ],
)
def test_bad_tables_are_refused(columns, options, message):
    with pytest.raises(jc.DataError, match=message):
        model().fit(FRAME.assign(**columns), **options)
