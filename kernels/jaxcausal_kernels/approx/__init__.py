"""Integrals over random effects: Laplace's method, adaptive quadrature and the h-likelihood."""
