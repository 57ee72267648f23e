"""least_squares beside SciPy's: calls on small fits, and time on a large sparse system."""

from functools import partial

import numpy as np
import scipy.optimize
from scipy import sparse

import hanmethod

from .speed import seconds

T = np.linspace(0.1, 5, 50)
CURVES = {  # each with its true parameters
    "two decays": (lambda p: p[0] * np.exp(-p[1] * T) + p[2] * np.exp(-p[3] * T), [3, 2, 1, 0.3]),
    "peak": (lambda p: p[0] * np.exp(-(((T - p[1]) / p[2]) ** 2)) + p[3], [2e3, 2.5, 0.6, 100]),
    "dose and response": (lambda p: p[0] / (1 + (p[1] / T) ** p[2]), [1e-6, 1.5, 3]),
    "damped wave": (lambda p: p[0] * np.exp(-p[1] * T) * np.cos(p[2] * T + p[3]), [2, 0.4, 3, 1]),
}
SOLVERS = (hanmethod.least_squares, scipy.optimize.least_squares)
DRAWS = 20


def fit(solver, curve, data, start):
    """The cost, and the calls with those for differences."""
    calls = []
    result = solver(lambda p: calls.append(p) or curve(p) - data, start)
    return result.cost if result.success else np.inf, len(calls)


def broyden(x):
    return (3 - 2 * x) * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0]


def main():
    for name, (curve, truth) in CURVES.items():
        outcomes = []
        for rng in map(np.random.default_rng, range(DRAWS)):
            data = curve(truth) + 0.01 * np.ptp(curve(truth)) * rng.normal(size=len(T))
            start = truth * rng.uniform(0.7, 1.4, len(truth))
            outcomes.append([fit(solver, curve, data, start) for solver in SOLVERS])
        costs, calls = np.moveaxis(outcomes, 2, 0)
        right = (costs <= (1 + 1e-4) * costs.min(axis=1, keepdims=True)).sum(axis=0)
        print(f"{name:18} right {right}, median calls {np.median(calls, axis=0)} (ours, SciPy's)")
    n = 20_000
    band = sparse.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(n, n))
    ours, theirs = (seconds(partial(s, broyden, -np.ones(n), jac_sparsity=band)) for s in SOLVERS)
    print(f"Broyden's system, n = {n}: {ours / theirs:.2f} of SciPy's time")


if __name__ == "__main__":
    main()
