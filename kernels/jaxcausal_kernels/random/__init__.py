"""Random draws that JAX lacks, gets wrong in the tails, or makes slowly."""

from jaxcausal_kernels.random.marsaglia_tsang import gamma
from jaxcausal_kernels.random.truncated import truncated_normal, truncated_t

__all__ = ["gamma", "truncated_normal", "truncated_t"]
