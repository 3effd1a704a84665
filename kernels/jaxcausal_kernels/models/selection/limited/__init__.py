"""Outcomes that show the latent x'beta_d + e_d only in part: censored at limits, or as the log rate of a count."""
