"""Every rule, above the loop. A rule reads a `Situation`, and returns what is to happen."""
