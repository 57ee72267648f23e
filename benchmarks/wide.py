"""Smooth models with 10 to 100 variables and no derivatives: the calls, beside SLSQP's."""

import numpy as np
from scipy.optimize import minimize

from hanmethod import han_sqp

DRAWS, CLOSE = 20, 1e-4


def adding_to(total):
    return {"type": "eq", "fun": lambda x: x.sum() - total}


def index_tracking(rng, n):
    """A fund follows an index, with few of the stocks in it."""
    returns = rng.normal(0, 0.02, (120, n)) + rng.normal(0, 0.01, (120, 1))
    index = returns[:, :5].mean(axis=1) + rng.normal(0, 0.003, 120)
    fund = {"fun": lambda w: 100 * np.std(returns @ w - index), "x0": np.full(n, 1 / n)}
    return fund | {"bounds": [(0, 1)] * n, "constraints": adding_to(1)}


def water_filling(rng, n):
    """Power for channels of unequal noise."""
    noise = rng.lognormal(0, 1, n)
    power = {"fun": lambda p: -np.log1p(p / noise).sum(), "x0": np.full(n, 0.2)}
    return power | {"bounds": [(0, None)] * n, "constraints": adding_to(0.2 * n)}


def dispatch(rng, n):
    """Generators meet a demand at least cost; most run flat out or not at all."""
    price, rise, most = rng.uniform(10, 60, n), rng.uniform(0.01, 0.1, n), rng.uniform(20, 100, n)
    plan = {"fun": lambda q: price @ q + rise @ q**2, "x0": most / 2}
    return plan | {"bounds": np.c_[0 * most, most], "constraints": adding_to(most.sum() / 2)}


def ridge_logit(rng, n):
    """No limit is active, so there is nothing to save on."""
    design = rng.normal(size=(5 * n, n))
    signs = np.sign(design @ rng.normal(size=n) / n**0.5 + rng.logistic(size=5 * n))

    def loss(b):
        return np.logaddexp(0, -signs * (design @ b)).sum() + b @ b

    return {"fun": loss, "x0": np.zeros(n)}


def main():
    print(
        f"Of {DRAWS}: right with success for han_sqp and SLSQP; calls over SLSQP's where both are"
    )
    for build in (index_tracking, water_filling, dispatch, ridge_logit):
        right, logs = np.zeros(2, int), []
        for rng in map(np.random.default_rng, range(DRAWS)):
            model = build(rng, round(10 ** rng.uniform(1, 2)))
            runs = [minimize(method=method, **model) for method in (han_sqp, "SLSQP")]
            least = min(run.fun for run in runs)
            good = [run.success and run.fun - least <= CLOSE * abs(least) for run in runs]
            right += good
            logs += [np.log(runs[0].nfev / runs[1].nfev)] * all(good)
        print(f"{build.__name__:16}{right[0]:4}{right[1]:4}{np.exp(np.mean(logs)):7.2f}")


if __name__ == "__main__":
    main()
