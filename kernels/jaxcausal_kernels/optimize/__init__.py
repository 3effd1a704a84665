"""Finding modes and maxima, and the uncertainty of point estimates."""
