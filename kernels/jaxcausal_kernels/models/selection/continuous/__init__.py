"""A continuous outcome: the Roy model, with its effects, its priors and Chib and Hamilton's samplers."""
