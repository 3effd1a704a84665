"""Heckman's sample selection model, in which the outcome is seen in the selected rows alone."""
