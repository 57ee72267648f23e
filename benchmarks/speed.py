"""Time over SLSQP's on dense models, in the same run and at the same accuracy."""

import argparse
import timeit
from functools import partial

import numpy as np
from scipy.optimize import minimize

from hanmethod import han_sqp

from .models import enclosure, heating, hs71, mixture, robust_fit

MODELS = {
    "mixture": mixture,
    "robust_fit": robust_fit,
    "heating": partial(heating, dense=True),
    "enclosure": lambda n: enclosure(max(n // 3, 4)),
}
GROUPS = {"small": (10, 1), "small-nojac": (10, 0), "medium": (100, 1), "large": (500, 1)}
ACCURACY = 1e-6


def as_dicts(problem, order):
    """SLSQP's native form, which spares it SciPy's conversion. Each row has one limit."""
    arguments, constraints = problem.arguments(order), []
    equal = problem.low == problem.high
    sign = np.where(np.isfinite(problem.low), 1, -1)
    limit = np.where(sign > 0, problem.low, problem.high)
    for kind, rows in (("eq", equal), ("ineq", ~equal)):
        if rows.any():
            entry = {"type": kind, "args": (rows,)}
            entry["fun"] = lambda x, rows: (sign * (problem.c(x) - limit))[rows]
            if order:
                entry["jac"] = lambda x, rows: (sign[:, None] * problem.jacobian(x))[rows]
            constraints.append(entry)
    return arguments | {"constraints": constraints}


def seconds(solve):
    """The best of about a second's worth of runs."""
    first = timeit.timeit(solve, number=1)
    return min([first, *timeit.repeat(solve, number=1, repeat=int(1 / first))])


def ratio(name, problem, order):
    solve = partial(minimize, **as_dicts(problem, order))
    best = han_sqp(**problem.arguments(), gtol=1e-9).fun

    def accurate(result):
        values = problem.c(result.x)
        violation = np.maximum(problem.low - values, values - problem.high).max()
        return violation <= ACCURACY and result.fun - best <= ACCURACY * abs(best)

    ours = partial(solve, method=han_sqp)
    peers = [
        partial(solve, method="SLSQP", tol=tol, options={"maxiter": 1000})
        for tol in (1e-6, 1e-8, 1e-10, 1e-12)
    ]
    peer = next((peer for peer in peers if accurate(peer())), peers[-1])  # the loosest that does
    mine, theirs = seconds(ours) if accurate(ours()) else np.inf, seconds(peer)
    size = f"{name}, n = {len(problem.x0)}"
    print(f"  {size:22} han_sqp {mine:8.4f} s   SLSQP {theirs:8.4f} s   {mine / theirs:5.2f}")
    return mine / theirs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    for group in parser.parse_args().groups:
        n, order = GROUPS[group]
        problems = {name: build(n) for name, build in MODELS.items()}
        if n <= 10:
            problems["hs71"] = hs71()
        ratios = [ratio(name, problem, order) for name, problem in problems.items()]
        print(f"{group}: {np.exp(np.log(ratios).mean()):.2f} of SLSQP's time")


if __name__ == "__main__":
    main()
