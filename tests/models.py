"""Models that several test files use."""

import numpy as np
from hypothesis import strategies as st

from benchmarks.models import hs71
from benchmarks.problem import Problem
from hanmethod._api.options import HAN_SQP
from hanmethod._api.pose import Model, pose
from hanmethod._problem.evaluation.workers import Workers

HS71_X = [1, 4.7429996, 3.8211500, 1.3794083]
HS71_F = 17.0140173
HS71_MULTIPLIERS = [-0.1614686, 0.5522937]

seeds = st.integers(0, 2**32 - 1)


def hs71_arguments(**changes):
    return hs71().arguments() | changes


def ineq(fun, jac=None, **more):
    return {"type": "ineq", "fun": fun, "jac": jac, **more}


def eq(fun, jac=None, **more):
    return {"type": "eq", "fun": fun, "jac": jac, **more}


def positive_definite(rng, n):
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    return (basis * rng.uniform(0.5, 4, n)) @ basis.T


def in_balls(seed, equalities=0, waves=0.0, bounded=False):
    """A quadratic in some balls around the origin, and on planes through it.

    With no `waves` it is strictly convex, at least zero, and meets the paper's Theorem 3.7.
    """
    rng = np.random.default_rng(seed)
    n, balls = rng.integers(2 + equalities, 6 + equalities), rng.integers(1, 4)
    square, target = positive_definite(rng, n), 2 * rng.normal(size=n)
    centres, planes = rng.normal(size=(balls, n)) / 2, rng.normal(size=(equalities, n))
    edge = rng.uniform(0.3, 2, n) if bounded else np.full(n, np.inf)
    return Problem(
        lambda x: (x - target) @ square @ (x - target) / 2 + waves * np.sin(2 * x).sum(),
        lambda x: square @ (x - target) + 2 * waves * np.cos(2 * x),
        lambda x: np.r_[planes @ x, x @ x - 2 * centres @ x],
        lambda x: np.r_[planes, 2 * (x - centres)],
        np.r_[np.zeros(equalities), np.full(balls, -np.inf)],
        np.r_[np.zeros(equalities), rng.uniform(1, 3, balls)],
        -edge,
        edge,
        np.clip(3 * rng.normal(size=n), -edge, edge),
        lambda x, of_f, of_c: (
            of_f * (square - np.diag(4 * waves * np.sin(2 * x)))
            + 2 * of_c[equalities:].sum() * np.eye(n)
        ),
    )


def assert_kkt(problem, x, tolerance=1e-4):
    violation, criticality = problem.judge(x)
    assert violation <= 1e-6
    assert criticality <= tolerance


class Spy:
    """A function that keeps the points it was called at."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, *args):
        self.points.append(np.array(x))
        return self.function(x, *args)


def posed(fun, x, **model):
    """The problem as the method sees it, and its differentiated start."""
    problem = pose(Model(fun, x, **model), HAN_SQP, Workers(None))
    with np.errstate(all="ignore"):
        return problem, problem.differentiate(problem.evaluator.start)
