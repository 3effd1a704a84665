"""Aliases of names in `hamiltonian`."""

from jaxcausal_kernels.mcmc import hamiltonian

TransportedHMC = hamiltonian.SplitHMC
TransportedNUTS = hamiltonian.NUTS
