"""A success is right, on problems whose solution is planted. FUZZ_EXAMPLES sets how many."""

import math
import os

import numpy as np
import pytest
from hypothesis import event, example, given, settings
from hypothesis import strategies as st

from hanmethod import Status, han_sqp

from ..models import Spy, eq, ineq, positive_definite, seeds

FTOL = 1e-6
EPS = np.finfo(float).eps
MAXITER = 150  # it bounds the cost of the runs that creep

many = settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", 80)))


def rotation(rng, n):
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


class Planted:
    """f is `least` plus `excess`, which is zero at every local minimum and known without loss."""

    constraints = ()

    def fun(self, x):
        return self.least + self.excess(x)

    def solve(self, derivatives, **options):
        rows = [row | {"jac": row["jac"] if derivatives else None} for row in self.constraints]
        jac = self.gradient if derivatives else None
        return han_sqp(self.fun, self.x0, jac=jac, constraints=rows, maxiter=MAXITER, **options)

    def allowed(self, x):
        """100 ftol min(|f|, |f0 - f*|), plus what rounding does to f, and to x.

        A least value of zero has no digits, so there it is the rounding of the first value. The
        last point is put a hundred roundings inside each active inequality, which has its price.
        """
        fall = abs(self.excess(self.x0))
        moved = abs(self.gradient(x)) @ abs(x) * (100 if self.constraints else 1)
        rounding = EPS * (abs(self.least or fall) + moved)
        return 100 * (FTOL * min(abs(self.fun(x)), fall) + rounding)

    def assert_no_false_verdict(self, result):
        event(Status(result.status).name)
        assert result.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
        if result.success:
            assert self.excess(result.x) <= self.allowed(result.x)
            for row in self.constraints:
                value = row["fun"](result.x)
                assert (abs(value) if row["type"] == "eq" else -value) <= 1e-5


class Bowl(Planted):
    """A rotated convex quadratic whose curvatures are up to 10**digits apart.

    Its gradient at the solution is made from the multipliers of the active constraints.
    """

    def __init__(self, seed, digits, constrained):
        self.rng = rng = np.random.default_rng(seed)
        self.n = n = rng.integers(2, 7)
        self.axes, self.solution = rotation(rng, n), 3 * rng.normal(size=n)
        self.curvatures = 10 ** (digits * np.r_[0, 1, rng.random(n - 2)])
        self.least = rng.choice([0, 1, -1, 1e3]) * rng.uniform(0.5, 2)
        self.x0 = self.solution + rng.normal(size=n) * 10 ** rng.uniform(-1, 1)
        self.tilt, self.constraints = np.zeros(n), []
        for index in range(rng.integers(1, 4) if constrained else 0):
            self._constrain(active=index < n - 1 and rng.random() < 0.7)

    def _constrain(self, active):
        rng, solution = self.rng, self.solution
        normal, slack = rng.normal(size=self.n), 0 if active else rng.uniform(0.1, 2)
        kind = eq if active and rng.random() < 0.3 else ineq
        bend = rng.choice([0, 0.3]) if kind is ineq else 0
        self.tilt += active * rng.uniform(0.3, 2) * normal
        self.constraints.append(
            kind(
                lambda x: slack + (normal - bend / 2 * (x - solution)) @ (x - solution),
                lambda x: normal - bend * (x - solution),
            )
        )

    def excess(self, x):
        d = x - self.solution
        return self.tilt @ d + self.curvatures @ (self.axes @ d) ** 2 / 2

    def gradient(self, x):
        return self.tilt + (self.curvatures * (self.axes @ (x - self.solution))) @ self.axes


class Wells(Planted):
    """Rotated double wells and parabolas. The start is on top of all the wells' ridges."""

    def __init__(self, seed, decimals):
        rng = np.random.default_rng(seed)
        n = rng.integers(1, 7)
        self.axes, self.wells = rotation(rng, n), np.arange(n) < rng.integers(1, n + 1)
        self.depths, self.widths = 10 ** rng.uniform(-1, 2, n), 10 ** rng.uniform(-1, 1, n)
        self.least = rng.choice([0, 1, -1, 1e3]) * rng.uniform(0.5, 2)
        self.top = rng.normal(size=n) * rng.choice([0, 1e-6, 1, 1, 1e3], rng.choice([1, n]))
        self.x0 = self.top = self.top.round(decimals)

    def _along_axes(self, x):
        return self.axes @ (x - self.top) / self.widths

    def excess(self, x):
        y = self._along_axes(x)
        return self.depths @ np.where(self.wells, y**2 - 1, y) ** 2

    def gradient(self, x):
        y = self._along_axes(x)
        slopes = np.where(self.wells, 4 * y * (y**2 - 1), 2 * y)
        return (self.depths * slopes / self.widths) @ self.axes


def stiff_run(seed, digits, constrained, derivatives):
    problem = Bowl(seed, digits, constrained)
    return problem, problem.solve(derivatives)


