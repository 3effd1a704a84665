"""EligibilityRoy as users call it."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc

MODEL = jc.EligibilityRoy("y ~ 1", "d ~ v", assignment="z")
SMALL = pd.DataFrame(
    {"z": [0, 0, 0, 1, 1, 1, 1], "d": [0, 0, 0, 0, 1, 1, 1], "v": np.cos(range(7)), "y": np.sin(range(7))}
)
TRUTH = {"treatment[Intercept]": 0, "treatment[v]": -1, "outcome0[Intercept]": 10, "outcome1[Intercept]": 11}
TRUTH |= {"sigma0": 2, "sigma1": 2, "rho0": -0.5, "rho1": 0.5}


def test_the_posterior_recovers_the_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxcausal.models.common.assignment.LAW_DRAWS", 40)  # the curves are only drawn here
    people = pd.DataFrame({"z": np.arange(2000) % 2, "v": np.random.default_rng(0).normal(size=2000)})
    study = MODEL.simulate(people, TRUTH, seed=0)
    post = MODEL.sample(study)
    assert post.plot.quantile_effects(among="compliers").get_ylabel() == "Effect of d on y"
    assert [line.get_linestyle() for line in post.plot.densities().lines] == ["--", "-"]
    plt.close("all")
    summary, effects = post.summary(), post.effects()
    assert post.status.codes == () and post.sampler == "profile"
    assert (abs(summary["estimate"] - pd.Series(TRUTH)) < 3.5 * summary["se"]).all()
    # E[u | u > distance] is 1 / sqrt(pi) for independent standard normals.
    cace = 1 + 2 / np.sqrt(np.pi)
    assert (abs(effects["estimate"] - [1, cace, cace]) < 3 * effects["se"]).all()
    assert not study["d"][study["z"] == 0].any()
    check = post.predictive_summary()
    assert (abs(check["observed"] - check["estimate"]) < 3 * check["se"]).all()
    post.save("fit.jcz")
    assert repr(jc.load("fit.jcz")) == repr(post)


@pytest.mark.parametrize(
    ("options", "changes", "error", "message"),
    [
        ({}, {"d": [1, 1, 0, 0, 1, 1, 1]}, jc.DataError, "2 rows are treated although 'z' is 0.*PrincipalStrata"),
        ({}, {"d": SMALL["z"]}, jc.DataError, "Every eligible row is treated"),
        ({}, {"y": [0, 1, 0, 1, 0, 1, 0]}, jc.DataError, "Use PrincipalStrata for a binary outcome"),
        ({}, {"v": [1, 2, 3, 4, 4, 4, 4]}, jc.DataError, "among eligible rows"),
        ({"treatment": "d ~ v + z"}, {}, jc.SpecError, "'z' is in the treatment formula"),
        ({"errors": "mixture"}, {}, jc.SpecError, "errors"),
        ({"prior": {"residual0": jc.priors.Gamma(1, 1)}}, {}, jc.SpecError, "all of covariance0"),
        ({"rho": 0}, {}, jc.SpecError, "correlations that rho= fixes"),
    ],
)
def test_bad_input_is_named(options, changes, error, message):
    with pytest.raises(error, match=message):
        jc.EligibilityRoy(**MODEL.options() | options).sample(SMALL.assign(**changes), sampler="gibbs")
