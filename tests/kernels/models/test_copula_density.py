"""The copulas' probabilities, means and draws, against their textbook formulas and against vinecopulib."""

import itertools

import jax
import numpy as np
import pytest
from scipy import integrate, stats

from jaxcausal.priors import Normal
from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.models.selection.copulas.dependence import copula
from jaxcausal_kernels.models.selection.copulas.forms import COPULAS, SIDES, family_of
from jaxcausal_kernels.models.selection.copulas.means import means
from jaxcausal_kernels.models.selection.observations import Interval, Point, Side
from jaxcausal_kernels.priors.scalars import Truncated
from tests.support import copulas as textbook

ANY, ANY_BINARY = (copula(["frank"], holdable=True, binary=binary) for binary in (False, True))
TREATED, BELOW = np.array([0.0, 1, 0, 0, 1, 1]), np.array([0.0, 0, 1, -1, 1, -1])

PEER = {
    "gaussian": (-0.4096655294, 0.4207402906, 0.1359743207),
    "frank": (-0.3881480213, 0.4509475763, 0.1421584358),
    "clayton": (0.4285714286, 0.0446814205, 0.2353471515),
    "clayton90": (-0.4285714286, 0.4151802952, 0.1575745389),
    "clayton180": (0.4285714286, 0.0642998497, 0.2371350490),
    "clayton270": (-0.4285714286, 0.4643540239, 0.1065384793),
    "gumbel": (0.4117647059, 0.0727567420, 0.2346972620),
    "gumbel90": (-0.4117647059, 0.4334766451, 0.1211238738),
    "gumbel180": (0.4117647059, 0.0620324048, 0.2337803474),
    "gumbel270": (-0.4117647059, 0.4143488037, 0.1461372558),
    "joe": (0.3963525303, 0.0825789066, 0.2350169699),
    "joe90": (-0.3963525303, 0.4528462696, 0.1089524090),
    "joe180": (0.3963525303, 0.0568092826, 0.2327979645),
    "joe270": (-0.3963525303, 0.3943709925, 0.1634460617),
}
"""From pyvinecopulib 1.0.1: a copula's tau, and its `hfunc2` and `cdf` at the normal scores (-0.7, 0.9)."""


def values_of(name, size):
    code = COPULAS.index(name)
    return Arrays(tau=np.array([(SIDES[code] or -1) * size]), copula=np.array([code], float))


@jax.jit
def logs(code, point):
    """What `textbook.exact_logs` gives, at (a, e, tau's coordinate)."""
    a, e, z = point
    at, side = Arrays(tau=z[None], copula_held=code), Side(-a + np.zeros(6), TREATED)
    given = ANY.log_given(at, side, Point(e, 0.0)) + (e**2 + np.log(2 * np.pi)) / 2
    return jax.numpy.where(BELOW == 0, given, ANY_BINARY.log_box(at, side, Interval(None, BELOW * e, BELOW)))


@jax.jit
def expanded(code, point):
    """The same, with the gradient and the Hessian."""
    return [each(code, point) for each in (logs, jax.jacfwd(logs, 1), jax.jacfwd(jax.jacfwd(logs, 1), 1))]


_coordinates = jax.jit(ANY.at)


def evaluate(function, values, a, e, move=0.0):
    z = float(_coordinates(values).tau[0])
    return jax.device_get(function(values.copula, np.array([a, e, z]) + move))


@pytest.mark.parametrize("name", COPULAS)
def test_each_rotation_and_its_tau_are_the_peers(name):
    tau, given, both = PEER[name]
    values = values_of(name, abs(tau))
    found = np.exp(evaluate(logs, values, -0.7, 0.9))
    if name == "gaussian":
        law = copula([name], holdable=True, binary=True)
        box = jax.jit(lambda values: law.log_box(law.at(values), Side(0.7, 0.0), Interval(None, 0.9)))
        found[2] = np.exp(box(values))
    np.testing.assert_allclose(found[[0, 2]], [given, both], atol=1e-8)


@pytest.mark.parametrize("name", COPULAS)
def test_no_probability_exceeds_one_where_tau_rounds_to_an_end_of_its_range(name):
    # A sampler's heavy tail proposes such points. NaN rejects them, but a large number would hold the chain.
    for point in itertools.product([-3.0, 0.5, 40.0], [-40.0, -0.3, 2.0], [-1e4, -60.0, -29.0, -9.0, 9.0, 60.0, 1e4]):
        found = np.asarray(logs(values_of(name, 0.5).copula, np.array(point)))
        assert not (found[: 2 if name == "gaussian" else None] > 1e-6).any(), point


