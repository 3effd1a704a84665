"""Checks of `Unconfounded` that its tests and its longer validations share."""

import json

import numpy as np
import pandas as pd

import jaxcausal as jc
from jaxcausal.priors import Gamma, InverseGammaVariance, LogNormal, Normal
from tests.support.invariance import Invariance

_ROWS = np.arange(12)
_FRAME = pd.DataFrame({"x": np.sin(_ROWS) + _ROWS / 8, "d": _ROWS % 2, "y": np.cos(_ROWS), "b": 1 * (_ROWS % 3 > 0)})
_PRIOR = {
    "coefficients": Normal(0.3, 1),
    "ends": InverseGammaVariance(3, 60),
    "bends": InverseGammaVariance(2, 2),
    "sigma0": LogNormal(0, 0.5),
    "sigma1": LogNormal(-0.5, 0.7),
}


def invariance(outcome="y", **options):
    """Replicates of a model with a spline in each equation, wide enough that some treatment equations get lines."""
    prior = _PRIOR | ({"nu": Gamma(2, 0.7)} if options.get("errors") == "t" else {})
    return Invariance(jc.Unconfounded(f"{outcome} ~ s(x)", "d ~ s(x)", knots=4, prior=prior, **options), _FRAME)


def reference(folder, name, **options):
    """The model, the data and R's results for one data set."""
    (spec,) = json.loads((folder / f"{name}.reference.json").read_text())["specs"].values()
    treatment = spec["propensity_formula"]
    model = jc.Unconfounded(f"{spec['outcome']} ~{treatment.split('~')[1]}", treatment, **options)
    return model, pd.read_csv(folder / f"{name}.csv"), spec


def agrees(fit, effect, expected, rtol=1e-6):
    found = fit.effects().loc[effect, ["estimate", "se"]]
    np.testing.assert_allclose(found, [expected["est"], expected["se"]], rtol=rtol)


def check_weighting(model, frame, spec):
    expected = spec["weighting"]
    agrees(model.fit(frame, "ipw"), "ATE", expected["ipw_ate"])
    normalised = model.fit(frame, "nipw")
    agrees(normalised, "ATE", expected["ipw_normalised_ate"])
    agrees(normalised, "ATT", expected["ipw_normalised_att"])
    coefficients = [each["est"] for each in spec["propensity"]["coefficients"].values()]
    np.testing.assert_allclose(normalised.params[: len(coefficients)], coefficients, rtol=1e-5)
    augmented, kind = model.fit(frame), "logit" if "aipw_ate_logit" in expected else "linear"
    assert augmented.status.ok and normalised.status.ok
    agrees(augmented, "ATE", expected[f"aipw_ate_{kind}"])
    regression = augmented.effects(data=frame).loc["ATE", "estimate"]
    np.testing.assert_allclose(regression, expected[f"regression_ate_{kind}"]["est"], rtol=1e-6)
    assert ("poor_overlap" in augmented.status.codes) == (spec["propensity"]["min"] < 0.01)
