"""An ordered outcome, with its effects and with Li and Tobias's prior and sampler."""
