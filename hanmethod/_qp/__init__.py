"""The quadratic program Q(x, H), its elastic form, and the solvers for both."""
