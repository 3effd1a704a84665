"""Measures, tables, plots and pages made from finished replicates. Nothing here imports JAX."""
