"""Pure JAX kernels: arrays and keys in, arrays out."""
