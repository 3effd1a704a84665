"""The mean of an outcome's error given the selection error, on which every effect rests.

It has no closed form, and quadrature for each row at each draw would take far longer than the sampling. But it depends
only on the family, tau and one index. So it is tabulated once, on the host, and interpolated. The same functions serve
NumPy and JAX, which they take as `xp`.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Generic

import numpy as np
import scipy

from jaxcausal_kernels.models.selection.copulas.families import FAMILIES
from jaxcausal_kernels.models.selection.copulas.forms import A, Form
from jaxcausal_kernels.models.selection.copulas.kendall import exact_theta
from jaxcausal_kernels.special import ndtr

REACH, STEP = 8.25, 0.125
"""Of the grid of indices. Beyond it, where a probability is below 1e-16, a mean keeps its last value."""
TAUS, TAU_STEP, CROWDING = 61, 0.18, 50
"""The tabulated taus are evenly spaced in log(1 + CROWDING tau / (1 - tau)). The last is 0.999."""
ORDER = 6
"""The number of points of each interpolation."""


def _convex_root(function: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], above: np.ndarray) -> np.ndarray:
    """Return the root of a rising convex function, which gives its value and slope, from a start `above` the root."""
    for _ in range(50):
        step = np.divide(*function(above))
        above = above - step
        if np.all(step < 1e-6 * np.abs(above)):
            break
    return above


def _log1mexp(x: np.ndarray) -> np.ndarray:
    return np.where(x > -1, np.log(-np.expm1(x)), np.log1p(-np.exp(np.minimum(x, -1))))


def _quantiles(name: str, theta: float, a: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the quantile Phi(z) of E given A = a, for a family as `families` turns it."""
    p, hazard, share = scipy.special.log_ndtr(a), -scipy.special.log_ndtr(z), 1 - 1 / theta
    if name == "gaussian":
        return (theta * a + z) / np.hypot(1, theta)
    if name == "frank":
        odds = scipy.special.log_ndtr(z) - scipy.special.log_ndtr(-z) + theta * np.exp(p)
        below, above = (
            np.logaddexp(0, _log1mexp(np.array(-theta)) - np.logaddexp(-x, -theta)) for x in (odds, theta - odds)
        )
        return np.where(below < above, scipy.special.ndtri(below / theta), -scipy.special.ndtri(above / theta))
    if name == "clayton":
        q = -np.logaddexp(0, np.log(np.expm1(hazard * theta / (1 + theta))) - theta * p) / theta
    elif name == "gumbel":
        soft = _convex_root(
            lambda x: (share * x - p * np.expm1(x / theta) - hazard, share - p * np.exp(x / theta) / theta),
            np.minimum(theta * np.log1p(-hazard / p), hazard / share),
        )
        q = p * np.exp((soft + _log1mexp(-soft)) / theta)
    else:
        hazard, lead = -scipy.special.log_ndtr(-z), -theta * p

        def excess(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            value = np.logaddexp(0, x) / theta + share * np.logaddexp(0, x + lead) - hazard
            return value, scipy.special.expit(x) / theta + share * scipy.special.expit(x + lead)

        first, second = (each + _log1mexp(-each) for each in (theta * hazard, hazard / share))
        q = -np.logaddexp(0, -_convex_root(excess, np.minimum(first, second - lead))) / theta
    return scipy.special.ndtri_exp(q)


@functools.cache
def table(name: str) -> np.ndarray:
    """Return E[E | A = x], E[E | A > -x] and E[E | A < x], as (taus, 3, indices x)."""
    odds = np.expm1(TAU_STEP * np.arange(1, TAUS)) / CROWDING
    # The means are smooth, and the last ones lose nothing that matters beyond 11.
    coarse, z = 2.5 * np.sinh(np.linspace(-1, 1, 61) * np.arcsinh(11 / 2.5)), np.linspace(-6, 6, 33)
    weights = scipy.special.softmax(-(z**2) / 2)
    given = [_quantiles(name, exact_theta(name, each / (1 + each)), coarse[:, None], z) @ weights for each in odds]
    curve = scipy.interpolate.make_interp_spline(coarse, [np.zeros_like(coarse), *given], k=7, axis=1)
    edges, (nodes, shares) = np.arange(-11, REACH + STEP / 2, STEP), scipy.special.roots_sh_legendre(4)
    points = edges[:, None] - STEP * nodes
    mass, kept = shares * np.exp(-(points**2) / 2), edges >= -REACH
    tails = [np.cumsum(np.sum(curve(side * points) * mass, -1), -1) / np.cumsum(mass.sum(-1)) for side in (-1, 1)]
    return np.stack([curve(edges), *tails], axis=1)[..., kept]


def _stencil(xp: ModuleType, position: A, count: int) -> tuple[A, list[A]]:
    """Return the first of the grid's points around each position, and Lagrange's weight of each of those points."""
    position = xp.where(position < 0, 0, xp.where(position > count - 1, count - 1, position))
    first = xp.clip(xp.nan_to_num(xp.floor(position)).astype(int) - (ORDER // 2 - 1), 0, count - ORDER)
    gaps = [position - first - k for k in range(ORDER)]
    others = [[k for k in range(ORDER) if k != j] for j in range(ORDER)]
    return first, [
        functools.reduce(xp.multiply, [gaps[k] for k in rest]) / float(np.prod([j - k for k in rest]))
        for j, rest in enumerate(others)
    ]


@dataclass(frozen=True)
class Means(Generic[A]):
    """The conditional means of a combination of the arms' errors, as rows of `table`."""

    xp: ModuleType
    curves: A

    def _at(self, row: A | int, x: A) -> A:
        count = self.curves.shape[1]
        first, weights = _stencil(self.xp, (x + REACH) / STEP, count)
        flat, first = self.curves.ravel(), first + row * count
        return functools.reduce(self.xp.add, [weight * flat[first + k] for k, weight in enumerate(weights)])

    def given(self, u: A) -> A:
        """Return its mean given the selection error."""
        return self._at(0, u)

    def on_side(self, index: A, treated: A) -> A:
        """Return its mean given u > -index where `treated` is 1, and given u < -index where it is 0."""
        return self._at(self.xp.where(treated > 0, 1, 2), (2 * treated - 1) * index)

    def partial(self, index: A) -> A:
        """Return the mean of its product with 1{u > -index}. It is taken from the smaller side, as its mean is 0."""
        smaller = self.xp.where(index < 0, 1, 0)
        sign, cdf = 2 * smaller - 1, scipy.special.ndtr if self.xp is np else ndtr
        return sign * cdf(sign * index) * self.on_side(index, smaller)


def means(xp: ModuleType, possible: Sequence[str], codes: A, tau: A, loadings: A) -> Means[A]:
    """Return the conditional means of sum_d loadings_d e_d, where each arm d has a copula's code and a tau."""
    form = Form.of(xp, codes, tau)
    slots = xp.asarray([possible.index(name) if name in possible else 0 for name in FAMILIES])[form.place]
    first, weights = _stencil(xp, xp.log1p(CROWDING * form.strength / (1 - form.strength)) / TAU_STEP, TAUS)
    near = xp.asarray(np.stack([table(name) for name in possible]))[slots[:, None], first[:, None] + np.arange(ORDER)]
    curves = xp.sum(xp.stack(weights, axis=1)[..., None, None] * near, axis=1)
    mirrored = xp.stack([curves[:, 0, ::-1], curves[:, 2], curves[:, 1]], axis=1)
    curves = xp.where(form.sign_u[:, None, None] > 0, curves, mirrored)
    return Means(xp, xp.sum((loadings * form.sign_e)[:, None, None] * curves, axis=0))
