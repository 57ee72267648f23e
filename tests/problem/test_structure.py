"""Structure that the user has not declared."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.trajectories import gas_line, oscillator, tanks
from hanmethod import Status, han_sqp
from hanmethod._api import path
from hanmethod._problem.evaluation import budget

from ..models import Spy, eq


def trajectory(build, n):
    fun, x0, bounds, rows = build(n)
    return {"fun": fun, "x0": x0, "bounds": bounds, "constraints": eq(Spy(rows))}


@pytest.mark.parametrize("build", [oscillator, tanks, gas_line])
def test_both_paths_give_the_same_result(build, capsys):
    model = trajectory(build, 255)
    found = han_sqp(**model, disp=True, iprint=2)
    assert "sparse path is taken, as the Jacobian is mostly zeros" in capsys.readouterr().out
    points = np.array(model["constraints"]["fun"].points)
    assert len(points) < 255 * found.njev / 3
    lower, upper = np.array(model["bounds"], float).T
    assert not np.any((points < lower) | (points > upper))

    dense = han_sqp(**model, subproblem="primal")
    assert found.success and dense.success
    assert found.keys() == dense.keys()
    assert found.fun == pytest.approx(dense.fun, rel=1e-5)
    assert_allclose(found.multipliers, dense.multipliers, atol=0.02 * abs(dense.multipliers).max())


def test_warm_starts_cross_between_the_paths():
    model = trajectory(oscillator, 120)
    result = han_sqp(**model, subproblem="primal")
    for other in ("sparse", "primal"):
        again = han_sqp(**model | {"x0": result.x}, subproblem=other, warm_start=result)
        assert again.success
        assert again.fun == pytest.approx(result.fun, rel=1e-5)
        result = again


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [("find_spec", lambda name: None, "is not installed"), ("_MOST_CALLS", 0, "too many calls")],
)
def test_the_dense_path_serves_without_the_extra_or_for_many_colours(
    name, value, words, monkeypatch, capsys
):
    monkeypatch.setattr(path, name, value)
    assert han_sqp(**trajectory(gas_line, 255), disp=True, iprint=2).success
    printed = capsys.readouterr().out
    assert "dense path" in printed and words in printed


@pytest.mark.parametrize("n", [120, 260])
@pytest.mark.parametrize(
    "coupling",
    [lambda u: np.maximum(u - 1, 0) ** 2, lambda u: np.where(u > 1, (u - 1) ** 3, 0)],
    ids=["max", "branch"],
)
def test_an_entry_that_was_zero_where_it_was_probed_is_found(coupling, n):
    k = n // 2

    def solve(k):
        rows = eq(lambda z: z[:k] - coupling(z[k:]))
        return han_sqp(
            lambda z: np.sum(z[:k] + (z[k:] - 3) ** 2), np.zeros(2 * k), constraints=rows
        )

    result = solve(k)
    assert result.success
    assert result.fun == pytest.approx(k * solve(1).fun, rel=1e-5)


def test_a_dense_jacobian_is_left_alone():
    rows = np.random.default_rng(0).normal(size=(40, 110))
    result = han_sqp(lambda x: x @ x, np.ones(110), constraints=eq(lambda x: rows @ x - 1))
    assert_allclose(result.x, np.linalg.lstsq(rows, np.ones(40), rcond=None)[0], atol=1e-4)


@pytest.mark.parametrize("ticks", [50, 400, 2000])
def test_maxtime_ends_a_probe_as_it_does_a_search(ticks, monkeypatch):
    monkeypatch.setattr(budget, "monotonic", itertools.count().__next__)
    model = trajectory(oscillator, 300)
    assert han_sqp(**model, maxtime=ticks).status == Status.TIME_LIMIT
    assert len(model["constraints"]["fun"].points) <= ticks + 1


@pytest.mark.parametrize("k", [120, 150])
def test_a_singular_control_with_no_derivatives_ends_once_f_is_final(k):
    """Goddard's rocket, whose highest reach is 1.01283 (Dolan, Moré and Munson, 2004)."""

    def dynamics(z):
        (height, speed, mass, thrust), step = z[:-1].reshape(4, k), z[-1] / (k - 1)
        drag = 310 * speed**2 * np.exp(500 * (1 - height))
        rates = np.array([speed, (thrust - drag) / mass - 1 / height**2, -2 * thrust])
        moves = np.diff([height, speed, mass]) - step * (rates[:, 1:] + rates[:, :-1]) / 2
        return np.r_[moves.ravel(), height[0] - 1, speed[0], mass[0] - 1, mass[-1] - 0.6]

    t = np.linspace(0, 1, k)
    x0 = np.r_[1.01 + 0 * t, t * (1 - t), 1 - 0.4 * t, 1.75 + 0 * t, 1]
    bounds = np.repeat([(1, 9), (0, 9), (0.6, 1), (0, 3.5), (0, 9)], [k] * 4 + [1], axis=0)
    result = han_sqp(
        lambda z: -z[k - 1], x0, bounds=bounds, constraints=eq(dynamics), subproblem="sparse"
    )
    assert result.success
    assert result.fun == pytest.approx(-1.01283, abs=1e-5)
    assert result.nit < 100
