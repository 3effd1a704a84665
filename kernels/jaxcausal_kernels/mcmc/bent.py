"""Aliases of names in `skewed`."""

from jaxcausal_kernels.mcmc import skewed

BentMixture = skewed.SkewedMixture
bent_mixture = skewed.skewed_mixture
