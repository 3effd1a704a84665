"""Copulas that join the selection error and an outcome's error, each with a standard normal margin."""
