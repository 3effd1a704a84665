"""Sampling the ordered model under the paper's prior, on the design of its Table 1."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc
from tests.support.ordered import REFERENCE, table1

FRAME, OUTCOME, TREATMENT = table1()


def sample(**prior):
    return jc.OrderedRoy(OUTCOME, TREATMENT, prior=jc.priors.li_tobias(**prior)).sample(FRAME, draws=500)


@pytest.fixture(scope="module")
def posterior():
    return sample()


def test_the_posterior_agrees_with_the_reference(posterior):
    assert (posterior.sampler, posterior.status.ok) == ("profile", True)
    table = pd.concat([posterior.summary(), posterior.outcome_correlation().loc[["rho10"]]])
    reference = pd.concat([REFERENCE, pd.DataFrame({"mean": 0.6704, "sd": 0.0585}, ["rho10"])])
    np.testing.assert_array_less(np.abs(table["estimate"] - reference["mean"]), 4 * reference["sd"])
    np.testing.assert_allclose(table["se"], reference["sd"], rtol=0.3)


def test_the_prior_pulls_as_far_as_in_the_reference(posterior):
    assert sample(scale=1).draws["rho1"].mean() - posterior.draws["rho1"].mean() == pytest.approx(0.029, abs=0.01)
    rho10 = [each.outcome_correlation()["estimate"]["rho10"] for each in (sample(correlation=0.5), posterior)]
    assert rho10[0] - rho10[1] == pytest.approx(0.7465 - 0.6704, abs=0.015)


def test_a_saved_posterior_keeps_its_prior_and_plots(posterior, tmp_path):
    posterior.save(tmp_path / "fit.jcz")
    loaded = jc.load(tmp_path / "fit.jcz")
    assert loaded.model.prior == jc.priors.li_tobias()
    bounds = loaded.outcome_correlation()
    pd.testing.assert_frame_equal(bounds, posterior.outcome_correlation())
    ax = loaded.plot.outcome_correlation()
    np.testing.assert_allclose([line.get_xdata()[0] for line in ax.lines], bounds["estimate"][:2])
    plt.close("all")


@pytest.mark.slow
def test_the_default_posterior_recovers_an_effect_that_the_naive_difference_doubles():
    rng, cuts = np.random.default_rng(0), [0, 0.8, 1.8]
    age, distance = rng.choice([30, 45, 60], 2000), rng.integers(10, size=2000)
    keenness, luck = rng.normal(size=(2, 2000))
    joined, untreated = 1.5 - distance / 3 + keenness > 0, 1.7 - 0.02 * age + 0.6 * keenness + 0.8 * luck
    y0, y1 = np.digitize(untreated, cuts), np.digitize(untreated + 0.5, cuts)
    frame = pd.DataFrame({"health": np.where(joined, y1, y0), "joined": joined, "age": age, "distance": distance})
    post = jc.OrderedRoy("health ~ age", "joined ~ age + distance").sample(frame)
    ate, rho = post.effects().loc["ATE"], post.summary().loc[["rho0", "rho1"]]
    assert post.status.ok and ate["lower"] < np.mean(y1 - y0) < ate["upper"] < y1[joined].mean() - y0[~joined].mean()
    assert (abs(rho["estimate"] - 0.6) < 3 * rho["se"]).all()
