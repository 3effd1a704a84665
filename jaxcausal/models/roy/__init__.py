"""The Roy model, for a binary treatment and a continuous outcome."""
