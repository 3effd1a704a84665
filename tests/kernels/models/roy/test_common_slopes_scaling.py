import jax
import numpy as np

from jaxcausal_kernels.models.selection import family


def test_the_centre_returns_whole_to_each_arm_beside_years_and_their_squares():
    generator = np.random.default_rng(0)
    year = 2000 + generator.integers(-10, 10, 64)
    x = np.column_stack([np.ones(64), year, year**2 / 100])
    rows = {"w": x, "x0": x, "x1": x, "y": 1e7 + generator.normal(size=64), "weight": np.ones(64)}
    layout = family.roy((3, 3, 3), common_slopes=True)
    with jax.enable_x64(True):
        shift = np.asarray(jax.jit(layout.scaling)(rows).shift)
    for beta in layout.outcome.beta.split(shift):
        np.testing.assert_allclose(x @ beta, rows["y"].mean(), rtol=1e-9)
