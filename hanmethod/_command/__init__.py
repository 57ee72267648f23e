"""`python -m hanmethod`: another program, with han_sqp in place of SLSQP or beside it."""
