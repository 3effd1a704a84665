"""An effect against an omitted confounder, an instrument's direct effect, and a fixed correlation."""

import dataclasses
import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx
from scipy import stats

import jaxcausal as jc
from jaxcausal.cli import main
from jaxcausal.models.unconfounded.confounding import _robustness
from jaxcausal.results.sensitivity import Wording, interpolated
from tests.support.cases import CASES, HECKMAN, table
from tests.support.lowering import compilations
from tests.support.stored import STORED

FRAME, ROY = table(), CASES["roy"]
CARD, X = jc.datasets.load("card"), "age + black + south + smsa"
COLUMNS = ["estimate", "se", "lower", "upper"]


def stored(name, kind="estimate"):
    return jc.load(STORED / "format-1" / f"{name}.{kind}.jcz")


def holding(name, model, frame, **options):
    """A result with this model's design. Only refits read its estimates."""
    return dataclasses.replace(stored(name), model=model, design=model.design(frame, **options))


def test_a_confounder_agrees_with_sensemakr():
    """The figures are those of PySensemakr 0.0.8, whose errors are classical, and the HC0 error of statsmodels."""
    fit = holding("unconfounded", jc.Unconfounded(f"lwage ~ {X}", f"college ~ {X}"), CARD)
    found, robust = fit.sensitivity(strength=[0, 0.1]), 0.0143400381445 / 0.0144344161772
    assert found.robustness_value == approx(0.1448610878786)
    assert found.interval_robustness_value == approx(0.11378634, abs=3e-4)
    assert found.table["estimate"].tolist() == approx([0.1239317535971, 0.0405390733551])
    assert (found.table["se"] / robust).tolist() == approx([0.0144344161772, 0.0144368193099])
    bounds = fit.sensitivity(benchmark="smsa").table.loc[1:]
    assert bounds["r2_treatment"].tolist() == approx([0.02165841, 0.04331682, 0.06497522])
    assert bounds["r2_outcome"].tolist() == approx([0.04373879, 0.08756132, 0.13147273])
    assert bounds["estimate"].tolist() == approx([0.09931388, 0.07411797, 0.04831303])
    assert (bounds["se"] / robust).tolist() == approx([0.01427298, 0.01409903, 0.01391399])
    critical = stats.t.ppf(0.975, 999) / np.sqrt(999)
    assert [_robustness(t / np.sqrt(1000), critical) for t in (4, 900)] == approx([0.062365, 0.998762], abs=1e-6)
    at = fit.sensitivity(strength=[found.interval_robustness_value, found.robustness_value]).table
    assert (at["lower"].iloc[0], at["estimate"].iloc[1]) == approx((0, 0), abs=1e-10)


def test_a_real_confounder_moves_weighted_least_squares_as_its_strength_says():
    frame = FRAME.assign(w=1.0 + FRAME.school % 3, d=1.0 * (FRAME.course == "yes"))
    frame = frame.assign(v=frame.pay + 2 * frame.d + 2 * frame.z)
    with_it = holding("unconfounded", jc.Unconfounded("pay ~ x + v", "d ~ x"), frame, weights="w")
    without = holding("unconfounded", jc.Unconfounded("pay ~ x", "d ~ x"), frame, weights="w")
    rows = frame.loc[frame.index.repeat(frame.w)].assign(one=1)

    def squares(left, right):
        return np.linalg.lstsq(rows[["one", *right]], rows[left])[1][0]

    of_d = 1 - squares("d", ["x", "v"]) / squares("d", ["x"])
    of_y = 1 - squares("pay", ["x", "d", "v"]) / squares("pay", ["x", "d"])
    # The equal strength r with the same bias has r^2 / (1 - r) = of_y of_d / (1 - of_d).
    strength = np.roots([1, size := of_y * of_d / (1 - of_d), -size]).max()
    moved = without.sensitivity(strength=strength).table["estimate"].item()
    assert moved == approx(with_it.sensitivity(strength=0).table["estimate"].item())


