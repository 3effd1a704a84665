"""The shared random effect model of Alam, Noh and Lee (2013)."""
