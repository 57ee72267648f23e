"""Small models with no derivatives, with and without kinks, beside SLSQP at default options."""

import warnings

import numpy as np
from scipy.optimize import linprog, minimize, nnls

from hanmethod import han_sqp

DRAWS, CLOSE = 20, 1e-4


def regression(rng):
    n = rng.integers(3, 11)
    design = rng.normal(size=(10 * n, n))
    return design, design @ rng.normal(size=n) + rng.laplace(size=10 * n)


def nonnegative_fit(rng):
    design, seen = regression(rng)
    model = {
        "fun": lambda b: np.sum((design @ b - seen) ** 2),
        "bounds": [(0, None)] * len(design.T),
    }
    return model | {"x0": np.ones(len(design.T))}, nnls(design, seen)[1] ** 2


def quantile_fit(rng):
    design, seen = regression(rng)
    dual = linprog(-seen, A_eq=design.T, b_eq=np.zeros(len(design.T)), bounds=(-0.1, 0.9))
    model = {"fun": lambda b: (seen - design @ b) @ (0.9 - (seen < design @ b))}
    return model | {"x0": np.zeros(len(design.T))}, -dual.fun


def matrix_game(rng):
    """The mixed strategy whose worst loss is least."""
    n = rng.integers(3, 11)
    losses = rng.uniform(1, 2, (2 * n, n))
    value = -1 / linprog(-np.ones(n), losses, np.ones(2 * n)).fun
    whole = {"type": "eq", "fun": lambda p: p.sum() - 1}
    model = {"fun": lambda p: max(losses @ p), "bounds": [(0, 1)] * n, "constraints": whole}
    return model | {"x0": np.full(n, 1 / n)}, value


def event_time(rng):
    """The Unix time and the height of a step, from exact readings."""
    now = 1.7e9 + rng.uniform(0, 1e7)
    times, truth = now + np.linspace(-600, 600, 41), [now + rng.uniform(-90, 90), rng.uniform(1, 3)]

    def curve(p):
        return p[1] * np.tanh((times - p[0]) / 120)

    return {"fun": lambda p: 1 + np.sum((curve(p) - curve(truth)) ** 2), "x0": [now, 1]}, 1


def main():
    warnings.simplefilter("ignore")
    print(f"Of {DRAWS}: right with success, success at a wrong point, median calls")
    for build in (nonnegative_fit, quantile_fit, matrix_game, event_time):
        line = f"{build.__name__:16}"
        for name, method in (("han_sqp", han_sqp), ("SLSQP", "SLSQP")):
            draws = (build(np.random.default_rng(seed)) for seed in range(DRAWS))
            runs = [(minimize(method=method, **model), least) for model, least in draws]
            errors = np.array([abs(run.fun / least - 1) for run, least in runs if run.success])
            calls = np.median([run.nfev for run, _ in runs])
            line += f"{name:>10} {sum(errors <= CLOSE):3} {sum(errors > CLOSE):3} {calls:5.0f}"
        print(line)


if __name__ == "__main__":
    main()
