"""The model classes: one for each identifying assumption."""