def test_a_direct_effect_is_two_stage_least_squares_on_the_outcome_without_it():
    frame, options = FRAME.assign(w=1.5 + FRAME.x**2, far=-FRAME.z), {"weights": "w", "cluster": "school"}
    fit = holding("roy", model := ROY.model("x", "x + far + offer"), frame, **options)
    found = fit.sensitivity(direct_effect=[0.2], instrument="offer", level=0.9)
    y, d, w = (frame.pay - 0.2 * frame.offer).to_numpy(), frame.course == "yes", frame.w.to_numpy()
    z, x = model.design(frame).arrays["w"], np.c_[d, np.ones(320), frame.x]
    fitted = z @ np.linalg.solve(z.T * w @ z, z.T * w @ x)
    influence = np.linalg.solve(fitted.T * w @ x, fitted.T * w)
    se = np.linalg.norm(np.bincount(frame.school, influence[0] * (y - x @ influence @ y))) * np.sqrt(16 / 15)
    assert found.table.iloc[0].tolist() == approx(
        [influence[0] @ y, se, *stats.norm.interval(0.9, influence[0] @ y, se)]
    )
    usual = fit.sensitivity()
    assert "direct effect of far" in repr(usual)
    assert usual.table.index[0] < usual.robustness_value < usual.interval_robustness_value < 0
    assert usual.bounds == (usual.table["lower"].iloc[0], usual.table["upper"].iloc[-1])
    at = fit.sensitivity(direct_effect=[usual.interval_robustness_value, usual.robustness_value]).table
    assert (at["lower"].iloc[0], at["estimate"].iloc[1]) == approx((0, 0), abs=1e-7)


def test_refits_equal_the_fits_that_a_user_would_make_and_compile_nothing():
    options = {"weights": 1.0 + FRAME.school % 3, "weight_type": "frequency", "cluster": "school"}
    fit = ROY.model().fit(FRAME, **options)
    fit.effects()
    with compilations() as compiled:
        by_rho = fit.sensitivity(rho=[(0.4, -0.2), 0.3], effect="ATT", level=0.8).table
        direct = fit.sensitivity(direct_effect=0.1, effect="ATE").table
    assert compiled == []
    own = ROY.model(rho=(0.4, -0.2)).fit(FRAME, **options)
    assert by_rho.iloc[0].tolist() == approx([*own.effects(level=0.8).loc["ATT"], own.loglik, True])
    joined = dataclasses.replace(fit, model=ROY.model(copula="frank")).sensitivity(rho=0.3, effect="ATT", level=0.8)
    assert joined.table.iloc[0].tolist() == by_rho.iloc[1].tolist() and "jointly normal" in repr(joined)
    own = ROY.model().fit(FRAME.assign(pay=FRAME.pay - 0.1 * FRAME.z), **options)
    assert direct[COLUMNS].iloc[0].tolist() == approx(own.effects().loc["ATE"].tolist())


def test_a_fit_with_no_instrument_is_set_against_rho():
    found = ROY.model("x + z").fit(FRAME).sensitivity()
    assert found.table.index.name == "rho" and found.table["estimate"].is_monotonic_decreasing
    at = ROY.model("x + z", rho=found.robustness_value).fit(FRAME).effects().loc["ATE"]
    assert abs(at["estimate"]) < 0.1 * at["se"]


@pytest.mark.slow
def test_a_posterior_is_drawn_again_and_heckman_is_set_against_rho():
    found = ROY.model(prior={"rho0": jc.priors.Beta(3, 3)}).sample(FRAME, draws=300, seed=2).sensitivity(rho=0.3)
    own = ROY.model(rho=0.3).sample(FRAME, draws=300, seed=2)
    assert found.table[COLUMNS].iloc[0].tolist() == approx(own.effects().loc["ATE", COLUMNS].tolist())
    found = HECKMAN.model().fit(FRAME).sensitivity()
    assert found.table.loc[0.4, "estimate"] == approx(HECKMAN.model(rho=0.4).fit(FRAME).effects().iloc[0, 0])


