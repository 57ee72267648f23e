"""Step 3: the QP subproblem Q(x, H), and its elastic form."""
