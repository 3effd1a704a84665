"""Roy on real data, against R's sampleSelection and against long NUTS runs."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc

CARD = {"card_exper": "exper + I(exper**2/100)", "card_age": "age"}
# Mean and sd of each posterior under the default prior, from NumPyro's NUTS.
POSTERIORS = {
    "card_exper": {"ATE": (0.247, 0.125), "rho0": (0.23, 0.21), "rho1": (-0.24, 0.26)},
    "card_age": {"ATE": (0.28, 0.13), "rho0": (0.42, 0.34), "rho1": (-0.79, 0.045)},
}


def card_model(name):
    right = f"{CARD[name]} + black + south + smsa"
    return jc.Roy(f"lwage ~ {right}", f"college ~ {right} + nearc4")


def reference(data_dir, name):
    source = "card" if name in CARD else "mroz87"
    spec = json.loads((data_dir / f"{source}.reference.json").read_text())["specs"][name]
    return spec, jc.Roy(spec["outcome_formula"], spec["selection_formula"]), pd.read_csv(data_dir / f"{source}.csv")


def coefficients(fit):
    return [term for equation in ("selection", "outcome0", "outcome1") for term in fit[equation].values()]


@pytest.mark.parametrize("name", [*CARD, "mroz_faminc"])
def test_ml_equals_the_best_of_the_peer(data_dir, name):
    spec, model, frame = reference(data_dir, name)
    fit, best = model.fit(frame), spec["best"]
    peer = pd.DataFrame(coefficients(best) + [best[key] for key in ("sigma0", "sigma1", "rho0", "rho1", "ate", "att")])
    ours = pd.concat([fit.summary(), fit.effects()[:2]])
    assert fit.status.ok
    assert fit.loglik == pytest.approx(best["loglik"], abs=1e-3)
    np.testing.assert_array_less(np.abs(ours["estimate"].to_numpy() - peer["est"]), 0.01 * peer["se"])
    np.testing.assert_allclose(ours["se"], peer["se"], rtol=0.01)


def test_two_step_equals_the_peer(data_dir):
    spec, model, frame = reference(data_dir, "mroz_faminc")
    fit, peer = model.fit(frame, method="twostep"), spec["two_step"]
    expected = [term["est"] for term in coefficients(peer)] + list(peer["textbook_scale"].values())
    np.testing.assert_allclose(fit.params, expected, atol=1e-5)


def test_both_maxima_of_card_age_are_reported():
    with pytest.warns(jc.FitWarning) as caught:
        fit = card_model("card_age").fit(jc.datasets.load("card"))
    assert {warning.filename for warning in caught if warning.category is jc.FitWarning} == {__file__}
    assert fit.status.ok
    assert "multimodal" in fit.status.codes
    expected = [[-3299.986, 0.172, 0.740, -0.813], [-3302.592, 0.467, -0.065, -0.810]]
    np.testing.assert_allclose(fit.modes[["loglik", "ATE", "rho0", "rho1"]][:2], expected, atol=1e-3)


@pytest.mark.parametrize("name", CARD)
def test_default_sampler_finds_the_posterior_from_every_seed(name):
    card = jc.datasets.load("card")
    for seed in range(10):
        posterior = card_model(name).sample(card, seed=seed)
        table = pd.concat([posterior.summary(), posterior.effects()])
        assert posterior.status.ok
        assert table["r_hat"].max() < 1.01
        for row, (mean, sd) in POSTERIORS[name].items():
            np.testing.assert_allclose(table.loc[row, ["estimate", "se"]], [mean, sd], atol=0.15 * sd)


def test_a_sampler_that_misses_the_tail_is_flagged():
    posterior = card_model("card_exper").sample(jc.datasets.load("card"), sampler="tailored")
    assert "poor_mixing" in posterior.status.codes
    assert not posterior.status.ok
