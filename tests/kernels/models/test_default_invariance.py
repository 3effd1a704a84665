"""Each model's default sampler keeps the prior, under the XLA options that users get, and a broken step does not.

Roy's test is beside those of its other samplers, whose replicates it shares, and so is Unconfounded's.
"""

import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc
from jaxcausal.models.clustered import clusters
from jaxcausal.priors import Beta, Gamma, LogNormal, Normal
from jaxcausal_kernels.mcmc.auto import first_sampler
from tests.support.invariance import (
    LIMIT,
    Invariance,
    PaddedInvariance,
    assert_only_the_right_ratio_keeps_the_prior,
    shortened,
    unsearched,
)

FRAME = pd.DataFrame(
    {
        "w": np.linspace(-1.5, 1.5, 8),
        "offer": [0, 1, 1, 0, 1, 0, 1, 1],
        "d": [0, 1, 1, 0, 1, 0, 0, 1],
        "y": np.sin(range(8)),
        "grade": [1, 2, 3, 2, 1, 3, 1, 3],
        "passed": [0, 1, 0, 1, 1, 0, 1, 0],
        "floored": np.maximum(np.sin(range(8)), -0.3),
        "school": [0, 0, 0, 0, 0, 1, 1, 2],
    }
)
NARROW = {"coefficients": Normal(0, 0.7)}
SPREAD = LogNormal(0, 0.5)
COMMON = {"common_slopes": True, "common_errors": True}
MODELS = {
    "ordered": lambda: jc.OrderedRoy("grade ~ 1", "d ~ w", prior=NARROW | {"rho0": Beta(5, 2)}),
    "etregress": lambda: jc.Roy("y ~ 1", "d ~ w", **COMMON, prior=NARROW | {"sigma": SPREAD, "rho": Beta(5, 2)}),
    "biprobit": lambda: jc.OrderedRoy("passed ~ 1", "d ~ w", **COMMON, prior=NARROW | {"rho": Beta(5, 2)}),
    "censored": lambda: jc.CensoredRoy(
        "floored ~ 1", "d ~ w", lower=-0.3, upper=1, prior=NARROW | {"sigma0": SPREAD, "sigma1": SPREAD}
    ),
    "count": lambda: jc.CountRoy("grade ~ 1", "d ~ w", prior=NARROW | {"rho0": Beta(5, 2)}),
    "eligibility": lambda: jc.EligibilityRoy(
        "y ~ 1", "d ~ w", "offer", prior=NARROW | {"sigma0": SPREAD, "sigma1": SPREAD}
    ),
    "shared": lambda: jc.SharedEffect("y ~ 1", "d ~ w", prior=NARROW | {"sigma": SPREAD, "rho": Beta(4, 2)}),
    "strata": lambda: jc.PrincipalStrata("y ~ 1", "d ~ 1", "offer", prior=NARROW | {"sigmas": SPREAD}),
    "clustered": lambda: jc.ClusteredRoy("passed ~ 1", "d ~ w", cluster="school", prior=NARROW),
    "heckman": lambda: jc.Heckman("y ~ 1", "d ~ w", prior=NARROW | {"sigma": SPREAD, "rho": Beta(4, 2)}),
    "heckman-binary": lambda: jc.Heckman("passed ~ 1", "d ~ w", prior=NARROW | {"rho": Beta(4, 2)}),
    "heckman-t": lambda: jc.Heckman(
        "y ~ 1", "d ~ w", errors="t", prior=NARROW | {"sigma": SPREAD, "nu": Gamma(2, 0.7)}
    ),
}
PROFILED = [name for name in MODELS if name not in ("strata", "clustered")]


@pytest.mark.parametrize("name", MODELS)
def test_the_default_sampler_keeps_the_prior_only_with_the_right_ratio(name):
    if name in PROFILED:
        assert_only_the_right_ratio_keeps_the_prior(Invariance(MODELS[name](), FRAME, 1000, propose=unsearched), 130)
    else:
        assert_only_the_right_ratio_keeps_the_prior(Invariance(MODELS[name](), FRAME, replicates=500))


@pytest.mark.slow
@pytest.mark.parametrize("name", PROFILED)
def test_so_it_does_with_the_proposal_of_its_own_search(name):
    assert_only_the_right_ratio_keeps_the_prior(Invariance(MODELS[name](), FRAME, replicates=500))


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_so_does_the_padded_one(name, monkeypatch):
    # A whole class of empty clusters would give thousands of z scores, where the limit is meant for hundreds.
    monkeypatch.setattr(clusters, "padded_clusters", lambda count, levels, coarse=False: 4)
    assert_only_the_right_ratio_keeps_the_prior(PaddedInvariance(MODELS[name](), FRAME))


@pytest.mark.slow
def test_the_padded_sampler_of_unconfounded_keeps_the_prior():
    prior = NARROW | {"sigma0": SPREAD, "sigma1": SPREAD}
    replicates = PaddedInvariance(jc.Unconfounded("y ~ 1", "d ~ w", prior=prior), FRAME)
    outcome = replicates.test(shortened(type(first_sampler(replicates.kernel)))(replicates.kernel))
    assert outcome.moved > 0.5 and outcome.z < LIMIT
