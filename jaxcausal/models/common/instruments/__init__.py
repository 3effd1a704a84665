"""Two-stage least squares beside a model's own answer. All of it is NumPy, so that a check compiles nothing."""
