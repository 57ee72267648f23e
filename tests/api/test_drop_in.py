"""Beside SLSQP on generated problems, and with the arguments in each of SciPy's forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import hanmethod
from hanmethod import han_sqp

from ..models import HS71_F, Spy, assert_kkt, eq, hs71_arguments, in_balls, ineq, seeds


def in_form(model, form):
    """Row 0 of the model is a plane, and the others are balls."""
    plane = model.jacobian(model.x0)[:1]

    def room(x, high=model.high[1:]):
        return high - model.c(x)[1:]

    def slopes(x, high=None):
        return -model.jacobian(x)[1:]

    rows = {
        "dicts": [eq(plane.dot, lambda x: plane), ineq(room, slopes)],
        "bare dicts": ({"type": "EQ", "fun": plane[0].dot}, {"type": "Ineq", "fun": room}),
        "args": [eq(plane.dot), ineq(room, slopes, args=[model.high[1:]])],
        "linear": [LinearConstraint(plane, 0, 0), ineq(room, slopes)],
        "sparse": [LinearConstraint(sparse.csr_array(plane), 0, 0), ineq(room)],
        "one object": model.arguments()["constraints"],
        "3-point": NonlinearConstraint(model.c, model.low, model.high, "3-point"),
        "cs": [NonlinearConstraint(model.c, model.low, model.high, "cs")],
    }
    return model.arguments() | {"constraints": rows[form]}


FORMS = ["dicts", "bare dicts", "args", "linear", "sparse", "one object", "3-point", "cs"]


@pytest.mark.parametrize("form", FORMS)
@given(seeds)
def test_convex_problems_get_slsqps_answer(form, seed):
    model = in_balls(seed, equalities=1, bounded=True)
    ours = minimize(method=han_sqp, **in_form(model, form))
    theirs = minimize(method="SLSQP", tol=1e-12, **in_form(model, "dicts"))
    assert ours.success
    assert_kkt(model, ours.x)
    if max(model.judge(theirs.x)) < 1e-6:
        assert_allclose(ours.x, theirs.x, atol=1e-4)
        assert ours.fun == pytest.approx(theirs.fun, abs=1e-6)
        if theirs.success and "multipliers" in theirs:  # SciPy 1.16 and later
            assert_allclose(ours.multipliers, theirs.multipliers, rtol=1e-3, atol=1e-3)


@given(seeds, st.sampled_from(FORMS))
def test_nonconvex_problems_end_at_kkt_points(seed, form):
    model = in_balls(seed, equalities=1, waves=1.5, bounded=True)
    result = minimize(method=han_sqp, **in_form(model, form))
    assert result.success
    assert_kkt(model, result.x, 1e-3)


def test_multipliers_have_slsqps_order_and_satisfy_the_documented_equation():
    target = np.array([5.0, -5, 5, 5, -5])
    rows = [ineq(lambda x: 1 - x[0]), LinearConstraint(np.eye(5)[1:4], [-2, -9, 4], [9, 3, 4])]
    result = han_sqp(
        lambda x: np.sum((x - target) ** 2), np.zeros(5), bounds=[(-4.5, 9)], constraints=rows
    )
    assert_allclose(result.multipliers, [-2, 8, 6, 0, 0, 4], atol=1e-5)
    assert_allclose(np.concatenate(result.constraint_multipliers), [8, 6, -4, -2], atol=1e-5)
    assert_allclose(result.bound_multipliers, [0, 0, 0, 0, 1], atol=1e-5)
    assert_allclose(result.jac, [-8, 6, -4, -2, 1], atol=1e-5)


def read_only(values):
    values = np.array(values)
    values.flags.writeable = False
    return values


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        read_only,
        lambda values: pd.Series(values, index=list("dcba")[: len(values)]),
        lambda values: np.array([values]),
        lambda values: np.array([values]).T,
        lambda values: np.repeat(values, 2)[::2],
    ],
)
def test_containers_and_shapes_give_the_same_bits(wrap):
    def solve(wrap):
        clean = hs71_arguments()
        rows = [eq(lambda x: wrap([x @ x - 40]), lambda x: wrap(2 * x))]
        return han_sqp(
            lambda x: wrap([clean["fun"](x)]),
            wrap(clean["x0"]),
            jac=lambda x: wrap(clean["jac"](x)),
            bounds=Bounds(wrap([1.0] * 4), wrap([5.0] * 4)),
            constraints=rows,
        )

    assert_array_equal(solve(wrap).x, solve(np.array).x)


@pytest.mark.parametrize("dtype", [int, np.float32])
def test_other_number_types_in_x0(dtype):
    result = minimize(method=han_sqp, **hs71_arguments(x0=np.array([1, 5, 5, 1], dtype)))
    assert_array_equal(result.x, han_sqp(**hs71_arguments()).x)


@pytest.mark.parametrize(
    ("bounds", "answer"),
    [
        (Bounds(0, 1), [1, 0]),
        ([(None, 1), (-1, None)], [1, -1]),
        (np.array([[-np.inf, 1e20], [-2, 0]]), [3, -2]),
        (pd.DataFrame({"low": [0, 0], "high": [2, 2]}), [2, 0]),
        ([(7, 7), (None, None)], [7, -3]),
        ([(7, 7), (8, 8)], [7, 8]),
    ],
)
def test_forms_of_bounds(bounds, answer):
    result = minimize(lambda x: np.sum((x - [3, -3]) ** 2), [9, 9], method=han_sqp, bounds=bounds)
    assert result.success
    assert_allclose(result.x, answer, atol=1e-6)


@pytest.mark.parametrize("solve", [minimize, hanmethod.minimize])
def test_args_and_a_paired_gradient_with_true_counts(solve):
    spy = Spy(lambda x, a: (np.cosh(x - a).sum(), np.sinh(x - a)))
    result = solve(spy, [0, 1], args=2.0, jac=True, method=han_sqp, tol=1e-10)
    assert_allclose(result.x, 2, atol=1e-6)
    assert result.nfev == len(spy.points)


@pytest.mark.parametrize(("scheme", "error"), [("2-point", 1e-6), ("3-point", 1e-9), ("cs", 1e-14)])
def test_our_minimize_keeps_the_scheme(scheme, error):
    result = hanmethod.minimize(lambda x: np.exp(x[0]), [2], jac=scheme, bounds=[(1, 3)])
    assert result.jac == pytest.approx(np.e, abs=error)


def test_our_minimize_passes_other_methods_on():
    assert "final_simplex" in hanmethod.minimize(lambda x: x @ x, [1], method="Nelder-Mead")


def test_both_callbacks_and_stop_iteration():
    points, results = [], []

    def stop_at_two(intermediate_result):
        results.append(intermediate_result)
        if len(results) == 2:
            raise StopIteration

    whole = minimize(method=han_sqp, callback=points.append, **hs71_arguments())
    stopped = minimize(method=han_sqp, callback=stop_at_two, **hs71_arguments())
    assert len(points) == whole.nit
    assert whole.fun == pytest.approx(HS71_F)
    assert (stopped.status, stopped.success, stopped.nit) == (99, False, 2)
    assert_array_equal(results[1].x, points[1])


@pytest.mark.parametrize(
    ("options", "lines"),
    [({}, 0), ({"iprint": 2}, 0), ({"disp": True}, 5), ({"disp": True, "iprint": 2}, 12)],
)
def test_printing(capsys, options, lines):
    han_sqp(**hs71_arguments(), **options)
    printed = capsys.readouterr().out
    assert len(printed.splitlines()) == lines
    assert ("Optimization terminated successfully    (Exit mode 0)" in printed) == bool(lines)


def test_the_progress_bar_counts_iterations(capsys):
    result = han_sqp(**hs71_arguments(), progress=True)
    assert f"Iterations: {result.nit}it" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("form", "answer"),
    [
        ({"bounds": [(np.nan, 1), (np.nan, np.nan)]}, [1, -3]),
        ({"bounds": Bounds([np.nan, 0], np.nan)}, [3, 0]),
        ({"bounds": pd.Series([(0, 1), (0, 1)], index=["a", "b"])}, [1, 0]),
        ({"options": {"eps": 0}}, [3, -3]),
        ({"options": {"eps": [1e-7, 0], "maxiter": "50", "iprint": 0.5, "disp": ""}}, [3, -3]),
        ({"jac": "3-point", "options": {"finite_diff_rel_step": [0, 1e-6]}}, [3, -3]),
        ({"constraints": ineq(lambda x: x.sum() - 2, lambda x: 1)}, [4, -2]),
        ({"constraints": ineq(lambda x: x.sum() - [2, 1], lambda x: [[1], [1]])}, [4, -2]),
        ({"constraints": ineq(lambda x: pd.Series(x), lambda x: pd.DataFrame(np.eye(2)))}, [3, 0]),
    ],
)
@pytest.mark.parametrize("method", ["SLSQP", han_sqp])
def test_odd_forms_that_slsqp_takes(method, form, answer):
    model = {"fun": lambda x: np.sum((x - [3, -3]) ** 2), "x0": [0.5, 0.5]} | form
    if method == "SLSQP" and "multipliers" not in minimize(
        np.sum, [0], bounds=[(0, 1)], method=method
    ):
        pytest.skip("SciPy before 1.16 takes fewer forms")
    assert_allclose(minimize(method=method, **model).x, answer, atol=1e-3)


@pytest.mark.filterwarnings("ignore:Casting complex")
def test_a_complex_value_with_no_imaginary_part_is_real():
    # SLSQP takes it too, until SciPy 1.18.
    result = han_sqp(lambda x: np.sum((x - [3, -3]) ** 2) + 0j, [0.5, 0.5])
    assert_allclose(result.x, [3, -3], atol=1e-3)


def test_a_complex_value_counts_as_undefined():
    result = han_sqp(lambda x: x[0] - float(x[0] - 5) ** 0.5, [9])
    assert result.x == pytest.approx(5.25, abs=1e-4)


def test_a_result_has_slsqps_types_prints_briefly_and_pickles_plainly():
    ours, theirs = (
        minimize(method=m, **in_form(in_balls(0, 1), "dicts")) for m in (han_sqp, "SLSQP")
    )
    theirs.success = bool(theirs.success)  # as it is now: SciPy 1.13 gives a numpy.bool_
    assert all(isinstance(ours[key], type(value)) for key, value in theirs.items())
    assert len(repr(ours).splitlines()) < 22
    assert all(key in repr(ours) for key in ours)
    stored = pickle.dumps(ours)
    assert b"hanmethod" not in stored
    assert pickle.loads(stored).keys() == ours.keys()
