"""What an estimate shares with statsmodels' results, its Wald tests and its marginal effects.

With `rho=0` a Roy model is a probit and two regressions. The figures are those of statsmodels 0.15.0 for the three.
"""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxcausal as jc
from jaxcausal.data.changes import changes
from jaxcausal.results.estimate import ChiSquareTest
from jaxcausal.results.hypotheses import restrictions
from tests.support.cases import LEVEL, table
from tests.support.stored import STORED

FRAME = table().assign(size=lambda t: np.exp(3 * t.z), kind=lambda t: t.school % 3, count=lambda t: 1 + t.index % 3)
NORTH = f"région[T.{LEVEL}]"
PROBIT = [f"treatment[{name}]" for name in ("Intercept", "x", "z", NORTH)]


def fit(x="x", w="x + z + région", frame=FRAME, **options):
    return jc.Roy(f"pay ~ {x}", f"course ~ {w}", rho=0).fit(frame, **options)


@pytest.fixture(scope="module")
def plain():
    return fit()


def test_the_members_are_those_of_statsmodels(plain):
    expected = {
        "params": [0.05001139, 0.34242164, 1.06384037, -0.05847765],
        "bse": [0.12301049, 0.08077434, 0.1132567, 0.16626613],
        "tvalues": [0.40656194, 4.23923794, 9.39317827, -0.35171112],
        "pvalues": [6.84329754e-01, 2.24279839e-05, 5.82164955e-21, 7.25054919e-01],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(plain, name)[PROBIT], values, rtol=1e-3 if name == "pvalues" else 1e-5)
    assert plain.conf_int(0.1).loc["treatment[x]", [0, 1]].tolist() == pytest.approx([0.20955968, 0.47528361], abs=1e-6)
    assert plain.cov_params().loc["treatment[x]", "treatment[z]"] == pytest.approx(0.00193681952, rel=1e-5)
    assert (plain.aic, plain.bic) == pytest.approx((1209.662486, 1189.662486 + 10 * np.log(320)))
    test = plain.wald_test(f"treatment[x] = 0.2, treatment[z] = 2 * treatment[{NORTH}]")
    assert test[:3] == pytest.approx((14.5515216, 2, 0.000692113355), rel=1e-4)


def test_marginal_effects_are_those_of_statsmodels(plain):
    found = plain.margins().loc["propensity"]
    assert found.index.tolist() == ["x", "z", NORTH]
    np.testing.assert_allclose(found["estimate"], [0.09181986, 0.28526722, -0.01569365], rtol=1e-5)
    np.testing.assert_allclose(found["se"], [0.01991619, 0.01512067, 0.04465698], rtol=1e-5)


def test_a_derivative_runs_through_squares_logarithms_and_interactions():
    result = fit(
        "x * C(kind, contr.treatment(1))", "x + I(x^2) + x:kind_2 + log(size)", FRAME.eval("kind_2 = kind // 2")
    )
    x, other, size = FRAME.x, FRAME.kind // 2, FRAME["size"]
    terms = [f"treatment[{name}]" for name in ("Intercept", "x", "I(x ** 2)", "x:kind_2", "log(size)")]

    def by_hand(g):
        density = stats.norm.pdf(g[0] + g[1] * x + g[2] * x**2 + g[3] * x * other + g[4] * np.log(size))
        return np.array([np.mean(density * (g[1] + 2 * g[2] * x + g[3] * other)), np.mean(density * g[4] / size)])

    at, found = result.params[terms].to_numpy(), result.margins(["x", "size", "kind"])
    slopes = np.array([(by_hand(at + step) - by_hand(at - step)) / 2e-6 for step in 1e-6 * np.eye(5)])
    se = np.sqrt(np.diag(slopes.T @ result.cov.loc[terms, terms].to_numpy() @ slopes))
    np.testing.assert_allclose(found.loc["propensity"].iloc[:2, :2].T, [by_hand(at), se], rtol=1e-5)
    level = "C(kind, contr.treatment(1))[T.0]"
    shift = result.params[f"outcome1[{level}]"] + result.params[f"outcome1[x:{level}]"] * x.mean()
    assert found.loc["y1"].index[2:].tolist() == ["kind[T.0]", "kind[T.2]"]
    assert found.loc[("y1", "kind[T.0]"), "estimate"] == pytest.approx(shift)


def test_frequency_weights_count_as_rows():
    weighted, repeated = fit(weights="count"), fit(frame=FRAME.loc[FRAME.index.repeat(FRAME["count"])])
    assert weighted.bic == pytest.approx(repeated.bic)
    np.testing.assert_allclose(weighted.margins(), repeated.margins(), rtol=1e-5, atol=1e-9)


def test_other_rows_give_the_effect_at_chosen_values(plain):
    g = plain.params[PROBIT].to_numpy()
    found = plain.margins("z", data={"x": [1.0], "z": [9.0], "région": [LEVEL]}).loc[("propensity", "z"), "estimate"]
    assert found == pytest.approx(stats.norm.pdf(g @ [1, 1, 9, 1]) * g[2], abs=1e-9)
    found = plain.margins("z", data=FRAME.assign(x=1.0, z=-0.5, région=LEVEL)).loc[("propensity", "z"), "estimate"]
    assert found == pytest.approx(stats.norm.pdf(g @ [1, 1, -0.5, 1]) * g[2])


def test_a_bootstrap_gives_its_own_errors():
    result = jc.load(STORED / "format-1" / "roy.twostep.jcz")
    slopes = result.resamples[:, result.names.index("outcome1[center(x)]")]
    assert result.margins("x").loc[("y1", "x"), "se"] == pytest.approx(slopes.std(ddof=1))
    assert np.isnan(result.aic) and np.isnan(result.bic)
    with pytest.raises(jc.SpecError, match="Test fewer at once"):
        result.wald_test(list(result.names))


