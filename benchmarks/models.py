"""Cheap models of any size, for timing the solvers rather than the functions."""

import numpy as np
from scipy import sparse

from .problem import Problem


def hs71(n=4):
    """Problem 71 of Hock and Schittkowski (1981)."""

    def gradient(x):
        a, b, c, d = x
        return np.array([d * (2 * a + b + c), a * d, a * d + 1, a * (a + b + c)])

    def hessian(x, of_f, of_c):
        a, b, c, d = x
        half = np.array([[d, d, d, 2 * a + b + c], [0, 0, 0, a], [0, 0, 0, a], [0, 0, 0, 0]])
        product = x.prod() / np.outer(x, x) * (1 - np.eye(n))
        return of_f * (half + half.T) + 2 * of_c[0] * np.eye(n) + of_c[1] * product

    return Problem(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        gradient,
        lambda x: np.array([x @ x, x.prod()]),
        lambda x: np.array([2 * x, x.prod() / x]),
        *np.array([[40, 25], [40, np.inf]]),
        *np.array([[1.0] * n, [5] * n, [1, 5, 5, 1]]),
        hessian,
    )


def mixture(n):
    """The likeliest weights of n known components: one equality, and many active bounds."""
    densities = np.random.default_rng(0).gamma(1.0, size=(2 * n, n))
    return Problem(
        lambda w: -np.log(densities @ w).mean() + 2,
        lambda w: -(1 / (densities @ w)) @ densities / len(densities),
        lambda w: w.sum(keepdims=True),
        lambda w: np.ones((1, n)),
        *np.ones((2, 1)),
        *(np.full(n, value) for value in (0.0, 1.0, 1 / n)),
    )


def robust_fit(n):
    """A log-cosh regression under n / 3 dense linear inequalities."""
    rng = np.random.default_rng(0)
    design, rows = rng.normal(size=(3 * n, n)) / n**0.5, rng.normal(size=(n // 3, n))
    observed = design @ rng.normal(size=n) + rng.normal(size=3 * n) / 3
    return Problem(
        lambda x: np.logaddexp(design @ x - observed, observed - design @ x).sum(),
        lambda x: np.tanh(design @ x - observed) @ design,
        lambda x: rows @ x,
        lambda x: rows,
        *(np.full(n // 3, value) for value in (-np.inf, 1.0)),
        *(np.full(n, value) for value in (-np.inf, np.inf, 0.0)),
    )


def enclosure(n):
    """The smallest ball around 15 n points; x is its centre and squared radius."""
    points = np.random.default_rng(0).normal(size=(15 * n, n - 1))
    squares, last = (points**2).sum(axis=1), np.eye(n)[-1]
    return Problem(
        lambda x: x[-1],
        lambda x: last,
        lambda x: x[-1] - squares + 2 * points @ x[:-1] - x[:-1] @ x[:-1],
        lambda x: np.c_[2 * (points - x[:-1]), np.ones(len(points))],
        *(np.full(len(points), value) for value in (0.0, np.inf)),
        *(np.full(n, value) for value in (-np.inf, np.inf, 1.0)),
    )


def heating(n, dense=False):
    """Keep a radiating body, T' = u - T^4, near a daily set point with a limited heater.

    x holds n / 2 temperatures and then as many inputs. The derivatives are sparse by default.
    """
    k, dt = n // 2, 0.1
    wanted = 1 + 0.4 * np.sin(dt * np.arange(k))
    weights, target = np.repeat([1.0, 0.02], k), np.r_[wanted, np.zeros(k)]
    lag = sparse.eye_array(k) - sparse.eye_array(k, k=-1)
    linear = sparse.hstack([lag, -dt * sparse.eye_array(k)], format="csr")
    linear = linear.toarray() if dense else linear

    def diagonal(values, rows):
        if dense:
            return np.eye(rows, n) * np.pad(values, (0, n - len(values)))
        return sparse.diags_array(values, shape=(rows, n), format="csr")

    def hessian(x, of_f, of_c):
        return diagonal(of_f * weights + np.r_[12 * dt * x[:k] ** 2 * of_c, np.zeros(k)], n)

    return Problem(
        lambda x: weights @ (x - target) ** 2 / 2,
        lambda x: weights * (x - target),
        lambda x: linear @ x + dt * x[:k] ** 4,
        lambda x: linear + diagonal(4 * dt * x[:k] ** 3, k),
        *[np.eye(1, k)[0]] * 2,  # the body starts at T = 1
        np.repeat([-np.inf, 0], k),
        np.repeat([np.inf, 2.0], k),
        np.ones(n),
        hessian,
    )
