"""Aliases of names in `laws`."""

from jaxcausal_kernels.mcmc import laws

heavy = laws.defensive
heavy_log_prob = laws.defensive_log_prob
heavy_uniforms = laws.defensive_uniforms
normal = laws.normal