def test_interpolation_takes_the_crossings_nearest_to_zero_and_the_plot_marks_them():
    estimate = pd.Series([3, -1, 2, 1, -3], [0.9, -0.9, -0.5, 0.0, 1.0], float)
    rows = pd.DataFrame({"estimate": estimate, "lower": estimate - 0.5, "upper": estimate + 0.5, "ok": estimate < 3})
    found = interpolated(rows, 0.95, Wording("The ATE", "The value of $rho", ""))
    assert -0.9 < found.robustness_value < found.interval_robustness_value < -0.5
    _, curve, value, doubtful = found.plot().lines
    plt.close("all")
    assert curve.get_ydata().tolist() == [-1, 2, 1, 3, -3]
    assert (value.get_xdata()[0], doubtful.get_xydata().tolist()) == (found.robustness_value, [[0.9, 3]])
    assert "at none of these values" in repr(interpolated(rows.iloc[2:4], 0.95, found._wording))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("roy", {"rho": 0.1, "direct_effect": 1}, "one assumption at a time"),
        ("roy", {"rho": [0, 1]}, "rho=1 is not valid"),
        ("roy", {"direct_effect": []}, "is empty"),
        ("roy", {"direct_effect": [0, "a"]}, "direct_effect='a' is not valid"),
        ("roy", {"instrument": "x"}, "instrument='x' is not available.*'z'"),
        ("roy", {"rho": 0, "effect": "ate"}, "Did you mean 'ATE'"),
        ("roy", {"rh": 0}, "Did you mean 'rho'"),
        ("roy", {"level": 95}, "level=95"),
        ("strata", {"rho": 0}, "PrincipalStrata has no rho="),
        ("ordered", {"effect": "ATE"}, "needs a continuous outcome"),
        ("unconfounded", {"strength": 1}, "strength=1 is not valid"),
        ("unconfounded", {"strength": -0.1}, "cannot be negative"),
        ("unconfounded", {"benchmark": "region"}, "Did you mean 'région'"),
        ("unconfounded", {"benchmark": "z", "strength": 9}, "explain all of the treatment"),
    ],
)
def test_bad_options_are_named(name, options, message):
    with pytest.raises(jc.SpecError, match=message):
        stored(name).sensitivity(**options)


def test_the_commands_add_the_set_and_the_table(monkeypatch):
    fit, file = stored("roy"), str(STORED / "format-1" / "roy.estimate.jcz")
    text = CliRunner().invoke(main, ["report", file, "--anderson-rubin", "--sensitivity"]).stdout
    assert "95% set: from {:.4g} to {:.4g}".format(*fit.anderson_rubin()[0]) in text and repr(fit.sensitivity()) in text
    assert "\nsensitivity," in CliRunner().invoke(main, ["report", file, "--csv", "--vary", "instrument=z"]).stdout
    monkeypatch.setattr(jc.Roy, "sample", lambda *_, **__: fit)
    words = ["fit", str(STORED / "table.csv"), *ROY.words(), "--json", "--level", "0.9", "--anderson-rubin"]
    printed = json.loads(CliRunner().invoke(main, [*words, "--vary", "direct-effect=-0.1,0"]).stdout)
    found = fit.sensitivity(direct_effect=[-0.1, 0], level=0.9)
    assert [tuple(row.values()) for row in printed["anderson_rubin"].values()] == fit.anderson_rubin(0.9)
    assert printed["sensitivity"]["-0.1"] == found.table.iloc[0].to_dict()
    assert printed["robustness_value"] == found.robustness_value
    assert "--vary rho=0,0.5" in CliRunner().invoke(main, [*words, "--vary", "rho"]).stderr
