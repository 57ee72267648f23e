"""Problem 71 of Hock and Schittkowski, solved through SciPy."""

import numpy as np
from scipy.optimize import minimize

from .._api.methods import han_sqp


def solve_example() -> None:
    print("Hock-Schittkowski 71: minimise x1 x4 (x1 + x2 + x3) + x3")
    print("subject to |x|^2 = 40, x1 x2 x3 x4 >= 25 and 1 <= x <= 5\n")
    result = minimize(
        lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        [1, 5, 5, 1],
        method=han_sqp,
        bounds=[(1, 5)] * 4,
        constraints=[
            {"type": "eq", "fun": lambda x: x @ x - 40},
            {"type": "ineq", "fun": lambda x: x.prod() - 25},
        ],
        options={"disp": True, "iprint": 2},
    )
    with np.printoptions(precision=6, suppress=True, linewidth=100):
        print(f"\nf = {result.fun:.6f}")
        for field in ("x", "multipliers", "bound_multipliers"):
            print(field.replace("_", " "), "=", result[field])
        print("\nThe penalty function is f plus each violation times a weight. At each iterate:")
        print("penalty history =", result.penalty_history)
