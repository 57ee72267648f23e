import tracemalloc

import numpy as np
import pytest
import quadprog
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import null_space

from hanmethod._method.hessian.updates import factorise
from hanmethod._qp.dense import DenseSolver
from hanmethod._qp.elastic import solve_elastic
from hanmethod._qp.program import Program, SparseForm
from hanmethod._qp.sparse import KKTSystem

from ..models import positive_definite, seeds


class Explicit:
    def __init__(self, matrix):
        self.matrix = matrix

    def dense_form(self):
        return factorise(self.matrix)


def program(matrix, gradient, rows, values, equalities=0, box=np.inf):
    gradient, rows, values = (np.array(part, float) for part in (gradient, rows, values))
    ones, row_sizes = np.ones(len(gradient)), np.maximum(np.linalg.norm(rows, axis=1), 1e-3)
    hessian, bounds = Explicit(matrix), (-box * ones, box * ones)
    return Program(gradient, hessian, values, rows, equalities, *bounds, ones, row_sizes)


def random_program(rng, n):
    rows, equalities = rng.normal(size=(rng.integers(1, 2 * n), n)), int(n > 3)
    values = -rows @ rng.uniform(-0.5, 0.5, n)
    values[equalities:] -= rng.uniform(0, 2, len(rows) - equalities)
    return program(positive_definite(rng, n), 4 * rng.normal(size=n), rows, values, equalities, 1)


def cold_quadprog(q):
    identity = np.eye(len(q.gradient))
    rows, limits = np.r_[-q.jacobian, identity, -identity], np.r_[q.values, q.lower, -q.upper]
    return quadprog.solve_qp(q.hessian.matrix, -q.gradient, rows.T, limits, q.equalities)[0]


def assert_solves(q, solution):
    p, multipliers, forces = solution
    values = q.values + q.jacobian @ p
    assert_allclose(
        q.hessian.matrix @ p + multipliers @ q.jacobian + forces, -q.gradient, atol=1e-6
    )
    assert np.r_[values, -values[: q.equalities], p - q.upper, q.lower - p].max() < 1e-9
    assert multipliers[q.equalities :].min(initial=0) >= 0
    assert abs(multipliers * values).max() < 1e-7


@given(seeds, st.sampled_from([2, 6, 25, 70]))
def test_a_sequence_of_warm_solves_agrees_with_cold_quadprog(seed, n):
    rng, solver = np.random.default_rng(seed), DenseSolver()
    q = random_program(rng, n)
    for change in (0, 0.01, 0.3, 10):
        q.gradient = q.gradient + change * rng.normal(size=n)
        solution = solver.solve(q)
        assert_allclose(solution.p, cold_quadprog(q), atol=1e-8)
        assert_solves(q, solution)


def test_a_settled_active_set_needs_no_quadprog(monkeypatch):
    q, solver = random_program(np.random.default_rng(0), 70), DenseSolver()
    solver.solve(q)
    monkeypatch.delattr(quadprog, "solve_qp")
    q.gradient *= 1.001
    assert_solves(q, solver.solve(q))


@given(seeds)
def test_the_sparse_system_is_solved_as_its_pattern_changes(seed):
    rng, system = np.random.default_rng(seed), KKTSystem(8, 3)
    for _ in range(3):
        rows = np.eye(3, 8) + rng.normal(size=(3, 8)) * (rng.random((3, 8)) < 0.3)
        part = rng.normal(size=(8, 8)) * (rng.random((8, 8)) < 0.2)
        above, vectors, right = rng.uniform(0, 3, 8), rng.normal(size=(2, 8)), rng.normal(size=11)
        system.load(
            SparseForm([sparse.csr_array(part)], vectors, np.eye(2)), sparse.csr_array(rows)
        )
        matrix, basis = (part + part.T) / 2 + np.diag(above), null_space(rows)
        convex = np.linalg.eigvalsh(basis.T @ matrix @ basis).min() > 0
        assert system.factorise(above, np.zeros(3), np.ones(8), 1.0) == convex
        if convex:
            whole = np.block([[matrix + vectors.T @ vectors, rows.T], [rows, np.zeros((3, 3))]])
            assert_allclose(whole @ system.solve(right), right, atol=1e-6)


@pytest.mark.parametrize("dual", [False, True])
def test_the_program_on_which_quadprog_never_returns(dual):
    q = program(np.eye(2), [-50, 34], [[-4, -6], [-4, -6]], [7, 7])
    assert_allclose(DenseSolver(dual).solve(q).p, np.array([50, -34]) + 11 / 52 * np.array([4, 6]))


@settings(max_examples=400)
@given(seeds, st.booleans())
def test_repeated_opposite_zero_and_redundant_rows_leave_q_solvable(seed, dual):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    base = rng.integers(-6, 7, size=(rng.integers(1, n + 2), n))
    rows = np.r_[base, rng.integers(-1, 2, size=(rng.integers(1, 9), len(base))) @ base, -base[:1]]
    rows = rng.permutation(rows)
    values = -rows @ rng.integers(-3, 4, n)  # every row passes through one point
    q = program(positive_definite(rng, n), rng.integers(-50, 51, n), rows, values, rng.integers(3))
    assert_solves(q, DenseSolver(dual).solve(q))


def test_rows_in_conflict_have_only_an_elastic_solution():
    q = program(np.eye(1), [0], [[-1], [1]], [3, -1])  # p >= 3 and p <= 1
    assert DenseSolver().solve(q) is None
    solution = solve_elastic(DenseSolver(), q, np.array([10.0, 1]), np.array([1e-3, 1e-3]))
    assert_allclose(solution.p, [3], atol=1e-6)
    assert_allclose(solution.multipliers, [4.002, 1.002], atol=1e-5)


def test_many_elastic_rows_need_no_square_matrix():
    rng, m = np.random.default_rng(0), 20_000
    q = program(np.eye(20), np.ones(20), rng.normal(size=(m, 20)), rng.uniform(0, 1, m))
    tracemalloc.start()
    solution = solve_elastic(DenseSolver(), q, np.ones(m), np.ones(m))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(solution.p).all()
    assert peak < 8 * m * m / 20
