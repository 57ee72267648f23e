"""Small models with whole numbers and no derivatives, beside SciPy's differential_evolution."""

import warnings

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, differential_evolution

from hanmethod import han_sqp

DRAWS, CLOSE = 5, 1e-4


def lots(rng):
    """Whole lots of eight assets, as close to a target portfolio as the cash allows."""
    prices, target = rng.uniform(1, 4, 8), rng.uniform(5, 20, 8)
    risks = np.vstack((rng.normal(size=(2, 8)), np.eye(8)))
    cash = LinearConstraint(prices, ub=0.95 * target.sum())
    return lambda k: np.sum((risks @ (prices * k - target)) ** 2), [(0, 20)] * 8, cash, [1] * 8


def batches(rng):
    """How many batches of each of four products to make, and at what rate."""
    setup, holding, work = rng.uniform(1, 5, 4), rng.uniform(20, 90, 4), rng.uniform(1, 3, 4)

    def cost(x):
        return setup @ x[:4] + holding @ (1 / x[:4]) + x[4:] @ x[4:]

    hours = NonlinearConstraint(lambda x: 0.2 * x[:4].sum() + work @ (1 / x[4:]), -np.inf, 7)
    return cost, [(1, 12)] * 4 + [(0.5, 5)] * 4, hours, [1] * 4 + [0] * 4


def pipes(rng):
    """A standard size for each of six pipes in a line. It indexes a table, so it cannot relax."""
    sizes, lengths = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6]), rng.uniform(1, 5, 6)
    flows = np.sort(rng.uniform(2, 20, 6))

    def loss(k):
        return lengths @ (flows**2 / sizes[k.astype(int)] ** 5)

    head = NonlinearConstraint(loss, -np.inf, 12)
    return lambda k: lengths @ sizes[k.astype(int)] ** 1.5, [(0, 7)] * 6, head, [1] * 6


def main():
    warnings.simplefilter("ignore")
    for build in (lots, batches, pipes):
        outcomes = []
        for seed in range(DRAWS):
            fun, bounds, constraints, integrality = build(np.random.default_rng(seed))
            given = {"bounds": bounds, "constraints": constraints, "integrality": integrality}
            ours = han_sqp(fun, np.mean(bounds, axis=1).round(), **given)
            theirs = differential_evolution(fun, seed=seed, **given)
            outcomes.append([(r.fun if r.success else np.inf, r.nfev) for r in (ours, theirs)])
        values, calls = np.moveaxis(outcomes, 2, 0)
        right = (values <= (1 + CLOSE) * values.min(axis=1, keepdims=True)).sum(axis=0)
        medians = np.median(calls, axis=0)
        print(f"{build.__name__:8} right {right}, median calls {medians} (ours, SciPy's)")


if __name__ == "__main__":
    main()
