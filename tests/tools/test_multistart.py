import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hanmethod import Status, multistart

from ..models import ineq

BOX = [(-2, 2)] * 2


def wells(x):
    return np.sum((x**2 - 1) ** 2) + x @ [0.1, 0.2]


def test_distinct_solutions_are_ranked(capsys):
    result = multistart(wells, BOX, starts=24, progress=True)
    signs = [np.sign(solution.x).tolist() for solution in result.solutions]
    assert signs == [[-1, -1], [1, -1], [-1, 1], [1, 1]]
    assert sum(solution.hits for solution in result.solutions) == 24
    assert result.fun == result.solutions[0].fun
    assert "24/24" in capsys.readouterr().err


def test_the_seed_alone_decides_the_result():
    serial, spread, other = (
        multistart(wells, BOX, starts=6, seed=seed, workers=workers)
        for seed, workers in ((1, None), (1, 2), (2, None))
    )
    assert_array_equal([s.x for s in serial.solutions], [s.x for s in spread.solutions])
    assert not np.array_equal(serial.x0, other.x0)


@pytest.mark.parametrize("workers", [None, 2])
def test_a_start_that_raises_does_not_lose_the_rest(workers):
    def fragile(x):
        if x[0] > 1.5:
            raise RuntimeError("diverged")
        return wells(x)

    result = multistart(fragile, BOX, workers=workers)
    assert_allclose(result.x, -1, atol=0.03)
    assert {failure.message for failure in result.failures} == {"RuntimeError: diverged"}


def test_a_model_that_always_raises_is_not_hidden():
    with pytest.raises(ZeroDivisionError):
        multistart(lambda x: 1 / 0, BOX)


def test_with_no_solution_the_least_violation_comes_back():
    result = multistart(wells, BOX, starts=3, constraints=ineq(lambda x: x[0] - 3))
    assert (result.status, result.maxcv, result.solutions) == (Status.INFEASIBLE, 1, [])


@pytest.mark.parametrize(
    "bad", [{"bounds": [(0, None)]}, {"bounds": None}, {"starts": 0}, {"workers": -2}]
)
def test_bad_input_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        multistart(wells, **{"bounds": BOX} | bad)


def test_constraints_may_come_from_a_generator():
    floors = (ineq(lambda x, i=i: x[i] - 0.5) for i in range(2))
    result = multistart(np.sum, [(0, 1)] * 2, constraints=floors, starts=3)
    assert_allclose([solution.x for solution in result.solutions], [[0.5, 0.5]], atol=1e-6)


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_solutions_are_counted_alike_in_any_units(unit):
    result = multistart(lambda x: -np.cos(x[0] / unit), [(-8 * unit, 8 * unit)])
    assert sorted(round(each.x[0] / unit) for each in result.solutions) == [-6, 0, 6]


def test_ctrl_c_keeps_the_finished_starts():
    def some(task, points):
        yield from map(task, points[:3])
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        multistart(lambda x: (x[0] - 1) ** 2, [(-3, 3)], workers=some)
    assert caught.value.result.hits == 3
