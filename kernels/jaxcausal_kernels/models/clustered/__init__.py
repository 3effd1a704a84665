"""An ordinal treatment and a binary outcome, with correlated cluster effects in every equation."""
