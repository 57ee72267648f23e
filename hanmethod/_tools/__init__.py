"""Tools around the solver. They see its arguments and its results, and never its loop."""
