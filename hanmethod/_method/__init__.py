"""Han's method: the loop of the paper's section 2, and the parts that plug into it."""
