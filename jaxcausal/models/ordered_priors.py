"""A user's prior as the ordered kernel takes it."""

from collections.abc import Sequence

import numpy as np

from jaxcausal.data.design import Design
from jaxcausal.errors import SpecError
from jaxcausal.models import mixtures, switching
from jaxcausal.priors import Beta, Gamma, InverseWishart, Prior
from jaxcausal.priors.papers import COEFFICIENTS, COVARIANCE
from jaxcausal_kernels.models.ordered.prior import Choice, LiTobias, Separate
from jaxcausal_kernels.random.wishart import RestrictedInverseWishart


def kernel_prior(prior: Prior, design: Design, correlations: Sequence[str], shape: Sequence[str]) -> Choice:
    """`correlations` names those that are estimated, and `shape` the other parameters of the errors' law."""
    names = switching.coefficient_names(design)
    rest = prior.law("nu", "positive", Gamma(2.0, 0.1)), mixtures.choice(prior, None).concentration
    if COVARIANCE in prior.parameters:
        prior.check_names([COEFFICIENTS, COVARIANCE, *shape])
        law = prior.law(COEFFICIENTS, "real")
        coefficients = Prior({"coefficients": law}) if law else prior
        return Choice(coefficients.coefficients([[name] for name in names]), _li_tobias(prior, design), *rest)
    gaps = [f"gap{arm}[{label}]" for arm in (0, 1) for label in design.labels["outcome"][1:-1]]
    if cuts := [name for name in prior.parameters if name.startswith("cut")]:
        raise SpecError(f"The prior names {cuts[0]!r}, but cutpoints take priors through their gaps: {gaps}.")
    prior.check_names([*names, *gaps, "gaps", *correlations, *shape])
    laws = (prior.law(name, "positive", prior.law("gaps", "positive")) for name in gaps)
    rho0, rho1 = (prior.law(name, "correlation", Beta(2.0, 2.0)) for name in ("rho0", "rho1"))
    errors = Separate({place: law for place, law in enumerate(laws) if law is not None}, (rho0, rho1))
    return Choice(prior.coefficients([[name] for name in names]), errors, *rest)


def _li_tobias(prior: Prior, design: Design) -> LiTobias:
    law = prior.parameters[COVARIANCE]
    if not isinstance(law, InverseWishart):
        raise SpecError(f"{COVARIANCE!r} cannot have a {type(law).__name__} prior. Use jc.priors.li_tobias().")
    if len(design.labels["outcome"]) == 2:
        raise SpecError(
            "li_tobias() divides by the top cutpoint, which is 0 with two categories. Use the default prior."
        )
    scale = np.array([[1, 0, 0], [0, 1, law.correlation], [0, law.correlation, 1]])
    return LiTobias(RestrictedInverseWishart(np.asarray(law.df), law.scale * scale))  # type: ignore[arg-type]
