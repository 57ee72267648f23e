"""Least squares and curve fitting: Gauss-Newton parts for the one loop."""
