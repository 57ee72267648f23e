"""Error bars and what-if for a solution, from its curvature measured afresh."""
