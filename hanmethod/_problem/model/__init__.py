"""SciPy's input forms, read into functions, constraints and bounds."""
