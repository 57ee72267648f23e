import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import BFGS, SR1, NonlinearConstraint, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

from benchmarks.models import enclosure, hs71
from hanmethod import han_sqp

from ..models import HS71_X, Spy, assert_kkt, eq, hs71_arguments, in_balls


@pytest.mark.parametrize("subproblem", ["primal", "dual", "sparse"])
@pytest.mark.parametrize("update", ["bfgs", "dfp", "lbfgs", "fixed"])
def test_every_update_with_every_subproblem(update, subproblem):
    result = han_sqp(**hs71_arguments(), hessian_update=update, subproblem=subproblem)
    assert result.success
    assert_allclose(result.x, HS71_X, atol=1e-4)
    assert result.nfev <= (100 if update == "fixed" else 20)


@pytest.mark.parametrize("subproblem", ["primal", "sparse"])
def test_newtons_rate_survives_a_hessian_that_is_positive_only_on_the_null_space(subproblem):
    result = han_sqp(
        lambda x: np.cosh(x[0]) - 5 * x[1] ** 2 + x[1],
        [1, 1],
        jac=lambda x: [np.sinh(x[0]), 1 - 10 * x[1]],
        hess=lambda x: np.diag([np.cosh(x[0]), -10]),
        constraints=eq(lambda x: x[1], lambda x: [0, 1]),
        subproblem=subproblem,
    )
    *_, before, last = result.history["optimality"]
    assert last <= 1e-3 * before
    assert result.nit <= 6
    assert_allclose(result.x, 0, atol=1e-6)


@pytest.mark.parametrize(
    "second",
    [
        {"hess": rosen_hess},
        {"hess": lambda x: aslinearoperator(rosen_hess(x))},
        {"hessp": lambda x, p: rosen_hess(x) @ p},
    ],
)
def test_second_derivatives_save_iterations(second):
    exact, secant = (han_sqp(rosen, np.zeros(12), jac=rosen_der, **given) for given in (second, {}))
    assert_allclose(exact.x, 1, atol=1e-5)
    assert exact.nit < 0.6 * secant.nit


@pytest.mark.parametrize("subproblem", ["primal", "sparse"])
@pytest.mark.parametrize("part", ["objective", "constraint"])
def test_a_hessian_for_one_part_is_used(part, subproblem):
    model = in_balls(1, equalities=1, waves=0.5)
    arguments, exact = model.arguments(), model.arguments(2)
    if part == "objective":
        spy = arguments["hess"] = Spy(exact["hess"])
    else:
        arguments["constraints"] = exact["constraints"]
        spy = exact["constraints"].hess = Spy(exact["constraints"].hess)
    result = han_sqp(**arguments, subproblem=subproblem)
    assert_kkt(model, result.x)
    assert result.nit <= len(spy.points) <= 25


@pytest.mark.parametrize("strategy", [BFGS, SR1])
def test_scipys_update_strategies(strategy):
    model = hs71()
    rows = NonlinearConstraint(model.c, model.low, model.high, model.jacobian, SR1())
    result = han_sqp(**hs71_arguments(hess=strategy(), constraints=rows), gtol=1e-5)
    assert_allclose(result.x, HS71_X, atol=1e-4)


def test_a_hessian_that_is_not_finite_is_done_without():
    result = han_sqp(lambda x: x @ x, [1, 2], hess=lambda x: np.full((2, 2), np.nan))
    assert_allclose(result.x, 0, atol=1e-6)


def test_the_initial_hessian_is_symmetrised_and_used():
    square = np.array([[4.0, 1], [1, 2]])
    result = han_sqp(
        lambda x: x @ square @ x / 2, [1, 1], jac=square.dot, initial_hessian=[[4, 2], [0, 2]]
    )
    assert result.history["fun"][1] < 1e-25


def test_a_quadratic_is_learnt_in_about_n_steps():
    weights = np.linspace(1, 8, 6)
    result = han_sqp(
        lambda x: weights @ (x - 1) ** 2, np.zeros(6), jac=lambda x: 2 * weights * (x - 1)
    )
    assert result.success
    assert result.nit <= 12


def test_the_correction_keeps_whole_steps_against_the_maratos_effect():
    result = han_sqp(
        lambda x: 2 * (x @ x - 1) - x[0],
        [np.cos(0.3), np.sin(0.3)],
        jac=lambda x: 4 * x - [1, 0],
        constraints=eq(lambda x: x @ x - 1, lambda x: 2 * x),
        initial_hessian=1,
        penalty=10,
    )
    assert_allclose(result.x, [1, 0], atol=1e-6)
    assert set(result.history["step"][1:]) == {1}


def test_a_hessian_that_is_far_too_small_grows_as_a_whole():
    result = han_sqp(**enclosure(100).arguments())
    assert result.success
    assert result.nfev <= 50


def test_errors_of_differences_do_not_pass_for_a_cubic():
    line = eq(lambda x: x[0] - x[1])
    result = han_sqp(lambda x: (x[0] - x[1] - 1) ** 2 + (x[1] - 1) ** 2, [-1, 1], constraints=line)
    assert_allclose(result.x, 1, rtol=1e-7)