@pytest.mark.parametrize("name", COPULAS[1:])
def test_probabilities_keep_their_digits_in_every_tail(name):
    # Each rotation takes a share of the grid, and each of its own points meets a different tail of the family.
    _, sign_u, sign_e = textbook.parts(name)
    grid = list(itertools.product([0.02, 0.6], [-9.0, -1.5, 0.4, 8.5], [-8.7, -0.6, 1.1, 9.0]))
    share = (
        grid
        if name == "frank"
        else [each for k, each in enumerate(grid) if (k + k // 4) % 4 == COPULAS.index(name) % 4]
    )
    for size, a, e in share:
        values = values_of(name, size)
        theta = textbook.theta_of(family_of(name), values.tau[0])
        found = evaluate(logs, values, sign_u * a, sign_e * e)
        exact = textbook.exact_logs(name, theta, sign_u * a, sign_e * e)
        # Where both errors are beyond 8 in a tail without dependence, only the order of a quadrant is right.
        kept = (BELOW == 0) | (min(abs(a), abs(e)) < 8) | (exact > -60)
        np.testing.assert_allclose(found[kept], exact[kept], rtol=1e-7, atol=1e-10)
        assert np.isfinite(found).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", COPULAS)
def test_the_stated_derivatives_are_those_of_the_values(name):
    rows = slice(2 if name == "gaussian" else None)
    for size, a, e in itertools.product([1e-3, 0.3, 0.8], [-8.6, -1.2, 0.5, 9.0], [-2.1, 0.3, 3.0]):
        values = values_of(name, size)
        _, *derivatives = evaluate(expanded, values, a, e)
        ahead, behind = (
            [evaluate(expanded, values, a, e, sign * step) for step in 1e-5 * np.eye(3)] for sign in (1, -1)
        )
        for order, found in enumerate(derivatives):
            numerical = np.stack([(up[order] - down[order]) / 2e-5 for up, down in zip(ahead, behind, strict=True)], -1)
            np.testing.assert_allclose(found[rows], numerical[rows], rtol=1e-5, atol=1e-5, err_msg=str((size, a, e)))


@pytest.mark.slow
@pytest.mark.parametrize("name", COPULAS)
def test_densities_and_their_derivatives_are_finite_far_out(name):
    for size, a, e in itertools.product([1e-7, 0.93], [-50.0, 0.0, 50.0], [-200.0, 0.0, 200.0]):
        assert all(np.isfinite(part[:2]).all() for part in evaluate(expanded, values_of(name, size), a, e)), (
            size,
            a,
            e,
        )


@pytest.mark.parametrize("name", COPULAS)
def test_conditional_means_are_integrals_of_the_copula(name):
    index = np.array([-3.3, -0.71, 0.0, 1.9])
    for size in (0.013, 0.31, 0.74):
        values = values_of(name, size)
        found = means(np, [family_of(name)], values.copula, values.tau, np.ones(1))
        theta = textbook.theta_of(family_of(name), values.tau[0])
        exact, before, after = (textbook.partial_mean(name, theta, index + step) for step in (0, -1e-4, 1e-4))
        np.testing.assert_allclose(found.partial(index), exact, atol=1e-5)
        np.testing.assert_allclose(found.on_side(index, np.ones(4)), exact / stats.norm.cdf(index), atol=5e-5)
        np.testing.assert_allclose(found.on_side(index, np.zeros(4)), -exact / stats.norm.sf(index), atol=5e-5)
        np.testing.assert_allclose(found.given(-index), (after - before) / 2e-4 / stats.norm.pdf(index), atol=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", COPULAS)
def test_draws_follow_the_copula(name):
    values = values_of(name, 0.45)
    u, (e, _) = map(np.asarray, _draw(jax.random.key(COPULAS.index(name)), values))
    given = textbook.conditional(name, textbook.theta_of(family_of(name), values.tau[0]), u, e)
    assert min(stats.kstest(e, "norm").pvalue, stats.kstest(given, "uniform").pvalue) > 1e-3
    assert abs(stats.pearsonr(given, e).statistic) < 0.06
    assert stats.kendalltau(u, e).statistic == pytest.approx(values.tau[0], abs=0.03)


@jax.jit
def _draw(key, values):
    return ANY.draw(key, values, 4000, 0.0)


@pytest.mark.parametrize("given", [{}, {0: Truncated(Normal(0.3, 0.4), -1.0, 1.0)}])
def test_the_prior_of_the_coordinate_is_normalised_on_each_side(given):
    z, law = np.linspace(-25, 400, 8501), ANY.tau.law(given).as_data()

    @jax.jit
    @jax.vmap
    def log_prior(z, code):
        at = Arrays(tau=z[None], copula_held=code[None])
        return law.log_prob(at.replace(tau=ANY.tau.constrain(at))) + ANY.tau.log_jacobian(at)

    for name in ("frank", "joe", "joe90"):
        density = np.exp(log_prior(z, np.full_like(z, COPULAS.index(name))))
        assert integrate.trapezoid(np.nan_to_num(density), z) == pytest.approx(1, abs=1e-5)
