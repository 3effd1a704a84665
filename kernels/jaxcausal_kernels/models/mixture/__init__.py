"""Finite mixtures of any model, and of the Roy model."""
