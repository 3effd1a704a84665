"""Principal strata, for a trial with non-compliance."""
