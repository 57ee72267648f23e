import math

import numpy as np
import pytest
import scipy.optimize._slsqp_py
from numpy.testing import assert_allclose
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    fmin_slsqp,
    minimize,
    rosen,
)

from hanmethod import explain, replace_slsqp

from ..models import ineq


def slsqp(**arguments):
    return minimize(rosen, [0, 0], method="slsqp", **arguments)


def test_both_routes_are_replaced_within_the_block_only():
    def tiny(x):
        return 1e-12 * (x[0] - 3) ** 2

    with replace_slsqp():
        assert "penalty_history" in slsqp()
        assert "penalty_history" not in minimize(rosen, [0, 0], method="BFGS")
        assert_allclose(fmin_slsqp(tiny, [0], f_ieqcons=lambda x: 2 - x, iprint=0), 2)
    assert "penalty_history" not in slsqp()
    assert_allclose(fmin_slsqp(tiny, [0], iprint=0), 0)


def test_blocks_nest_and_their_options_win():
    with replace_slsqp(maxiter=3):
        with replace_slsqp(maxiter=1):
            assert slsqp().nit == 1
        assert slsqp(options={"maxiter": 50}).nit == 3


def test_blocks_may_close_in_any_order():
    first, second = replace_slsqp(), replace_slsqp(maxiter=2)
    for block in (first, second):
        block.__enter__()
    first.__exit__(None, None, None)
    assert slsqp().nit == 2
    second.__exit__(None, None, None)
    assert "penalty_history" not in slsqp()


def test_an_exception_restores_slsqp():
    with pytest.raises(KeyError), replace_slsqp():
        raise KeyError
    assert "penalty_history" not in slsqp()


def test_callbacks_and_fixed_variables_survive_scipys_wrapping():
    points, bounds = [], [(0.5, 0.5), (0.4, 1)]
    with replace_slsqp():
        result = slsqp(bounds=bounds, callback=points.append, constraints=ineq(lambda x: x[1]))
    assert_allclose(result.x, [0.5, 0.4])
    assert all(len(point) == 2 for point in points)
    assert "lower bound on x[1]" in str(explain(result))


def test_bad_options_fail_at_the_door():
    with pytest.raises(ValueError, match="maxiter"), replace_slsqp(maxiter=-1):
        pass
    with pytest.warns(OptimizeWarning, match="gtol"), replace_slsqp(gtoll=1):
        pass


def test_a_scipy_that_cannot_be_patched_is_left_alone(monkeypatch):
    monkeypatch.delattr(scipy.optimize._slsqp_py, "_minimize_slsqp")
    with pytest.raises(RuntimeError, match="cannot patch SciPy"), replace_slsqp():
        pass
    assert "penalty_history" not in slsqp()


def test_the_rows_are_the_users_own():
    rows = [
        LinearConstraint(np.eye(4)[:3], [1, -9, 2], [9, -1, 2]),
        NonlinearConstraint(lambda x: [x[3], 2 * x[3]], -9, -4),
    ]
    model = {"fun": lambda x: x @ x, "x0": np.zeros(4), "constraints": rows}
    with replace_slsqp(), pytest.warns(OptimizeWarning, match="separate elements"):
        result = minimize(method="SLSQP", **model)
    assert_allclose(result.constraint_multipliers[0], [2, -2, 4], atol=1e-5)
    assert_allclose(result.constraint_multipliers[1], [-8, 0], atol=1e-5)
    assert "constraints[1][0]" in str(explain(result))


@pytest.mark.parametrize("x0", [[0, 0], [3, 0]])
def test_an_objects_keep_feasible_is_honoured(x0):
    def dome(x):
        return -math.sqrt(1 - x @ x) - x.sum()

    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
    with replace_slsqp():
        result = minimize(dome, x0, method="SLSQP", constraints=disc)
    assert result.success
    assert_allclose(result.x, [3**-0.5] * 2, atol=1e-5)
    assert disc.keep_feasible is True


@pytest.mark.parametrize(
    "rows",
    [
        LinearConstraint(np.eye(2), [-np.inf, 1], [1, 2], keep_feasible=[False, True]),
        NonlinearConstraint(lambda x: [x[0] + 1, x[1]], 1, 2, keep_feasible=[False, True]),
    ],
)
def test_keep_feasible_holds_for_the_flagged_rows_alone(rows):
    points = []

    def bowl(x):
        points.append(x.copy())
        return ((x - 5) ** 2).sum()

    with replace_slsqp():
        result = minimize(bowl, [4, 1.5], method="SLSQP", constraints=rows)
    assert_allclose(result.x, [1, 2], atol=1e-5)
    assert_allclose(points[0], [4, 1.5])
    assert all(1 <= point[1] <= 2 for point in points)


def test_too_many_keep_feasible_flags_are_named():
    rows = NonlinearConstraint(lambda x: x, [0, 0], 1, keep_feasible=[True] * 3)
    with replace_slsqp(), pytest.raises(ValueError, match="keep_feasible has 3 entries"):
        slsqp(constraints=rows)
