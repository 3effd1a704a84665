"""What is kept of each replicate, and the run folder that keeps it. Nothing here imports JAX."""
