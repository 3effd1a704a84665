"""The ordered model's likelihood and effects at known parameters, against quadrature and simulation."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcausal as jc
from jaxcausal.models.ordered.results import lattice
from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.core.batching import compiler_options
from jaxcausal_kernels.core.protocol import standardise_problem
from jaxcausal_kernels.models.selection.ordinal.joint import comparisons, outcome_correlation
from tests.support.ordered import PARTIAL, TRUTH, at_values, table1

FRAME, OUTCOME, TREATMENT = table1(200)
AT_ZERO, LATE = pd.DataFrame({"w": [0.0]}), {"w": (-1, 0)}
# By quadrature, for everyone, the treated and the untreated at w = 0, and those whom w = -1 would not treat.
THRESHOLDS = [
    [0.13606, 0.165572, 0.182602, 0.182963],
    [0.100348, 0.180126, 0.267382, 0.325416],
    [0.171771, 0.151019, 0.097821, 0.04051],
    [0.136926, 0.238199, 0.336063, 0.374288],
]
JOINT = [
    [0.431036, 0.419, 0.456],
    [0.417635, 0.334, 0.543],
    [0.15133, 0.02, 0.21],
    [0.433906, 0.433, 0.467],
    [0.498112, 0.428, 0.544],
    [0.067983, 0.0, 0.122],
    [0.428166, 0.391, 0.462],
    [0.337157, 0.242, 0.552],
    [0.234677, 0.04, 0.296],
    [0.531394, 0.53, 0.579],
    [0.370622, 0.268, 0.437],
    [0.097984, 0.0, 0.177],
]


@pytest.fixture(scope="module")
def truth():
    return at_values(jc.OrderedRoy(OUTCOME, TREATMENT), FRAME, TRUTH)


def test_effects_at_the_truth(truth):
    table = truth.effects(data=AT_ZERO, late=LATE, by="threshold")
    np.testing.assert_allclose(table["estimate"], np.ravel(THRESHOLDS), rtol=0, atol=1e-5)
    assert list(table.index[[0, -1]]) == ["ATE[>=2]", "LATE[>=5]"]
    backwards = truth.effects(data=AT_ZERO, late={"w": (0, -1)}, by="threshold")
    pd.testing.assert_frame_equal(backwards, table)


def test_categories_and_ranks_follow_from_the_thresholds(truth):
    design, thresholds = truth.design, np.array(THRESHOLDS[0])
    row = truth.predict(AT_ZERO).iloc[0]
    shares = np.array([[row[f"p{arm}[{label}]"] for label in range(1, 6)] for arm in (0, 1)])
    np.testing.assert_allclose(shares[1], [0.180621, 0.090641, 0.109302, 0.119436, 0.5], atol=1e-6)
    np.testing.assert_allclose(row[["y0", "y1", "effect"]], [*shares @ np.arange(1, 6), thresholds.sum()], atol=1e-5)
    for by, expected in {"category": shares[1] - shares[0], "rank": [thresholds.sum()]}.items():
        contrasts = truth.model.effects(design, by=by).arguments[1]
        np.testing.assert_allclose(thresholds @ contrasts, expected, atol=1e-5)


def test_the_marginal_effect_integrates_to_the_effect_on_compliers(truth):
    points, weights = np.polynomial.legendre.leggauss(12)
    curve = truth.mte(stats.norm.cdf(-1) + (points + 1) / 2 * (0.5 - stats.norm.cdf(-1)), by="threshold")
    np.testing.assert_allclose(curve["estimate"].to_numpy().reshape(4, -1) @ weights / 2, THRESHOLDS[3], atol=1e-5)


@pytest.mark.slow
def test_joint_probabilities_and_their_ranges_at_the_truth(truth):
    table = truth.joint_probabilities(data=AT_ZERO, late=LATE, partial_correlation=PARTIAL)
    np.testing.assert_allclose(table["estimate"], np.array(JOINT)[:, 0], rtol=0, atol=1e-5)
    np.testing.assert_allclose(table[["min", "max"]], np.array(JOINT)[:, 1:], rtol=0, atol=0.002)
    np.testing.assert_allclose(truth.outcome_correlation()["estimate"], [0.318712, 0.941288], atol=1e-6)


MIXTURE = {"rho0[1]": 0.8, "rho0[2]": -0.5, "rho1[1]": 0.2, "rho1[2]": 0.9, "weight[1]": 0.75, "weight[2]": 0.25}
MIXTURE |= {"sigma0[1]": 0.5, "sigma0[2]": 3.25**0.5, "sigma1[1]": 1.25**0.5, "sigma1[2]": 0.5}


def numpy_draws(errors, count=400_000):
    """Each row's w, treatment and potential ranks from 0, with the outcomes independent given u."""
    rng = np.random.default_rng(0)
    w, (u, *own) = rng.choice([-1.0, 0.5], count), rng.normal(size=(3, count))
    scale = rng.gamma(2, 1 / 2, count) ** -0.5 if errors == "t" else 1
    second, ranks = rng.random(count) < 0.25, []
    for arm in (0, 1):
        rho, sigma = TRUTH[f"rho{arm}"], 1
        if errors == "mixture":
            rho, sigma = (
                np.where(second, *(MIXTURE[f"{name}{arm}[{g}]"] for g in (2, 1))) for name in ("rho", "sigma")
            )
        latent = TRUTH[f"outcome{arm}[Intercept]"] + scale * sigma * (rho * u + np.sqrt(1 - rho**2) * own[arm])
        ranks.append(np.searchsorted([0, *(value for name, value in TRUTH.items() if f"cut{arm}" in name)], latent))
    return w, w + scale * u > 0, *ranks


