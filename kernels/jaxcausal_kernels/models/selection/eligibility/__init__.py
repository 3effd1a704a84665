"""Chib and Jacobi's general-confounder model: the Roy model, in which only the eligible may choose the treatment."""
