"""The Roy model with cluster effects."""
