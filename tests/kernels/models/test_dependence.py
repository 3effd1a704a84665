"""Each dependence scores a point, an interval and an absent outcome as one joint law."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

from jaxcausal_kernels.core.arrays import Arrays
from jaxcausal_kernels.models.selection import family
from jaxcausal_kernels.models.selection.mixtures.scales import ScaleMixture
from jaxcausal_kernels.models.selection.observations import Absent, Interval, Point, Side
from jaxcausal_kernels.models.shared.model import shared_effect

SIDE = Side(np.array([0.4, -0.7]), np.array([0.0, 1.0]))
LAWS = {
    "normal": family.errors(),
    "t": family.errors(student=True, nu=6.0),
    "mixture": ScaleMixture(family.errors(), 2),
    "logit": shared_effect((1, 1), logit=True).dependence,
}


@pytest.mark.parametrize("name", LAWS)
def test_boxes_and_margins_are_integrals_of_the_points(name):
    law = LAWS[name]
    at = Arrays({"phi": 0.3, "sigma": np.array([0.8])} | {b.name: np.sin(1.0 + np.arange(b.size)) for b in law.blocks})
    density = jax.jit(lambda e: jax.numpy.exp(law.score(at, SIDE, Point(e + np.zeros(2), 0.0))))
    margin = np.exp(jax.jit(lambda: law.score(at, SIDE, Absent()))())
    np.testing.assert_allclose(margin, integrate.quad_vec(lambda e: np.asarray(density(e)), -np.inf, np.inf)[0], 1e-6)
    if name == "logit":
        return
    np.testing.assert_allclose(margin, (stats.t(6) if name == "t" else stats.norm).cdf([-0.4, -0.7]))
    box = np.exp(jax.jit(lambda: law.score(at, SIDE, Interval(np.full(2, -0.5), np.full(2, 1.2))))())
    np.testing.assert_allclose(box, integrate.quad_vec(lambda e: np.asarray(density(e)), -0.5, 1.2)[0], 1e-6)
