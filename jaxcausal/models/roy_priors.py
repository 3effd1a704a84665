"""A user's prior as the Roy kernel takes it."""

from collections.abc import Sequence

import numpy as np

from jaxcausal.errors import SpecError
from jaxcausal.priors import Beta, Gamma, Normal, Prior
from jaxcausal_kernels.models.roy.model import Roy
from jaxcausal_kernels.models.roy.prior import Choice, Covariances, Separate

MOMENTS = ("covariance0", "covariance1", "variance0", "variance1")


def kernel_prior(prior: Prior, kernel: Roy, names: Sequence[str]) -> Choice:
    """`names` are those of the coefficients. Under common slopes, one coefficient has a name in each arm."""
    aliases: list[list[str]] = [[] for _ in range(kernel.coefficients)]
    positions = np.r_[: kernel.columns[0], kernel.columns[0] + np.concatenate(kernel.arm_index)]
    for position, name in zip(positions, names, strict=True):
        aliases[position].append(name)
    return Choice(prior.coefficients(aliases), _errors(prior), prior.law("nu", "positive", Gamma(2.0, 0.1)))


def _errors(prior: Prior) -> Separate | Covariances:
    named = set(prior.parameters) & {*MOMENTS, "sigma0", "sigma1", "rho0", "rho1"}
    if named.isdisjoint(MOMENTS):
        rho0, rho1 = (prior.law(name, "correlation", Beta(2.0, 2.0)) for name in ("rho0", "rho1"))
        return Separate((prior.law("sigma0", "scale"), prior.law("sigma1", "scale")), (rho0, rho1))
    if named != set(MOMENTS):
        raise SpecError(f"Give priors to all of {', '.join(MOMENTS)}, or else to sigmas and rhos alone.")
    laws = [prior.law(name, "real") for name in MOMENTS]
    mean, sd = np.array([(law.mean, law.sd) for law in laws]).T
    return Covariances(Normal(mean[:2], sd[:2]), Normal(mean[2:], sd[2:]))
