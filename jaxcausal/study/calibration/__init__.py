"""Simulation-based calibration. Like a study's, its run folder can be read and reported without JAX."""
