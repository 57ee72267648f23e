import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

from benchmarks.models import heating
from hanmethod import Status, check_derivatives, han_sqp

from ..models import Spy


def with_peak(solve):
    """The result, and the most bytes that Python and NumPy held."""
    tracemalloc.start()
    try:
        return solve(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("order", "most"), [(2, 20), (1, 120)])
def test_a_sparse_problem_stays_sparse(order, most):
    n = 6000
    result, peak = with_peak(lambda: han_sqp(**heating(n).arguments(order)))
    assert result.success
    assert result.nfev <= most
    assert peak < 8 * n * n / 10
    assert_allclose(
        result.x[:50], han_sqp(**heating(300, dense=True).arguments()).x[:50], atol=1e-4
    )


def test_a_sparse_infeasible_problem_is_reported():
    n = 2000
    rows = LinearConstraint(sparse.eye_array(n - 1, n) - sparse.eye_array(n - 1, n, k=1), lb=1)
    result = han_sqp(np.sum, np.zeros(n), jac=np.ones_like, bounds=[(0, 1)], constraints=rows)
    assert result.status == Status.INFEASIBLE


def test_a_sparsity_pattern_groups_the_columns():
    model = heating(1000)
    spy, pattern = Spy(model.c), model.jacobian(model.x0)
    rows = NonlinearConstraint(spy, model.low, model.high, finite_diff_jac_sparsity=pattern)
    result = han_sqp(**model.arguments() | {"constraints": rows})
    assert result.fun == pytest.approx(han_sqp(**model.arguments(2)).fun)
    assert len(spy.points) <= result.nfev + 6 * result.njev  # three colours, perhaps central


def test_a_small_problem_with_a_sparse_matrix_needs_no_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "qdldl", None)
    assert han_sqp(**heating(40).arguments(2)).success


def test_too_large_a_dense_problem_is_refused_before_allocating():
    def attempt():
        with pytest.raises(ValueError, match=r"at most 5000.*subproblem='sparse'"):
            han_sqp(spy, np.ones(50_000), constraints=LinearConstraint(np.ones(50_000), 1))

    spy = Spy(np.sum)
    assert with_peak(attempt)[1] < 50e6
    assert len(spy.points) <= 1


def test_twenty_thousand_constraints_in_conflict_need_little_memory():
    m, matrix = 20_000, np.random.default_rng(0).normal(size=(20_000, 20))
    rows = LinearConstraint(matrix, lb=1)
    result, peak = with_peak(lambda: han_sqp(np.sum, np.ones(20), constraints=rows))
    assert result.status == Status.INFEASIBLE
    assert_allclose(result.x, np.linalg.lstsq(matrix, np.ones(m), rcond=None)[0], atol=1e-5)
    assert peak < 8 * m * m / 10


@pytest.mark.parametrize("route", ["initial_hessian", "operator", "differences", "check"])
def test_no_other_route_allocates_a_square_matrix(route):
    n = 20_000
    eye = sparse.eye_array(n, format="csr")
    model = {"fun": lambda x: x @ x, "x0": np.ones(n), "jac": lambda x: 2 * x}
    attempts = {
        "initial_hessian": lambda: han_sqp(**model, subproblem="sparse", initial_hessian=2),
        "operator": lambda: han_sqp(**model, hess=lambda x: aslinearoperator(eye)),
        "differences": lambda: han_sqp(**model, constraints=NonlinearConstraint(np.sin, 0, 1)),
        "check": lambda: check_derivatives(**model, constraints=LinearConstraint(eye, 0, 2)),
    }

    def attempt():
        with pytest.raises(ValueError, match="dense"):
            attempts[route]()

    assert with_peak(attempt)[1] < 50e6
