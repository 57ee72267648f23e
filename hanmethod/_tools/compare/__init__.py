"""`python -m hanmethod --compare`: both solvers on each of a program's problems."""
