"""Solve, then verify: the rounds of a run, and what follows when a method stops."""
