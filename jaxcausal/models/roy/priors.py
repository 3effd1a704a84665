"""A user's prior as the Roy kernel takes it."""

import numpy as np

from jaxcausal.errors import SpecError
from jaxcausal.priors import Normal, Prior
from jaxcausal_kernels.core.layout import Choice
from jaxcausal_kernels.models.selection.continuous.priors import Covariances, with_errors_law

MOMENTS = ("covariance0", "covariance1", "variance0", "variance1")


def with_moments(choice: Choice, prior: Prior) -> Choice:
    """Return the choice with Chib and Hamilton's law of the covariances and variances, if the prior names them."""
    named = set(prior.parameters) & {*MOMENTS, "sigma0", "sigma1", "rho0", "rho1"}
    if named.isdisjoint(MOMENTS):
        return choice
    if named != set(MOMENTS):
        raise SpecError(f"Give priors to all of {', '.join(MOMENTS)}, or else to sigmas and rhos alone.")
    laws = [prior.law(name, "real") for name in MOMENTS]
    mean, sd = np.array([(law.mean, law.sd) for law in laws]).T
    return with_errors_law(
        choice, Covariances(Normal(mean[:2], sd[:2]), Normal(mean[2:], sd[2:]), prior.zero_covariance)
    )
