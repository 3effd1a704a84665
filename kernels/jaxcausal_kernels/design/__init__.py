"""Standardising and checking designs, with masks in place of data-dependent shapes."""
