"""Heckman's sample selection model."""