def run_from_the_top(seed, decimals, derivatives):
    problem = Wells(seed, decimals)
    return problem, problem.solve(derivatives)


def random_options(rng, n):
    """Each is left at its default half of the time."""
    size = 10 ** rng.uniform(-8, 8)
    choices = {
        "scaling": [False],
        "x_scale": [10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-3, 3, n)],
        "hessian_update": ["bfgs", "dfp", "fixed", "lbfgs"],
        "line_search": ["armijo", "exact", "none"],
        "initial_hessian": [size, 10 ** rng.uniform(-4, 8, n), size * positive_definite(rng, n)],
        "subproblem": ["primal", "dual", "sparse"],
        "penalty": [10 ** rng.uniform(-1, 4)],
        "max_step": [0.5, 0.9, 2, 10],
        "eps": [10 ** rng.uniform(-12, -1)],
    }
    options = {
        name: values[rng.integers(len(values))]
        for name, values in choices.items()
        if rng.random() < 0.5
    }
    if options.get("hessian_update") == "lbfgs":
        options.pop("initial_hessian", None)  # the two are refused together
    return options


def run_with_options(seed, constrained, derivatives):
    problem = Bowl(seed, 3, constrained)
    return problem, problem.solve(derivatives, **random_options(problem.rng, problem.n))


def run_with_wrong_scales(seed, constrained, derivatives):
    problem = Bowl(seed, 3, constrained)
    x_scale = 10 ** problem.rng.uniform(-8, 8, problem.rng.choice([1, problem.n]))
    return problem, problem.solve(derivatives, x_scale=x_scale * np.ones(problem.n))


@many
@given(seeds, st.integers(0, 12), st.booleans(), st.booleans())
@example(2687, 11, False, True)
@example(10204, 12, True, False)
def test_a_success_is_right_however_far_apart_the_curvatures(
    seed, digits, constrained, derivatives
):
    problem, result = stiff_run(seed, digits, constrained, derivatives)
    problem.assert_no_false_verdict(result)


@many
@given(seeds, st.integers(0, 17), st.booleans())
@example(141157, 6, False)
@example(265, 10, True)
@example(740, 9, False)
@example(1111, 6, True)
@example(11442, 1, False)
def test_a_success_is_right_from_a_saddle_or_a_maximum(seed, decimals, derivatives):
    problem, result = run_from_the_top(seed, decimals, derivatives)
    problem.assert_no_false_verdict(result)


@many
@given(seeds, st.booleans(), st.booleans())
@example(681967819, False, True)
@example(239, False, True)
@example(266, False, False)
def test_a_success_is_right_whatever_the_options(seed, constrained, derivatives):
    problem, result = run_with_options(seed, constrained, derivatives)
    problem.assert_no_false_verdict(result)


@many
@given(seeds, st.booleans(), st.booleans())
@example(15, False, True)
@example(89, True, True)
def test_a_success_is_right_however_wrong_the_first_scales(seed, constrained, derivatives):
    problem, result = run_with_wrong_scales(seed, constrained, derivatives)
    problem.assert_no_false_verdict(result)


@pytest.mark.parametrize(
    ("run", "least"),
    [
        pytest.param(lambda k: stiff_run(k, k % 13, k % 4 < 2, k % 2), 34, id="stiff"),
        pytest.param(lambda k: run_from_the_top(k, k % 17, k % 2), 36, id="saddles"),
        pytest.param(lambda k: run_with_options(k, k % 4 < 2, k % 2), 24, id="options"),
        pytest.param(lambda k: run_with_wrong_scales(k, k % 4 < 2, k % 2), 34, id="scales"),
    ],
)
def test_most_such_problems_are_solved(run, least):
    assert sum(run(seed)[1].success for seed in range(40)) >= least


@pytest.mark.parametrize("derivatives", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_run_that_is_not_verified_is_cheaper_and_says_so(seed, derivatives):
    def run(**options):
        problem = Bowl(seed, 1, constrained=False)
        problem.least, problem.fun, problem.gradient = 1, Spy(problem.fun), Spy(problem.gradient)
        result = problem.solve(derivatives, **options)
        assert result.success
        assert problem.excess(result.x) < 1e-4
        return result, len(problem.fun.points) + len(problem.gradient.points)

    (verified, calls), (unverified, fewer) = run(), run(verify=False)
    assert fewer < calls
    assert math.isnan(unverified.gap)
    assert "not verified" in unverified.message
    assert 0 <= verified.gap < math.inf
    assert "not verified" not in verified.message


@many
@given(seeds, st.integers(0, 6), st.sampled_from([1e-2, 1e-4, FTOL]), st.booleans())
def test_the_gap_bounds_the_excess_in_f(seed, digits, ftol, derivatives):
    problem = Bowl(seed, digits, constrained=False)
    problem.least = 1
    result = problem.solve(derivatives, ftol=ftol)
    assert result.success
    assert problem.excess(result.x) <= result.gap + 100 * EPS
    assert result.gap <= ftol * result.fun + 100 * EPS
