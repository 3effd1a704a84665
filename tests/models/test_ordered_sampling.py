"""Sampling the ordered model under the paper's prior, on the design of its Table 1."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc
from jaxcausal_kernels.mcmc.independence import Independence
from jaxcausal_kernels.models.selection.ordinal.gibbs import NandramChen
from tests.support.lowering import lower_model
from tests.support.ordered import REFERENCE, TINY, table1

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
def test_the_kernels_lower_for_a_gpu():
    lower_model(jc.OrderedRoy(OUTCOME, TREATMENT), TINY, [Independence, NandramChen])
