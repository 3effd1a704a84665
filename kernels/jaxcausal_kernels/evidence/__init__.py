"""Marginal likelihoods, for any model that has a normalised density."""
