"""Selection models with mixture errors: of whole Roy models, and of the errors' law alone."""
