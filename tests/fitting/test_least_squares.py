"""least_squares beside SciPy's, and where SciPy's cannot go."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from hanmethod import explain, least_squares, plot

T = np.linspace(0, 4, 40)
Y = 2.5 * np.exp(-1.3 * T) + 0.5 + 0.05 * np.random.default_rng(0).normal(size=40)
Y[[5, 20]] += 1


def decay(p):
    return p[0] * np.exp(-p[1] * T) + p[2] - Y


def decay_jacobian(p):
    return np.c_[np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones(40)]


def broyden(x):
    return (3 - x) * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0]


def band(n):
    return sparse.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(n, n))


def quartic_root(z):
    return 4 * (1 + z) ** 0.25 - 4, (1 + z) ** -0.75, -0.75 * (1 + z) ** -1.75


@pytest.mark.parametrize("jac", ["2-point", "3-point", "cs", decay_jacobian])
@pytest.mark.parametrize("loss", ["linear", "huber", "soft_l1", "cauchy", "arctan", quartic_root])
def test_it_agrees_with_scipy(loss, jac):
    ours = least_squares(decay, [2, 1, 1], jac, loss=loss, f_scale=0.2)
    theirs = (
        scipy.optimize.least_squares(
            decay, ours.x + 0.01, loss=lambda z: np.array(loss(z)), f_scale=0.2
        )
        if callable(loss)
        else scipy.optimize.least_squares(decay, ours.x + 0.01, loss=loss, f_scale=0.2)
    )
    assert ours.success and ours.status > 0
    assert_allclose(ours.cost, theirs.cost, rtol=1e-7)
    assert_allclose(ours.x, theirs.x, rtol=1e-3)
    assert_allclose(ours.fun, decay(ours.x))


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("size", [1e-6, 1.0, 1e6])
def test_the_answer_is_the_same_in_any_units(unit, size):
    result = least_squares(lambda p: unit * decay(p / size), size * np.ones(3))
    assert result.success
    assert_allclose(result.x / size, least_squares(decay, np.ones(3)).x, rtol=1e-4)


def test_a_constraint_has_its_multiplier_and_the_tools_take_the_result():
    circle = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    result = least_squares(lambda x: x - [3, 4], [0, 0], constraints=circle)
    assert_allclose(result.x, [0.6, 0.8], atol=1e-4)
    assert_allclose(result.multipliers, [2], rtol=1e-3)
    assert len(result.penalty_history) == len(result.history) == result.nit + 1
    assert "the cost is 8" in str(explain(result))
    assert plot(result)[0].lines


def test_each_ending_has_its_status():
    def stop(intermediate_result):
        assert_allclose(intermediate_result.cost, np.sum(intermediate_result.fun**2) / 2)
        raise StopIteration

    conflict = LinearConstraint([[1, 0, 0], [1, 0, 0]], [2, -np.inf], [np.inf, 1])
    results = [
        least_squares(decay, np.ones(3), max_nfev=2),
        least_squares(decay, np.ones(3), callback=stop),
        least_squares(lambda p: np.exp(-((T - p[0]) ** 2)) - Y, [1e6]),  # a flat start
        least_squares(decay, np.ones(3), constraints=conflict),
    ]
    assert [(each.status, each.success) for each in results] == [(0, 0), (-2, 0), (-3, 0), (-4, 0)]
    assert all(f"status {each.status}" in str(explain(each)) for each in results)
    assert results[0].nfev <= 2


def test_a_saddle_at_the_start_is_left():
    result = least_squares(lambda p: p[0] * p[1] * T - 2 * T, [0, 0])
    assert result.success and result.x.prod() == pytest.approx(2)


def test_large_residuals_converge():
    t = np.arange(1, 21) / 5  # Brown and Dennis's function

    def fun(x):
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    result = least_squares(fun, [25, 5, -5, -1])
    assert result.success and 2 * result.cost == pytest.approx(85822.2, rel=1e-6)


def test_noisy_residuals_still_give_the_fit():
    result = least_squares(lambda p: decay(p).round(6), np.ones(3))
    assert_allclose(result.x, least_squares(decay, np.ones(3)).x, rtol=1e-2)


@pytest.mark.parametrize("upper", [np.inf, -1.0 + 1e-2])
def test_a_sparse_jacobian_stays_sparse(upper):
    given = {"x0": -np.ones(6000), "jac_sparsity": band(6000), "bounds": (-np.inf, upper)}
    result = least_squares(broyden, **given)
    assert result.success and sparse.issparse(result.jac)
    assert result.optimality < 1e-3
    assert result.cost <= scipy.optimize.least_squares(broyden, **given).cost * (1 + 1e-6) + 1e-15


@pytest.mark.parametrize("n", [50, 1500])
def test_a_sparse_fit_with_a_constraint(n):
    first = LinearConstraint(sparse.eye_array(1, n), -0.5, -0.5)
    result = least_squares(broyden, -np.ones(n), jac_sparsity=band(n), constraints=first)
    assert result.success and result.x[0] == pytest.approx(-0.5)
    free = scipy.optimize.least_squares(lambda x: broyden(np.r_[-0.5, x]), -np.ones(49))
    assert result.cost == pytest.approx(free.cost, rel=1e-4)


@pytest.mark.parametrize("start", [[0.1, 0.1], [3.0, 0.0]])
@pytest.mark.parametrize("workers", [None, 2])
def test_keep_feasible_holds_for_the_differences_too(start, workers):
    def fun(x):
        assert x @ x <= 1
        return x - [3, 4]

    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
    result = least_squares(fun, start, constraints=disc, workers=workers)
    assert result.success
    assert_allclose(result.x, [0.6, 0.8], atol=1e-4)


@pytest.mark.parametrize(
    "bad",
    [
        {"x0": [[1, 1, 1]]},
        {"bounds": (2, 3)},
        {"loss": "hinge"},
        {"f_scale": 0},
        {"jac": "4-point"},
        {"ftol": -1},
        {"max_nfev": 0},
        {"x_scale": -1},
        {"verbose": 3},
        {"jac_sparsity": np.ones((2, 2))},
        {"fun": lambda p: p * np.nan},
    ],
)
def test_bad_input_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        least_squares(**{"fun": decay, "x0": np.ones(3)} | bad)


def test_verbose(capsys):
    result = least_squares(decay, np.ones(3), verbose=2)
    assert len(capsys.readouterr().out.splitlines()) == result.nit + 3
