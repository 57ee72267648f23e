"""Time in loops of related solves, warm over cold; and with only bounds, over L-BFGS-B's."""

from functools import partial

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from hanmethod import han_sqp

from .speed import seconds

SOLVES = 30


def back_test(warm, n=25):
    """Least variance over a moving window, with a cost on each trade. x is weights, then trades."""
    rng, eye, ones = np.random.default_rng(0), np.eye(n), np.ones(n)
    returns = rng.normal(size=(300, 1)) + rng.normal(size=(300, n)) * rng.uniform(1, 2.5, n)
    held, result = ones / n, None
    for day in range(0, 5 * SOLVES, 5):
        risk = np.cov(returns[day : day + 120].T)
        result = han_sqp(
            lambda x, risk=risk: x[:n] @ risk @ x[:n] + 0.05 * x[n:].sum(),
            np.r_[held, 0 * ones],
            jac=lambda x, risk=risk: np.r_[2 * risk @ x[:n], 0.05 * ones],
            bounds=Bounds(0, 0.2),
            constraints=[
                LinearConstraint(np.r_[ones, 0 * ones], 1, 1),
                LinearConstraint(np.block([[-eye, eye], [eye, eye]]), np.r_[-held, held]),
            ],
            warm_start=result if warm else None,
        )
        assert result.success
        held = result.x[:n]


def control(warm, horizon=20):
    """Predictive control of a tank's level, with the levels as variables too."""
    level, plan, result = 1.0, np.r_[np.full(horizon, 0.3), np.ones(horizon)], None
    for now in range(SOLVES):
        wanted = 2 + np.sin((now + np.arange(horizon)) / 6)

        def cost(x, wanted=wanted):
            return np.sum((x[horizon:] - wanted) ** 2) + 2 * np.sum(np.diff(x[:horizon]) ** 2)

        def defects(x, level=level):
            before = np.r_[level, x[horizon:-1]]
            return x[horizon:] - before - x[:horizon] + 0.3 * np.sqrt(before)

        result = han_sqp(
            cost,
            plan,
            bounds=[(0, 0.6)] * horizon + [(0.1, 2.8)] * horizon,
            constraints={"type": "eq", "fun": defects},
            warm_start=result if warm else None,
        )
        assert result.success
        level, rows = result.x[horizon], result.x.reshape(2, -1)
        plan = np.c_[rows[:, 1:], rows[:, -1]].ravel()


def boxed(n, method):
    rng = np.random.default_rng(0)
    centre, stiffness = rng.normal(size=n), rng.uniform(1, 50, n)

    def fun(x):
        return stiffness @ np.cosh(x - centre), stiffness * np.sinh(x - centre)

    assert minimize(fun, np.zeros(n), jac=True, method=method, bounds=Bounds(-1, 1)).success


def main():
    for loop in (back_test, control):
        warm, cold = (seconds(partial(loop, each)) for each in (True, False))
        print(f"{loop.__name__}: warm takes {warm / cold:.2f} of the cold time")
    for n in (100, 300, 1000, 3000, 10_000):
        ours, theirs = (seconds(partial(boxed, n, each)) for each in (han_sqp, "L-BFGS-B"))
        print(f"only bounds, n = {n}: {ours / theirs:.1f} times L-BFGS-B's time")


if __name__ == "__main__":
    main()
