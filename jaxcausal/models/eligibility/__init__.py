"""The Roy model for an eligibility design."""
