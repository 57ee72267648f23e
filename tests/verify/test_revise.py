"""Each remedy has a model that needs it. Without one a run may fail, but a success is right."""

from dataclasses import fields

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog

from hanmethod import han_sqp
from hanmethod._solve.revise import ROWS
from hanmethod._solve.settings import Method, Remedy, Settings

from ..models import eq, ineq, posed

# Each model gives the arguments of han_sqp, and the least value of f.


def overtime():
    """Each row depends on its hours only once they pass 1, which they do not near the start."""
    k = 60
    return {
        "fun": lambda z: np.sum(z[:k] + (z[k:] - 3) ** 2),
        "x0": np.zeros(2 * k),
        "constraints": eq(lambda z: z[:k] - np.maximum(z[k:] - 1, 0) ** 2),
    }, 2 * k


def ridge():
    """The exact gradient leads along a ridge to a saddle."""
    return {
        "fun": lambda x: 1 + x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        "x0": [1, 0],
        "jac": lambda x: [2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)],
    }, 1


def narrow_valley():
    """Forward differences along the variables see the walls, and not the slope of the floor."""
    return {"fun": lambda x: 1 + 1e8 * (x[0] - x[1]) ** 2 + (x.sum() - 2) ** 2, "x0": [3, 3]}, 1


def minimax_line():
    """The line that is nearest to a parabola is off by an eighth."""
    t = np.linspace(0, 1, 9)
    return {"fun": lambda p: abs(p[0] + p[1] * t - t**2).max(), "x0": [0, 0]}, 1 / 8


def six_decimals():
    """The usual difference step changes none of them."""
    return {"fun": lambda x: round(1 + (x - 2) @ (x - 2), 6), "x0": [0.5, 5]}, 1


def huge_disc():
    """Its edge is so far away that x seems to diverge."""
    disc = ineq(lambda x: 2e40 - x @ x)
    return {"fun": lambda x: -x.sum(), "x0": [1, 1], "constraints": disc}, -2e20


def shipping(loads=1e3):
    """A transport problem on the sparse path, which starts with nothing shipped."""
    rng, k = np.random.default_rng(0), 12
    sums = np.vstack([np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k))])
    costs, totals = rng.uniform(1, 9, k * k), sums @ rng.lognormal(size=k * k)
    return {
        "fun": costs.dot,
        "x0": np.zeros(k * k),
        "jac": lambda x: costs,
        "hess": lambda x: sparse.csr_array((k * k, k * k)),
        "bounds": [(0, None)],
        "constraints": LinearConstraint(sparse.csr_array(sums), loads * totals, loads * totals),
        "subproblem": "sparse",
        "maxiter": 100,
    }, loads * linprog(costs, A_eq=sums, b_eq=totals).fun


def centre_of_a_circle():
    """The start violates the constraint, whose gradient is zero there."""
    return {
        "fun": lambda x: x[0] ** 2 + 2 * x[1] ** 2,
        "x0": [0, 0],
        "jac": lambda x: x * [2, 4],
        "constraints": eq(lambda x: x @ x - 1, lambda x: 2 * x),
    }, 1


def entropy_in_wrong_scales():
    return {
        "fun": lambda x: x @ np.log(x),
        "x0": [0.7, 0.2, 0.1],
        "bounds": [(1e-12, None)],
        "constraints": eq(lambda x: x.sum() - 1),
        "x_scale": 1e8,
    }, -np.log(3)


MODELS = {
    Remedy.PATTERN: overtime,
    Remedy.LOWER_POINT: ridge,
    Remedy.MEASURED_HESSIAN: narrow_valley,
    Remedy.KINK: minimax_line,
    Remedy.DIFFERENCES: six_decimals,
    Remedy.FALSE_ALARM: huge_disc,
    Remedy.LARGER_SCALES: shipping,
    Remedy.RESTORATION: centre_of_a_circle,
    Remedy.RESTART: entropy_in_wrong_scales,
}

each_remedy = pytest.mark.parametrize("remedy", MODELS, ids=str)


def assert_right_or_no_success(arguments, least):
    result = han_sqp(**arguments)
    assert not result.success or result.fun == pytest.approx(least, rel=1e-4)


def test_each_remedy_has_a_row_and_a_model():
    assert set(Remedy) == set(ROWS) == set(MODELS)


@each_remedy
def test_its_model_is_solved(remedy):
    arguments, least = MODELS[remedy]()
    result = han_sqp(**arguments)
    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize(
    "remedy", [each for each in MODELS if each is not Remedy.LARGER_SCALES], ids=str
)
def test_its_model_is_not_solved_without_it(remedy, monkeypatch):
    monkeypatch.setitem(ROWS, remedy, lambda *_: None)
    arguments, _ = MODELS[remedy]()
    assert not han_sqp(**arguments).success


def test_shipping_takes_twice_the_calls_without_larger_scales(monkeypatch):
    """Whether it is still solved depends on the rounding of the data."""
    arguments, _ = shipping()
    calls = han_sqp(**arguments).nfev
    monkeypatch.setitem(ROWS, Remedy.LARGER_SCALES, lambda *_: None)
    assert han_sqp(**arguments).nfev > 2 * calls


@each_remedy
def test_no_model_gives_a_false_success_without_it(remedy, monkeypatch):
    monkeypatch.setitem(ROWS, remedy, lambda *_: None)
    for model in MODELS.values():
        assert_right_or_no_success(*model())


@pytest.mark.parametrize("loads", [1e6, 1e9])
@pytest.mark.parametrize("remedied", [True, False])
def test_scales_that_stay_too_small_give_no_false_success(loads, remedied, monkeypatch):
    if not remedied:
        monkeypatch.setitem(ROWS, Remedy.LARGER_SCALES, lambda *_: None)
    assert_right_or_no_success(*shipping(loads))


def test_the_problem_and_the_settings_cannot_be_assigned_to():
    problem, start = posed(lambda x: x @ x, [1.0, 2.0])
    settings = Settings(problem, Method.SQP, start)
    for owner, names in (
        (problem, [field.name for field in fields(problem)]),
        (settings, Settings._fields),
    ):
        for name in (*names, "something_new"):
            with pytest.raises(AttributeError):
                setattr(owner, name, None)
