"""Maximum likelihood for the ordered model, on the National Job Corps Study."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc


@pytest.fixture(scope="module")
def jobcorps(data_dir):
    specs = json.loads((data_dir / "jobcorps.reference.json").read_text())["specs"]
    return pd.read_csv(data_dir / "jobcorps.csv"), specs


def model_of(spec):
    return jc.OrderedRoy(spec["outcome_formula"], spec["selection_formula"])


@pytest.mark.parametrize("name", ["jobcorps_health", "jobcorps_earnings"])
def test_ml_matches_the_reference(jobcorps, name):
    frame, spec = jobcorps[0], jobcorps[1][name]
    fit, best = model_of(spec).fit(frame), spec["best"]
    assert fit.status.ok
    np.testing.assert_allclose(
        [fit.loglik, fit.null_loglik], [best["loglik"], spec["loglik_rho_zero"]], rtol=0, atol=1e-6
    )
    equations = {"treatment": "selection", "outcome0": "outcome0", "outcome1": "outcome1"}
    expected = {f"{ours}[{term}]": pair for ours, key in equations.items() for term, pair in best[key].items()}
    expected |= {name: best[name] for name in ("rho0", "rho1")}
    expected |= {f"ATE[{rank + 1}]": pair for rank, pair in enumerate(best["ate_by_category"])}
    expected = pd.DataFrame(expected | {"ATE": best["ate_mean_category"]}).T
    found = pd.concat([fit.summary(), fit.effects(), fit.effects(by="category")])
    np.testing.assert_allclose(found.loc[expected.index, ["estimate", "se"]], expected, rtol=1e-4, atol=1e-6)
    for arm in (0, 1):
        cuts = np.r_[0, fit.params.filter(like=f"cut{arm}")] - fit.params[f"outcome{arm}[Intercept]"]
        np.testing.assert_allclose(cuts, [pair["est"] for pair in best[f"cutpoints{arm}"]], atol=1e-5)


def test_only_the_order_of_the_categories_matters(jobcorps):
    frame, spec = jobcorps[0], jobcorps[1]["jobcorps_health"]
    words = pd.Categorical.from_codes(4 - frame["health48"], ["poor", "fair", "good", "top"], ordered=True)
    gapped, backwards = (model_of(spec).fit(frame.assign(health48=y)) for y in (frame["health48"] ** 3 - 5, words))
    ate = spec["best"]["ate_mean_category"]["est"]
    np.testing.assert_allclose(
        [each.effects()["estimate"]["ATE"] for each in (gapped, backwards)], [ate, -ate], atol=1e-6
    )
    assert {"cut0[3|22]", "cut1[22|59]"} < set(gapped.names)
    assert "ATT[fair]" in backwards.effects(by="category").index


@pytest.mark.parametrize(("empty", "into"), [(3, 2), (4, 3), pytest.param(1, 2, marks=pytest.mark.slow)])
def test_a_category_that_one_arm_lacks_is_named(jobcorps, empty, into):
    frame, spec = jobcorps[0], jobcorps[1]["jobcorps_health"]
    moved = (frame["health48"] == empty) & (frame["trainy1"] == 0)
    fit = model_of(spec).fit(frame.assign(health48=frame["health48"].mask(moved, into)))
    (message,) = [problem.message for problem in fit.status.problems if problem.code == "empty_category"]
    assert f"No untreated row has health48 = {empty}." in message
    assert np.isfinite(fit.effects()["estimate"]).all()
