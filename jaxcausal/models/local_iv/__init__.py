"""Local instrumental variables: the marginal treatment effect with no joint law of the errors."""
