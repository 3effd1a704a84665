"""Aliases of names in `darting`."""

from jaxcausal_kernels.mcmc import darting

Hopping = darting.Darting