@pytest.mark.parametrize("errors", ["t", "mixture"])
@pytest.mark.slow
def test_other_errors_agree_with_a_numpy_simulation(errors):
    w, d, y0, y1 = numpy_draws(errors)
    cells = pd.DataFrame({"w": w, "d": 1 * d, "y": np.where(d, y1, y0) + 1}).value_counts().reset_index()
    result = at_values(jc.OrderedRoy(OUTCOME, TREATMENT, errors=errors), cells, TRUTH | MIXTURE | {"nu": 4})
    kernel, rows = result._kernel, result.design.arrays | {"weight": cells["count"].to_numpy(float)}
    points = {name: np.repeat(array, 50, axis=0) for name, array in rows.items()}
    points["level"] = np.tile(np.arange(0.01, 1, 0.02), len(cells))

    def evaluate(values, rows, points):
        problem, _ = standardise_problem(
            kernel, rows, None, Arrays(treatment=np.eye(2), outcome0=np.eye(1), outcome1=np.eye(1))
        )
        log_prob = kernel.log_likelihood(kernel.pack(kernel.read(values)), problem.data)
        joint = comparisons(kernel, values, points, np.zeros(result.model.components or 1))
        return log_prob, kernel.effects(values, rows), joint

    with jax.enable_x64(True):
        compiled = jax.jit(evaluate, compiler_options=compiler_options())
        log_prob, effects, joint = jax.device_get(compiled(result.values, rows, points))
    expected = np.exp(log_prob) * cells.groupby("w")["count"].transform("sum")
    assert stats.chisquare(cells["count"], expected, ddof=1).pvalue > 1e-3
    groups = (y1 - y0, (y1 - y0)[d], (y1 - y0)[~d])
    np.testing.assert_array_less(np.abs(effects - [g.mean() for g in groups]), [4 * stats.sem(g) for g in groups])
    shares = [np.mean(np.sign(group) == sign) for group in groups for sign in (1, 0, -1)]
    np.testing.assert_allclose(joint, shares, atol=4 * 0.5 / np.sqrt(d.sum()))


OTHER = TRUTH | {"treatment[Intercept]": -0.8, "treatment[w]": 0.3, "outcome0[Intercept]": 1.2, "cut1[4|5]": 2.0}
OTHER |= {"outcome1[Intercept]": -0.2, "rho0": -0.6, "rho1": 0.1}
WHOLE = {f"{name}[{label}]": value for label, part in enumerate((TRUTH, OTHER), 1) for name, value in part.items()}
WHOLE |= {"weight[1]": 0.6, "weight[2]": 0.4}


