"""From coded designs to results: batches, precision, progress, and the calls into the kernels."""
