"""The Roy models of a censored outcome and of a count."""
