"""Point estimators as estimating equations, with their sandwich and their bootstrap."""
