"""Principal strata: a mixture of compliers, never-takers and always-takers under a random assignment."""
