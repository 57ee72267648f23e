"""Models that give NaN, raise, are interrupted or are too large, and the order of their calls."""

import gc
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, rosen

from hanmethod import Status, minimize, sensitivity


def failing_after(calls, fun):
    count = itertools.count()
    return lambda x: fun(x) if next(count) < calls else np.nan


def disc(fun=lambda x: 1 - x @ x, kept=True):
    return {"type": "ineq", "fun": fun, "jac": lambda x: -2 * x, "keep_feasible": kept}


@pytest.mark.parametrize("path", ["auto", "sparse"])
@pytest.mark.parametrize("kept", [False, True])
def test_a_model_that_turns_to_nan_is_never_infeasible(path, kept):
    for calls in range(1, 25):
        for fun, row in [
            (np.sum, failing_after(calls, lambda x: 1 - x @ x)),
            (failing_after(calls, np.sum), lambda x: 1 - x @ x),
        ]:
            rows = disc(row, kept)
            result = minimize(fun, [3, 1], constraints=rows, options={"subproblem": path})
            assert result.status in (Status.SUCCESS, Status.NO_PROGRESS, Status.NOT_FINITE)


@pytest.mark.parametrize("kept", [False, True])
def test_an_interruption_at_any_call_carries_a_result(kept):
    total = minimize(np.sum, [3, 1], constraints=disc(kept=kept)).nfev
    for calls in range(total):
        count = itertools.count()

        def fun(x, count=count, calls=calls):
            if next(count) == calls:
                raise KeyboardInterrupt
            return x.sum()

        with pytest.raises(KeyboardInterrupt) as caught:
            minimize(fun, [3, 1], constraints=disc(kept=kept))
        assert (caught.value.result.status, caught.value.result.x.shape) == (Status.STOPPED, (2,))


class MeshError(Exception):
    def __init__(self, code, text):
        super().__init__(f"{code}: {text}")
        self.code = code


def fails_beside_zero(x):
    if x.any():
        raise MeshError(3, "bad mesh")
    return rosen(x)


def test_an_exception_in_a_worker_keeps_its_type_and_text():
    with pytest.raises(MeshError, match="3: bad mesh") as caught:
        minimize(fails_beside_zero, np.zeros(3), options={"workers": 2})
    assert caught.value.code == 3


def test_a_tall_sparse_matrix_is_never_made_dense():
    rows = np.arange(200_000)
    caps = LinearConstraint(sparse.csr_array((np.ones(len(rows)), (rows, rows % 400))), ub=2)
    with pytest.raises(ValueError, match="constraints has 200000 rows"):
        minimize(rosen, np.ones(400), constraints=caps, options={"subproblem": "primal"})


def test_the_objective_comes_first_where_a_pattern_is_sought():
    outputs = {}

    def simulate(x):
        outputs["defects"] = np.diff(x) - 0.01 * np.sin(x[:-1])
        return (x - 1) @ (x - 1)

    defects = {"type": "eq", "fun": lambda x: outputs["defects"]}
    result = minimize(simulate, np.zeros(100), constraints=defects)
    assert result.success and abs(outputs["defects"]).max() < 1e-8


def test_the_inequalities_of_a_mixed_constraint_come_last_in_multipliers():
    rows = [
        LinearConstraint(np.eye(3)[:2], [2, 3], [2, np.inf]),
        {"type": "ineq", "fun": lambda x: -x[2]},
    ]
    result = minimize(lambda x: (x - 1) @ (x - 1), np.zeros(3), constraints=rows)
    assert_allclose(result.multipliers, [2, 2, 4], atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_single_precision_gives_the_standard_errors_of_double(seed):
    t = np.linspace(0, 5, 60)
    y = 3 * np.exp(-1.3 * t) + 0.5 + 0.01 * np.random.default_rng(seed).normal(size=60)

    def errors(kind):
        def parts(p):
            (a, k, b), s = p.astype(kind), t.astype(kind)
            u = np.exp(-k * s)
            return a * u + b - y.astype(kind), np.array([u, -a * s * u, u * 0 + 1])

        model = {
            "fun": lambda p: parts(p)[0] @ parts(p)[0],
            "jac": lambda p: 2 * parts(p)[1] @ parts(p)[0],
        }
        return sensitivity(minimize(x0=[1, 2, 1], **model), **model).stderr

    assert_allclose(errors(np.float32), errors(np.float64), rtol=0.05)


def test_a_solve_leaves_no_reference_cycle():
    gc.collect()
    gc.disable()
    try:
        minimize(rosen, [-1, 2], constraints=disc(kept=False))
        assert gc.collect() < 20
    finally:
        gc.enable()
