"""SciPy's calling convention in, and an OptimizeResult out."""
