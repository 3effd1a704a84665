"""What surrounds every call into the kernels: precision, padding, batches, the cache, and the machine's limits."""
