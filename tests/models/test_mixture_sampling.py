import dataclasses

import numpy as np
import pytest

import jaxcausal as jc
from jaxcausal_kernels.mcmc.darting import Darting
from tests.support.evidence import mixture_case
from tests.support.invariance import LIMIT
from tests.support.mixture import invariance, shuffled


@pytest.fixture(scope="module")
def case():
    model, frame, *exact = mixture_case()
    return model.sample(frame), *exact


@pytest.mark.slow
def test_the_default_sampler_weighs_two_modes_as_enumeration_does(case):
    post, _, ate, squares = case
    assert post.status.ok
    assert "multimodal" in post.status.codes
    row = post.effects().loc["ATE"]
    assert abs(row["estimate"] - ate) < 4 * row["mcse"] < 0.1
    assert np.mean(post.draws["weight[1]"] ** 2 + post.draws["weight[2]"] ** 2) == pytest.approx(squares, abs=0.006)


@pytest.mark.parametrize("method", ["auto", "chib"])
@pytest.mark.slow
def test_the_marginal_likelihood_counts_both_labellings(case, method):
    value, se = case[0].log_marginal_likelihood(method)
    assert abs(value - case[1]) < 3 * se < 0.15


@pytest.mark.slow
def test_effects_ignore_the_labelling(case, tmp_path):
    post = case[0]
    swapped = dataclasses.replace(post, values=post.values[..., np.r_[5:10, 0:5, 11, 10]])
    swapped.save(tmp_path / "fit")
    np.testing.assert_allclose(jc.load(tmp_path / "fit").effects()["estimate"], post.effects()["estimate"])


@pytest.mark.slow
def test_hopping_keeps_the_prior():
    """bench/validation/mixture.py does the same for the block samplers, and for broken steps that must fail."""
    replicates = invariance(replicates=1500)
    outcome = replicates.test(shuffled(Darting)(replicates.kernel))
    assert outcome.z < LIMIT
    assert outcome.moved > 0.9
