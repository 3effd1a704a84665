"""Simulation studies. Reading and reporting a run folder needs no JAX, so this module imports none."""

from jaxcausal.study.designs import Replicate

__all__ = ["Replicate"]
