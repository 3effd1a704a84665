"""Ordered potential outcomes under a binary treatment that people choose (Li and Tobias)."""
