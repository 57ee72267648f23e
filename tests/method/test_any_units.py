"""No verdict rests on a guessed scale. FUZZ_EXAMPLES sets how many problems are drawn."""

import os
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import event, example, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from hanmethod import Status, han_sqp
from hanmethod._method.feasibility import Feasibility
from hanmethod._qp.dense import DenseSolver

from ..models import ineq, positive_definite, seeds

STARTS = ("zero", "nearly zero", "far", "answer")


class Convex:
    """A convex problem whose solution is known, with its own unit for f and for everything else.

    In terms of d = x / units - solution, the gradient at d = 0 is made from the multipliers.
    """

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        n, m = rng.integers(1, 7), rng.integers(0, 4)
        self.solution, self.least = rng.uniform(0.3, 3, n) * rng.choice([-1, 1], n), rng.normal()
        self.square, self.normals = positive_definite(rng, n), rng.normal(size=(m, n))
        active = (rng.random(m) < 0.6) & (np.arange(m) < n)
        self.slacks, self.bends = ~active * rng.uniform(0.1, 2, m), rng.choice([0, 0.3], m)
        self.tilt = (active * rng.uniform(0.3, 2, m)) @ self.normals
        self.units, self.of_c = (10 ** rng.uniform(-12, 12, size) for size in (n, m))
        self.of_f = 10 ** rng.uniform(-12, 12)

    def d(self, x):
        return x / self.units - self.solution

    def excess(self, d):
        return self.tilt @ d + d @ self.square @ d / 2

    def constraints(self, d):
        return self.slacks + self.normals @ d - self.bends * (d @ d) / 2

    def start(self, kind):
        noise = self.rng.normal(size=len(self.solution))
        return (
            self.units
            * {
                "zero": 0 * noise,
                "nearly zero": noise * 10 ** self.rng.uniform(-15, -6),
                "far": noise * 10 ** self.rng.uniform(2, 6),
                "answer": self.solution,
            }[kind]
        )

    def solve(self, start, derivatives):
        def gradient(x):
            return self.of_f * (self.tilt + self.square @ self.d(x)) / self.units

        def jacobian(x):
            slopes = self.normals - np.outer(self.bends, self.d(x))
            return self.of_c[:, None] * slopes / self.units

        given = ineq(lambda x: self.of_c * self.constraints(self.d(x)), derivatives and jacobian)
        return han_sqp(
            lambda x: self.of_f * (self.least + self.excess(self.d(x))),
            self.start(start),
            jac=derivatives and gradient,
            constraints=[given] if len(self.slacks) else [],
        )

    def errors(self, x):
        return self.excess(self.d(x)), (-self.constraints(self.d(x))).max(initial=0)


@settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", 400)))
@given(seeds, st.sampled_from(STARTS), st.booleans())
@example(358, "zero", False)  # a tangent leaves an active constraint inwards
@example(363336, "nearly zero", False)  # the squared violation seems to have a kink
def test_a_success_is_right_and_the_status_is_never_infeasible(seed, start, derivatives):
    problem = Convex(seed)
    result = problem.solve(start, derivatives)
    event(Status(result.status).name)
    assert result.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
    if result.success:
        excess, violation = problem.errors(result.x)
        assert excess <= 1e-4
        assert violation <= 1e-5


@pytest.mark.parametrize("start", STARTS)
def test_nearly_all_such_problems_are_solved(start):
    assert sum(Convex(seed).solve(start, seed % 2 == 0).success for seed in range(50)) >= 47


@pytest.mark.parametrize("unit", [1e-15, 1e-8, 1e6, 1e12])
def test_a_variable_that_starts_at_zero_may_have_any_unit(unit):
    result = han_sqp(lambda x: 1 + (x[0] / unit - 3) ** 2 + (x[1] - 1) ** 2, [0, 0])
    assert result.success
    assert result.x / [unit, 1] == pytest.approx([3, 1], rel=1e-3)


@pytest.mark.parametrize("start", [1e-12, 1e-30])
def test_a_difference_that_is_lost_in_rounding_is_not_zero(start):
    result = han_sqp(lambda x: x[0] ** 2, [start], constraints=ineq(lambda x: x[0] - 3))
    assert (result.status, result.fun) == (Status.SUCCESS, pytest.approx(9))


def test_a_large_constant_in_f():
    result = han_sqp(lambda x: 1e9 + (x[0] - 1) ** 2 + 3 * (x[1] - 2) ** 2, [0, 0])
    assert result.success
    assert result.x == pytest.approx([1, 2], abs=1e-2)


def test_single_precision_with_large_variables():
    prices = np.array([1.0, 2, 3])
    result = han_sqp(
        lambda x: np.float32(prices @ (1e4 / x)),
        [3e4, 2e4, 1e4],
        bounds=[(1, None)],
        constraints=LinearConstraint(np.ones(3), 6e4, 6e4),
    )
    assert result.success
    assert result.x == pytest.approx(6e4 * prices**0.5 / np.sum(prices**0.5), rel=1e-2)


def test_variables_that_an_equality_ties_have_their_scale_found_together():
    tied = LinearConstraint([1, -1, 0], 0, 0)
    result = han_sqp(
        lambda x: (x[0] / 1e9 - 1) ** 2 + x[2],
        np.zeros(3),
        constraints=tied,
        bounds=Bounds([-np.inf, -np.inf, 1]),
    )
    assert (result.status, result.fun) == (Status.SUCCESS, pytest.approx(1))


@pytest.mark.parametrize("size", [1e-10, 1e10])
def test_the_linear_program_that_decides_feasibility_is_scaled(size):
    def solve(total):
        sums = sparse.kron(sparse.eye(300), [[size, size]])
        return han_sqp(
            lambda x: size * x.sum(),
            np.zeros(600),
            jac=lambda x: np.full(600, size),
            bounds=[(0, 1 / size)],
            constraints=LinearConstraint(sums, total, total),
        )

    assert solve(1.5).fun == pytest.approx(450, rel=1e-5)
    assert solve(2.5).status == Status.INFEASIBLE


def test_a_solution_far_beyond_the_start_is_not_called_unbounded():
    result = han_sqp(lambda x: -x[0], [0], constraints=ineq(lambda x: 1e17 - x[0]))
    assert (result.status, result.x[0]) == (Status.SUCCESS, pytest.approx(1e17))


@pytest.mark.parametrize(("violation", "feasible"), [(1e-2, False), (1e-13, True)])
def test_a_huge_scale_does_not_make_a_violation_count_as_rounding(violation, feasible):
    start = SimpleNamespace(x=np.zeros(1), scales=np.ones(1))
    point = SimpleNamespace(
        x=np.ones(1),
        scales=np.array([1e14]),
        jacobian=np.eye(1),
        constraint_scales=np.array([1e14]),
        violation=np.array([violation]),
        infeasibility=violation / 1e14,
        g_noise=np.zeros(1),
        smoothness=None,
    )
    assert Feasibility(1e-8, start).holds(point) == feasible


def test_there_is_no_success_where_the_subproblem_cannot_be_solved(monkeypatch):
    monkeypatch.setattr(DenseSolver, "solve", lambda *_: None)
    budget = LinearConstraint([1, 1], 2, 2)
    result = han_sqp(
        lambda x: 1e3 - x[0] - 2 * x[1], [1, 1], bounds=[(0, None)], constraints=budget
    )
    assert result.status == Status.NO_PROGRESS
