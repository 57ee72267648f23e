"""Ways to minimise the constraint violation, with the objective set aside."""
