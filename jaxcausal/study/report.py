"""What the command line imports."""

from jaxcausal.study.reporting.tables import csv

__all__ = ["csv"]
