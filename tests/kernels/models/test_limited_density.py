"""The likelihoods and the effects of the censored and the count model, against quadrature over the selection error."""

import functools

import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxcausal_kernels.models.selection import family
from jaxcausal_kernels.models.selection.limited import effects

RNG = np.random.default_rng(0)
W = np.c_[np.ones(8), RNG.normal(size=(8, 2))]
ROWS = {"w": W, "x0": W[:, :2], "x1": W[:, :2], "d": np.arange(8.0) % 2, "weight": 1 + RNG.random(8)}
MOVED = {"w_low": W * [1, 1, 0], "w_high": W * [1, 1, 0] + [0, 0, 1]}
VALUES = np.array([0.2, 0.4, 0.9, 0.3, 0.5, 1.0, -0.4, 0.8, 1.3, 0.6, -0.8])
NODES, WEIGHTS = np.polynomial.legendre.leggauss(300)


def censored(lower, upper):
    y = np.clip([-1, -2, 0.4, 1.1, 3, 2.5, 0.9, 0.2], lower, upper)
    return family.censored_roy((3, 2, 2)), ROWS | {"y": y, "limits": np.tile([lower, upper], (8, 1))}


COUNTS = {"y": np.array([0.0, 0, 1, 3, 12, 40, 2, 9]), "exposure": 0.5 + 3 * RNG.random(8)}
CASES = {
    "floor": censored(0.0, np.inf),
    "ceiling": censored(-np.inf, 2.0),
    "both": censored(-0.5, 2.0),
    "count": (family.count_roy((3, 2, 2)), ROWS | COUNTS),
}
every_case = pytest.mark.parametrize(("kernel", "rows"), CASES.values(), ids=CASES)


def normal_integral(function, low=-9, high=9):
    """The integral of function(t) phi(t), over the last axis."""
    low, high = np.clip(low, -9, 9), np.clip(high, -9, 9)
    t = low + (high - low) * (NODES + 1) / 2
    return np.sum(function(t) * stats.norm.pdf(t) * (high - low) / 2 * WEIGHTS, axis=-1)


def latent_given(values, row, arm, u):
    """The mean of a latent outcome given u, with a last axis to spare, and its sd."""
    beta, sigma, rho = values[3:7].reshape(2, 2)[arm], values[7 + arm], values[9 + arm]
    return W[row, :2] @ beta + rho * sigma * np.asarray(u)[..., None], sigma * np.sqrt(1 - rho**2)


def likelihood_given(values, rows, row, u):
    (mean, sd), y = latent_given(values, row, row % 2, u), rows["y"][row]
    if "exposure" in rows:
        return normal_integral(lambda v: stats.poisson.pmf(y, rows["exposure"][row] * np.exp(mean + sd * v)))
    law, (lower, upper) = stats.norm(mean[..., 0], sd), rows["limits"][row]
    return law.cdf(y) if y == lower else law.sf(y) if y == upper else law.pdf(y)


def gain_given(rows, row, u):
    def expected(mean, sd):
        if "exposure" in rows:
            return normal_integral(lambda v: rows["exposure"][row] * np.exp(mean + sd * v))
        ends = np.clip(rows["limits"][row], -99, 99)
        low, high = ((end - mean) / sd for end in ends)
        heaps = ends[0] * special.ndtr(low) + ends[1] * special.ndtr(-high)
        return heaps[..., 0] + normal_integral(lambda v: mean + sd * v, low, high)

    return expected(*latent_given(VALUES, row, 1, u)) - expected(*latent_given(VALUES, row, 0, u))


@functools.partial(jax.jit, static_argnums=0)
def likelihoods(kernel, theta, rows):
    scaling = kernel.scaling(rows)
    return kernel.log_likelihood(theta, kernel.standardise(rows, scaling)), kernel.parameters(theta, scaling)


@functools.partial(jax.jit, static_argnums=0)
def all_effects(kernel, rows):
    untold = {name: array for name, array in rows.items() if name != "d"}
    curve = effects.marginal_effects(kernel, VALUES, rows, np.array([0.05, 0.7]))
    return kernel.effects(VALUES, rows | MOVED), kernel.effects(VALUES, untold), curve


@every_case
def test_each_row_has_the_likelihood_of_a_quadrature(kernel, rows):
    found, values = jax.device_get(likelihoods(kernel, VALUES / 2, rows))
    for row, cut in enumerate(-W @ values[:3]):
        side = (cut, 9) if row % 2 else (-9, cut)
        expected = normal_integral(functools.partial(likelihood_given, values, rows, row), *side)
        assert found[row] == pytest.approx(np.log(expected), abs=1e-8)


@every_case
def test_each_effect_is_a_quadrature_over_its_population(kernel, rows):
    def population(low, high):
        """Each row's chance that u lies in an interval, and its expected gain there."""
        ends = np.broadcast_arrays(low, high, np.zeros(8))
        totals = [normal_integral(functools.partial(gain_given, rows, i), ends[0][i], ends[1][i]) for i in range(8)]
        chance = special.ndtr(ends[1]) - special.ndtr(ends[0])
        return chance, totals / chance

    def average(shares, gains):
        return np.average(gains, weights=rows["weight"] * shares)

    cut, low, high = (-each @ VALUES[:3] for each in (W, MOVED["w_high"], MOVED["w_low"]))
    everyone, treated, untreated, moved = (population(*ends) for ends in [(-9, 9), (cut, 9), (-9, cut), (low, high)])
    told, untold, curve = all_effects(kernel, rows)
    arms = average(rows["d"], treated[1]), average(1 - rows["d"], untreated[1])
    np.testing.assert_allclose(told, [average(*everyone), *arms, average(*moved)], rtol=1e-8)
    np.testing.assert_allclose(untold, [average(*each) for each in (everyone, treated, untreated)], rtol=1e-8)
    marginal = [average(1, [gain_given(rows, i, -special.ndtri(p)) for i in range(8)]) for p in (0.05, 0.7)]
    np.testing.assert_allclose(curve, marginal, rtol=1e-8)


def test_summing_the_censored_rows_apart_counts_each_row_once():
    kernel, rows = CASES["both"]
    many = {name: array[RNG.integers(8, size=1300)] for name, array in rows.items()}

    @jax.jit
    def totals(rows):
        data = kernel.standardise(rows, kernel.scaling(rows))

        def kinds(part):
            return part.x * (2 + part.get("beyond", 0)) @ part.weight

        return kernel.summed(kinds, data), kinds(data)

    np.testing.assert_allclose(*totals(many | {"weight": np.arange(1300.0) % 3}), rtol=1e-12)


def test_censoring_leaves_the_scale_of_the_prior_as_it_was():
    y = 3 + 2 * special.ndtri((np.arange(4000) + 0.5) / 4000)
    rows = dict.fromkeys(("w", "x0", "x1"), np.ones((4000, 1))) | {"weight": np.ones(4000)}
    scaling = jax.jit(family.censored_roy((1, 1, 1)).scaling)
    for limits in [(6.0, np.inf), (-np.inf, 2.0), (2.5, 5.0)]:
        found = scaling(rows | {"y": np.clip(y, *limits), "limits": np.tile(limits, (4000, 1))})
        assert (found.centre, found.scale) == pytest.approx((3, 2), rel=0.01)
