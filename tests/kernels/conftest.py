import jax
import pytest


@pytest.fixture(autouse=True, scope="module")
def strict_float64():
    """Kernels follow their inputs' dtype, so their tests choose float64 as the public calls do."""
    with jax.enable_x64(True):
        yield
