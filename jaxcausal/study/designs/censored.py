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
    lower: float | None = 0.0,
    upper: float | None = None,
) -> Replicate:
    """The design "roy" with normal errors, in which each outcome beyond `lower` or `upper` is set to that limit."""
    floor = -jnp.inf if lower is None else check_number("lower", lower)
    ceiling = jnp.inf if upper is None else check_number("upper", upper)
    if floor >= ceiling:
        raise SpecError(f"lower={lower!r} is not below upper={upper!r}. Give limits with room between them.")
    latent = roy(
        key, n, rho0, rho1, instrument, covariates, "normal", 5, effect, heterogeneity, intercept, sigma0, sigma1
    )
    limits = jnp.tile(jnp.array([floor, ceiling]), (n, 1))
    options = {"model": "CensoredRoy", "lower": lower, "upper": upper}
    return limited(family.censored_roy, key, latent, {"limits": limits}, options)
