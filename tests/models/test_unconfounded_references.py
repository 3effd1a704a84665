"""The point estimators against R on the catheterisation and the National Supported Work data."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxcausal as jc

pytestmark = pytest.mark.filterwarnings("ignore::jaxcausal.FitWarning")


def _case(data_dir, name, **options):
    (spec,) = json.loads((data_dir / f"{name}.reference.json").read_text())["specs"].values()
    treatment = spec["propensity_formula"]
    model = jc.Unconfounded(f"{spec['outcome']} ~{treatment.split('~')[1]}", treatment, **options)
    return model, pd.read_csv(data_dir / f"{name}.csv"), spec


def _agrees(row, reference, rtol=1e-6):
    np.testing.assert_allclose(row[["estimate", "se"]], [reference["est"], reference["se"]], rtol=rtol)


@pytest.mark.parametrize("name", ["lalonde_nsw", "rhc"])
def test_weighting(data_dir, name):
    model, frame, spec = _case(data_dir, name)
    reference = spec["weighting"]
    _agrees(model.fit(frame, "ipw").effects().loc["ATE"], reference["ipw_ate"])
    normalised = model.fit(frame, "nipw")
    _agrees(normalised.effects().loc["ATE"], reference["ipw_normalised_ate"])
    _agrees(normalised.effects().loc["ATT"], reference["ipw_normalised_att"])
    coefficients = [each["est"] for each in spec["propensity"]["coefficients"].values()]
    np.testing.assert_allclose(normalised.params[: len(coefficients)], coefficients, rtol=1e-5)
    augmented, kind = model.fit(frame), "logit" if name == "rhc" else "linear"
    assert augmented.status.ok
    _agrees(augmented.effects().loc["ATE"], reference[f"aipw_ate_{kind}"])
    regression = augmented.effects(data=frame).loc["ATE", "estimate"]
    assert regression == pytest.approx(reference[f"regression_ate_{kind}"]["est"], rel=1e-6)
    assert ("poor_overlap" in augmented.status.codes) == (spec["propensity"]["min"] < 0.01)
