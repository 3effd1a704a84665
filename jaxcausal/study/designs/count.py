"""The Roy design, with its outcome as the log rate of a count."""

import jax.numpy as jnp
from jax import Array

from jaxcausal.errors import check_number
from jaxcausal.study.designs import Replicate
from jaxcausal.study.designs._limited import limited
from jaxcausal.study.designs.roy import roy
from jaxcausal_kernels.models.selection import family


def count(
    key: Array,
    n: int = 500,
    rho0: float = 0.3,
    rho1: float = -0.5,
    instrument: float = 1.0,
    covariates: int = 2,
    effect: float = 0.5,
    heterogeneity: float = -0.5,
    intercept: float = 0.0,
    sigma0: float = 0.7,
    sigma1: float = 0.7,
    exposure: float = 2.0,
) -> Replicate:
    """Poisson counts whose rate is `exposure` times the exponential of the design "roy"'s outcome, with normal errors.

    Every row has the same exposure, which sets the size of the counts.
    """
    latent = roy(
        key, n, rho0, rho1, instrument, covariates, "normal", 5, effect, heterogeneity, intercept, sigma0, sigma1
    )
    times = {"exposure": jnp.full(n, check_number("exposure", exposure, 0))}
    drawn = limited(family.count_roy, key, latent, times, {"model": "CountRoy", "exposure": "exposure"})
    return drawn._replace(columns=drawn.columns | times)
