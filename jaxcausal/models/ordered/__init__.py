"""The Roy model for an ordered or binary outcome."""
