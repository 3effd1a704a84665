"""A user's prior as the ordered kernel takes it."""

import dataclasses

import numpy as np

from jaxcausal.errors import SpecError
from jaxcausal.priors import InverseWishart, Prior
from jaxcausal.priors.papers import COEFFICIENTS, COVARIANCE
from jaxcausal_kernels.core.block import Labels, Law
from jaxcausal_kernels.core.layout import Choice, Layout
from jaxcausal_kernels.core.scalars import Cutpoints
from jaxcausal_kernels.models.mixture.model import Exchangeable, Mixture
from jaxcausal_kernels.models.selection.ordinal.prior import li_tobias
from jaxcausal_kernels.random.wishart import RestrictedInverseWishart


def kernel_prior(prior: Prior, kernel: Layout, labels: Labels) -> Choice:
    if isinstance(kernel, Mixture):
        rest = {name: law for name, law in prior.parameters.items() if name != "weights"}
        single = kernel_prior(dataclasses.replace(prior, parameters=rest), kernel.component, labels)
        return kernel.mixed_choice(single, prior.law("weights", "weights"))
    if COVARIANCE in prior.parameters:
        prior.check_names([COEFFICIENTS, COVARIANCE, *(n for n in ("nu", "weights") if kernel.positions(n).size)])
        laws = {name: law for name, law in prior.parameters.items() if name not in (COEFFICIENTS, COVARIANCE)}
        laws |= {"coefficients": law} if (law := prior.law(COEFFICIENTS, "real")) else {}
        return li_tobias(kernel, Prior(laws).choice(kernel, labels), _covariance(prior, labels))
    if cuts := [name for name in prior.parameters if name.startswith("cut")]:
        gaps = [names[0] for names in kernel.block("gaps", Cutpoints).prior_names(labels)]
        raise SpecError(f"The prior names {cuts[0]!r}, but cutpoints take priors through their gaps: {gaps}.")
    return prior.choice(kernel, labels, ["gaps"])


def partial_law(choice: Choice) -> Law:
    """The law that says how each component's corr(e_0, e_1 | u) depends on its other parameters."""
    each = choice.get("components")
    return (each.prior.laws if isinstance(each, Exchangeable) else choice)["coefficients"]


def _covariance(prior: Prior, labels: Labels) -> RestrictedInverseWishart:
    law = prior.parameters[COVARIANCE]
    if not isinstance(law, InverseWishart):
        raise SpecError(f"{COVARIANCE!r} cannot have a {type(law).__name__} prior. Use jc.priors.li_tobias().")
    if len(labels["outcome"]) == 2:
        raise SpecError(
            "li_tobias() divides by the top cutpoint, which is 0 with two categories. Use the default prior."
        )
    scale = np.array([[1, 0, 0], [0, 1, law.correlation], [0, law.correlation, 1]])
    return RestrictedInverseWishart(np.asarray(law.df), law.scale * scale)  # type: ignore[arg-type]
