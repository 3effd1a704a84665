"""The Roy design, with its outcome censored."""

import jax.numpy as jnp
from jax import Array

from jaxcausal.errors import SpecError, check_number
from jaxcausal.study.designs import Replicate
from jaxcausal.study.designs._limited import limited
from jaxcausal.study.designs.roy import roy
from jaxcausal_kernels.models.selection import family


def censored(
    key: Array,
    n: int = 500,
    rho0: float = 0.3,
    rho1: float = -0.5,
    instrument: float = 1.0,
    covariates: int = 2,
    effect: float = 1.0,
    heterogeneity: float = 0.5,
    intercept: float = 0.0,
    sigma0: float = 1.0,
    sigma1: float = 1.0,
    floor: float | None = 0.0,
    ceiling: float | None = None,
) -> Replicate:
    """The design "roy" with normal errors, in which each outcome beyond `floor` or `ceiling` is set to that limit."""
    low = -jnp.inf if floor is None else check_number("floor", floor)
    high = jnp.inf if ceiling is None else check_number("ceiling", ceiling)
    if low >= high:
        raise SpecError(f"floor={floor!r} is not below ceiling={ceiling!r}. Give limits with room between them.")
    latent = roy(
        key, n, rho0, rho1, instrument, covariates, "normal", 5, effect, heterogeneity, intercept, sigma0, sigma1
    )
    limits = jnp.tile(jnp.array([low, high]), (n, 1))
    options = {"model": "CensoredRoy", "lower": floor, "upper": ceiling}
    return limited(family.censored_roy, key, latent, {"limits": limits}, options)
