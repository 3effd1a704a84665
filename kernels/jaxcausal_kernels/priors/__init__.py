"""The distributions that models build their priors from."""
