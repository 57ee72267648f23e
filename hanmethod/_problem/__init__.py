"""SciPy's input forms as one problem: min f(x) with h(x) = 0, g(x) <= 0 and bounds."""
