import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, OptimizeResult, rosen

from benchmarks.models import hs71
from hanmethod import han_sqp, sensitivity

from ..models import Spy, eq, ineq


def analyse(x0, **model):
    return sensitivity(han_sqp(x0=x0, **model), **model)


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize(
    ("data", "family"),
    [("spector", "Logit"), ("fair", "Logit"), ("randhie", "Poisson"), ("cpunish", "Poisson")],
)
def test_standard_errors_are_those_of_statsmodels(data, family, order):
    api = pytest.importorskip("statsmodels.api")
    table = getattr(api.datasets, data).load_pandas()
    seen = table.endog.to_numpy() > 0 if family == "Logit" else table.endog.to_numpy()
    model = getattr(api, family)(1.0 * seen, api.add_constant(table.exog.to_numpy(float)))
    with np.errstate(all="ignore"):
        report = analyse(
            np.zeros(model.exog.shape[1]),
            fun=lambda b: -model.loglike(b),
            jac=(lambda b: -model.score(b)) if order else None,
            hess=(lambda b: -model.hessian(b)) if order == 2 else None,
        )
    assert report.is_minimum
    assert_allclose(report.stderr, model.fit(disp=0, maxiter=200).bse, rtol=1e-3)


def test_longleys_ill_conditioned_regression():
    table = pytest.importorskip("statsmodels.api").datasets.longley.load_pandas()
    design, seen = np.c_[np.ones(16), table.exog], table.endog.to_numpy()
    solver = np.linalg.pinv(design / design.max(axis=0)) / design.max(axis=0)[:, None]
    report = analyse(solver @ seen, fun=lambda b: np.sum((design @ b - seen) ** 2) / 2)
    assert_allclose(report.stderr, np.linalg.norm(solver, axis=1), rtol=1e-2)


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-7, 0), (1e6, 0), (1, 1e5)])
def test_shares_that_sum_to_one_in_any_units(unit, origin):
    counts = np.array([10, 30, 60, 100.0])
    report = analyse(
        origin + np.full(4, unit / 4),
        fun=lambda x: -counts @ np.log((x - origin) / unit),
        bounds=[(origin + 1e-4 * unit, origin + unit)],
        constraints=eq(lambda x: np.sum(x - origin) - unit),
    )
    shares = counts / 200
    exact = (np.diag(shares) - np.outer(shares, shares)) / 200
    assert_allclose(report.covariance / unit**2, exact, rtol=1e-3)
    assert_allclose(report.constraint_moves[0], [shares], rtol=1e-3)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_moves_match_solving_again(order):
    def solve(rise=0, bound=0):
        model = hs71()
        model.low, model.high = model.low + rise, model.high + rise
        model.lower[0] += bound
        return han_sqp(**model.arguments(2), gtol=1e-10).x

    model = hs71().arguments(order)
    report = analyse(**model)
    rows = [(solve(rise) - solve(-rise)) / 2e-3 for rise in 1e-3 * np.eye(2)]
    assert_allclose(report.constraint_moves[0], rows, atol=1e-4)
    assert_allclose(report.bound_moves[0], (solve(0, 1e-3) - solve(0, -1e-3)) / 2e-3, atol=1e-4)
    assert not report.bound_moves[1:].any()
    assert report.stderr[0] == 0


@pytest.mark.parametrize("jac", [None, lambda x: 2 * (x[0] - x[1] ** 2) * np.array([1, -2 * x[1]])])
def test_a_parameter_is_a_fixed_variable_and_only_its_move_may_step_it(jac):
    spy = Spy(lambda x: 1 + (x[0] - x[1] ** 2) ** 2)
    report = analyse([0, 3], fun=spy, jac=jac, bounds=[(0, 20), (3, 3)])
    assert {x[1] for x in spy.points} == {3}
    assert_allclose(report.bound_moves, [[0, 0], [6, 1]], atol=1e-3)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("slope", [lambda p: p[0] + p[1], lambda p: p[0] * p[1]])
def test_a_redundant_parameter_leaves_the_others_their_errors(slope, noise):
    t = np.linspace(-1, 1, 21)
    seen = 3 * t + 2 + noise * np.cos(9 * t)
    report = analyse([1, 2, 0], fun=lambda p: np.sum((slope(p) * t + p[2] - seen) ** 2) / 2)
    assert not report.is_minimum
    assert report.undetermined.shape == (1, 3)
    assert_allclose(report.stderr, [np.nan, np.nan, 21**-0.5], rtol=1e-3)
    assert "undetermined" in str(report)


@pytest.mark.parametrize(
    ("model", "stderr", "word"),
    [
        ({"fun": lambda x: 1 + abs(x[0] - 1) + (x[1] - 2) ** 2}, [np.nan, np.nan], "kink"),
        ({"bounds": [(1, 5), (0, 5)]}, [np.nan, 1], "weakly"),
        ({"constraints": [eq(lambda x: x[0] - 3)] * 2}, [0, 1], "dependent"),
    ],
)
def test_what_cannot_be_trusted_is_nan_and_the_report_says_why(model, stderr, word):
    report = analyse([1, 0.5], **{"fun": lambda x: 1 + np.sum((x - [1, 2]) ** 2) / 2} | model)
    assert_allclose(report.stderr, stderr, rtol=1e-3)
    assert all(np.isnan(moves).all() for moves in report.constraint_moves)
    assert word in str(report)
    assert word in report._repr_html_()


@pytest.mark.parametrize("level", [1e-10, 1e-8, 1e-7])
def test_in_noise_a_figure_is_right_or_withheld(level):
    def fun(x):
        return 1 + np.sum((x - [1, 2]) ** 2) / 2 + level * np.sin(1e9 * x[0] + 7e9 * x[1] ** 2)

    report = analyse([0, 0], fun=fun)
    assert np.all(abs(report.stderr - 1) < 0.03) or "Noise" in str(report)
    assert not np.any(abs(report.stderr - 1) > 0.05)


def test_a_vertex_and_an_inactive_row():
    rows = LinearConstraint([[1, 2], [1, 0]], ub=[4, 9])
    report = analyse([0, 0], fun=lambda x: -x[1], bounds=[(0, 9)], constraints=rows)
    assert report.is_minimum
    assert_allclose(report.constraint_moves[0], [[0, 0.5], [0, 0]], atol=1e-8)
    assert_allclose(report.bound_moves, [[1, -0.5], [0, 0]], atol=1e-8)


def test_workers_give_the_same_bits():
    result = han_sqp(rosen, [0, 0])
    serial, spread = (sensitivity(result, rosen, workers=workers) for workers in (None, 2))
    assert_array_equal(spread.covariance, serial.covariance)


def test_a_result_that_does_not_fit_is_refused():
    capped = han_sqp(rosen, [0, 0], bounds=[(0, 0.5)])
    huge = OptimizeResult(capped, x=np.zeros(6000))
    for result, model, words in [
        (han_sqp(rosen, [0, 0], maxiter=2), {}, "must be a success"),
        (capped, {}, "does not belong"),
        (capped, {"bounds": [(0, 0.5)], "constraints": ineq(np.sum)}, "does not belong"),
        (capped, {"bounds": [(0, 0.5)], "fun": np.sum}, "does not belong"),
        (huge, {}, "dense limit"),
    ]:
        with pytest.raises(ValueError, match=words):
            sensitivity(result, **{"fun": rosen} | model)