@pytest.mark.parametrize(
    ("term", "name", "labels"),
    [
        ("I(x > 0)", "x", []),
        ("x + np.floor(x)", "x", []),
        ("x:I(x > 0)", "x", ["x"]),
        ("bs(x, df=4)", "x", ["x"]),
        ("offer", "offer", ["offer"]),
        ("C(offer)", "offer", ["offer[T.1]"]),
        ("I(kind == 2)", "kind", ["kind[T.1]", "kind[T.2]"]),
        ("I(kind == 1)", "kind", ["kind[T.1]", "kind[T.2]"]),
        ("I(région == '$0 south')", "région", [NORTH]),
        ("C(school)", "school", [f"school[T.{level}]" for level in range(1, 16)]),
    ],
)
def test_how_a_variable_is_changed(term, name, labels):
    design = jc.Roy("pay ~ 1", f"course ~ z + {term}").design(FRAME)
    assert [change.label for change in changes(design, design.frame, name)] == labels


def test_what_has_no_marginal_effect_is_refused(plain):
    with pytest.raises(jc.SpecError, match=r"'region' is no covariate.*Did you mean 'région'"):
        plain.margins("region")
    stepped = fit("I(x > 0)", "z")
    with pytest.raises(jc.SpecError, match="'x', which a formula cuts into steps"):
        stepped.margins("x")
    with pytest.warns(jc.FitWarning, match="'x', which a formula cuts into steps"):
        assert stepped.margins().loc["y0"].index.tolist() == ["z"]
    with pytest.raises(jc.SpecError, match="this fit has none"):
        jc.load(STORED / "format-1" / "strata.iv.jcz").margins()


NAMES = ["a[Intercept]", "a[I(x - 1)]", "a[g[T.b, c]]", "a[g[T.d]]", "a[g[T.d]:x]", "rho", "rho0"]


@pytest.mark.parametrize(
    ("hypotheses", "rows"),
    [("rho", [5]), ("a", [1, 2, 3, 4]), ("a[g]", [2, 3]), (["rho0", "a[g[T.b, c]] = 0"], [6, 2])],
)
def test_names_stand_for_parameters(hypotheses, rows):
    matrix, values = restrictions(hypotheses, NAMES)
    assert np.array_equal(matrix, np.eye(7)[rows]) and not values.any()


@given(st.permutations(range(7)), st.floats(-1e9, 1e9), st.integers(-9, 9))
def test_an_equation_is_read_whatever_its_names_and_numbers(order, value, times):
    matrix, values = restrictions(f"{times} * {NAMES[order[0]]} - {NAMES[order[1]]} = {value!r}", NAMES)
    assert np.array_equal(matrix[0], np.array([times, -1]) @ np.eye(7)[order[:2]]) and values[0] == value


def test_a_restriction_counts_once(plain):
    once = plain.wald_test({"treatment[z]": 1})
    assert once.statistic == pytest.approx(((1.06384037 - 1) / 0.1132567) ** 2, rel=1e-4)
    assert plain.wald_test(["treatment[z] = 1", "2 * treatment[z] = 2"])[:2] == pytest.approx(once[:2])


def test_common_slopes_count_once():
    result = jc.load(STORED.parents[1] / "release" / "0.1.0" / "fits" / "roy-common.estimate.jcz")
    slopes = [name for name in result.names if name.startswith("outcome1[") and "Intercept" not in name]
    assert (result.aic + 2 * result.loglik) / 2 == pytest.approx(len(result.names) - len(slopes))
    assert result.wald_test(["outcome0", "outcome1"]).df == len(slopes)
    with pytest.raises(jc.SpecError, match="model itself imposes"):
        result.wald_test(f"{slopes[0]} = {slopes[0].replace('outcome1', 'outcome0')}")


@pytest.mark.parametrize(
    ("hypotheses", "message"),
    [
        ("treatment[zz]", r"no parameter 'treatment\[zz\]'. Did you mean 'treatment\[z\]'"),
        ("rho0 = 0", "no parameter 'rho0'"),
        ("sigma0 * sigma1 = 1", "not a linear hypothesis"),
        (["sigma0 = 1", "sigma0 = 2"], "contradict"),
        ([], "Give names or equations"),
        (np.eye(10), "Give names or equations"),
    ],
)
def test_bad_hypotheses(plain, hypotheses, message):
    with pytest.raises(jc.SpecError, match=message):
        plain.wald_test(hypotheses)


def test_a_fit_without_errors_tests_nothing(plain):
    with pytest.raises(jc.DataError, match="no standard errors"):
        dataclasses.replace(plain, factor=np.nan * plain.factor).wald_test("sigma0")


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(STORED.glob("format-*/*.estimate.jcz")), ids=lambda file: file.stem)
def test_every_model_has_them(file):
    result = jc.load(file)
    frame, name = result.design.frame, result.names[1]
    assert result.wald_test(name).p_value == pytest.approx(result.pvalues[name])
    assert np.isnan(result.loglik) or result.bic > result.aic > -2 * result.loglik
    inner = frame[frame.x.between(-2, 2)]
    above, below = (result.predict(inner.assign(x=inner.x + step)).mean() for step in (1e-4, -1e-4))
    found = result.margins("x", data=inner)["estimate"].droplevel("variable")
    np.testing.assert_allclose(found, ((above - below) / 2e-4)[found.index], rtol=1e-4, atol=1e-6)
    assert np.isfinite(result.margins()).all(axis=None)


def test_a_test_prints_as_a_sentence():
    assert (
        str(ChiSquareTest(3.8415, 1, 0.049999, "likelihood ratio")) == "Likelihood ratio test: chi2(1) = 3.84, p = 0.05"
    )
