"""The sample selection model's likelihood and conditional means, against quadrature of SciPy's bivariate laws."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxcausal.models.common.instruments import fitted_means
from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.models.selection import family
from jaxcausal_kernels.models.selection.heckman.model import heckman, one_arm

INDEX, MEAN = np.array([0.3, -2.5, 1.7, -0.4, 3.0]), np.array([0.8, -0.2, -1.5, 2.0, 0.1])
D, AMOUNT, EVENT = np.array([1.0, 1, 1, 0, 0]), [2.0, -4, -1.5, np.nan, 1e9], [1, 0, 1, np.nan, 7]
SIGMA = 1.6
POINTS, WEIGHTS = np.polynomial.legendre.leggauss(150)


def half_line(end, sign):
    """Nodes and weights from `end` to infinity in the direction of `sign`."""
    t = (POINTS + 1) / 2
    return end + sign * t / (1 - t), WEIGHTS / 2 / (1 - t) ** 2


def integral(law, u, e, times=lambda e: 1):
    grid = np.stack(np.meshgrid(u[0], e[0], indexing="ij"), axis=-1)
    return u[1] @ (law.pdf(grid).reshape(grid.shape[:2]) * times(grid[..., 1])) @ e[1]


def by_quadrature(law, binary, index, mean, d, y):
    """A row's log likelihood, E[y], E[y | selected], E[y | unselected] and Pr(selected)."""
    sides = [half_line(-index, sign) for sign in (1, -1)]
    above, below = half_line(-mean, 1), half_line(-mean, -1)
    line = tuple(np.r_[pair] for pair in zip(above, below, strict=True))
    chance = [integral(law, side, line) for side in sides]
    sums = [
        integral(law, side, above) if binary else integral(law, side, line, lambda e: mean + SIGMA * e)
        for side in sides
    ]
    if not d:
        density = chance[1]
    elif binary:
        density = integral(law, sides[0], above if y else below)
    else:
        density = integral(law, sides[0], (np.array([(y - mean) / SIGMA]), np.array([1 / SIGMA])))
    return np.log(density), sum(sums), sums[0] / chance[0], sums[1] / chance[1], chance[0]


@pytest.mark.parametrize("nu", [None, 4.5])
@pytest.mark.parametrize("binary", [False, True])
def test_the_density_and_the_means(binary, nu):
    kernel, y = heckman((1, 1), one_arm(family.errors(nu is not None)), binary), np.array(EVENT if binary else AMOUNT)
    rows = {"w": INDEX[:, None], "x1": MEAN[:, None], "d": D, "y": y, "weight": np.array([1.0, 2, 1, 3, 1])}

    @jax.jit
    def ours(reported):
        data = kernel.standardise(rows, Arrays(selection=np.eye(1), outcome=np.eye(1), scale=1.0))
        density = kernel.log_likelihood(kernel.pack(kernel.read(reported)), data)
        return density, kernel.predictions(reported, rows), kernel.effects(reported, rows)

    for rho in (0.6, -0.8):
        shape = [[1, rho], [rho, 1]]
        law = stats.multivariate_normal(cov=shape) if nu is None else stats.multivariate_t(shape=shape, df=nu)
        expected = np.array([by_quadrature(law, binary, *row) for row in zip(INDEX, MEAN, D, y, strict=True)]).T
        values = np.r_[1, 1, [SIGMA] * (not binary), rho, [nu] * bool(nu)].astype(float)
        density, predictions, effects = ours(values)
        on_host = fitted_means.heckman(values, rows, None, bool(nu), None, binary)
        np.testing.assert_allclose(on_host, [expected[2] * expected[4], expected[4]], atol=1e-5)
        np.testing.assert_allclose(np.vstack([density, predictions]), expected, atol=2e-6)
        groups = rows["weight"] * np.array([np.ones(5), D, 1 - D])
        np.testing.assert_allclose(effects, np.average(expected[1:4], axis=1, weights=groups), atol=2e-6)
