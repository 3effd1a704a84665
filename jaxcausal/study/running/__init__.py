"""Drawing replicates and fitting them in chunks, on one machine or on a cluster."""
