"""Priors, in the user's own units: laws, a `Prior` of them by parameter name, and ready-made ones."""

from jaxcausal.priors.papers import chib_greenberg, chib_hamilton, chib_jacobi, li_tobias
from jaxcausal.priors.prior import Dirichlet, InverseWishart, Prior, Shares, Wishart, default
from jaxcausal.priors.prior import as_prior as as_prior
from jaxcausal.priors.training import split, training_sample
from jaxcausal_kernels.priors.scalars import Beta, Gamma, InverseGammaVariance, LogNormal, Normal

__all__ = [
    "Beta",
    "Dirichlet",
    "Gamma",
    "InverseGammaVariance",
    "InverseWishart",
    "LogNormal",
    "Normal",
    "Prior",
    "Shares",
    "Wishart",
    "chib_greenberg",
    "chib_hamilton",
    "chib_jacobi",
    "default",
    "li_tobias",
    "split",
    "training_sample",
]