@pytest.mark.slow
def test_components_with_their_own_coefficients_agree_with_a_numpy_simulation():
    rng, count, partial = np.random.default_rng(0), 400_000, np.array([0.7, -0.4])
    w, label, (u, own0, own1) = (
        rng.choice([-1.0, 0.5], count),
        1 * (rng.random(count) < 0.4),
        rng.normal(size=(3, count)),
    )
    people = pd.DataFrame([TRUTH, OTHER]).iloc[label].reset_index(drop=True)
    own = own0, partial[label] * own0 + np.sqrt(1 - partial[label] ** 2) * own1
    errors = [people[f"rho{arm}"] * u + np.sqrt(1 - people[f"rho{arm}"] ** 2) * own[arm] for arm in (0, 1)]
    latent = [people[f"outcome{arm}[Intercept]"] + errors[arm] for arm in (0, 1)]
    y0, y1 = (people.filter(like=f"cut{arm}").lt(latent[arm], axis=0).sum(axis=1) + (latent[arm] > 0) for arm in (0, 1))
    d, low, high = (people["treatment[Intercept]"] + people["treatment[w]"] * at + u > 0 for at in (w, -1, 0))
    cells = pd.DataFrame({"w": w, "d": 1 * d, "y": np.where(d, y1, y0) + 1}).value_counts().reset_index()

    model = jc.OrderedRoy(OUTCOME, TREATMENT, errors="mixture", own_coefficients=True)
    result = at_values(model, cells, WHOLE)
    kernel, rows = result._kernel, result.design.arrays | {"weight": cells["count"].to_numpy(float)}
    rows |= {"w_low": np.tile([1.0, -1], (len(cells), 1)), "w_high": np.tile([1.0, 0], (len(cells), 1))}

    def evaluate(values, rows, points):
        identity = Arrays(treatment=np.eye(2), outcome0=np.eye(1), outcome1=np.eye(1))
        parts, weights = kernel.parts(values)
        theta = kernel.join(
            jax.vmap(lambda part: kernel.component.pack(kernel.component.read(part)))(parts), jnp.log(weights)
        )
        log_prob = kernel.log_likelihood(theta, standardise_problem(kernel, rows, None, identity)[0].data)
        joint = comparisons(kernel, values, points, partial), outcome_correlation(kernel, values, partial)
        return log_prob, kernel.effects(values, rows), *joint

    with jax.enable_x64(True):
        compiled, points = jax.jit(evaluate, compiler_options=compiler_options()), lattice(rows, rows["w"][:, 1], 4096)
        log_prob, effects, joint, rho10 = jax.device_get(compiled(result.values, rows, points))
    expected = np.exp(log_prob) * cells.groupby("w")["count"].transform("sum")
    assert stats.chisquare(cells["count"], expected, ddof=1).pvalue > 1e-3
    groups = (y1 - y0, (y1 - y0)[d], (y1 - y0)[~d], (y1 - y0)[high & ~low])
    np.testing.assert_array_less(np.abs(effects - [g.mean() for g in groups]), [4 * stats.sem(g) for g in groups])
    shares = [np.mean(np.sign(group) == sign) for group in groups for sign in (1, 0, -1)]
    np.testing.assert_allclose(joint, shares, atol=4 * 0.5 / np.sqrt(len(groups[-1])))
    assert rho10 == pytest.approx(np.corrcoef(errors)[0, 1], abs=4 / np.sqrt(count))
    means = model._fitted_means(result.design, result.values).outcome
    np.testing.assert_allclose(means, pd.Series(np.where(d, y1, y0)).groupby(w).mean()[cells["w"]], atol=0.015)


def test_each_components_cutpoints_must_increase():
    model = jc.OrderedRoy(OUTCOME, TREATMENT, errors="mixture", own_coefficients=True)
    with pytest.raises(jc.SpecError, match=r"cut1 are \[0.304, 0.609, 0.5\]"):
        model.simulate(FRAME, WHOLE | {"cut1[4|5][2]": 0.5})


def test_the_simulator_gives_the_designs_shares():
    frame = pd.DataFrame({"w": np.random.default_rng(0).normal(size=100_000)})
    drawn = jc.OrderedRoy(OUTCOME, TREATMENT).simulate(frame, TRUTH)
    shares = [[0.462122, 0.137259, 0.126331, 0.102768, 0.17152], [0.046821, 0.048432, 0.077533, 0.107639, 0.719576]]
    np.testing.assert_allclose(pd.crosstab(drawn["d"], drawn["y"], normalize="index"), shares, atol=0.009)
    assert (drawn["y"] == drawn["y_1"].where(drawn["d"] == 1, drawn["y_0"])).all()
