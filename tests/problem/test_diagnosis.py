"""One measurement names the shape of every function."""

import numpy as np
import pytest

from hanmethod._problem.smoothness.examine import find_shapes
from hanmethod._problem.smoothness.findings import UNDIAGNOSED, Shape
from hanmethod._problem.smoothness.table import TOP

from ..models import Spy, ineq, posed

X = np.array([0.7, 1.3, -2.1])


def bowl(x):
    return 1 + np.sum(np.cosh(x - X))


def jitter(size):
    rng = np.random.default_rng(0)
    return lambda x: bowl(x) + size * rng.normal()


SHAPES = {
    "smooth": (lambda: bowl, Shape.SMOOTH),
    "stiff": (lambda: lambda x: 1 + 1e9 * np.sum((x - X) ** 2), Shape.SMOOTH),
    "slight kink": (lambda: lambda x: 1e4 * bowl(x) + abs(x - X).sum(), Shape.KINKED),
    "jitter": (lambda: jitter(1e-6), Shape.NOISY),
    "sawtooth": (lambda: lambda x: bowl(x) + 1e-6 * (3e3 * x @ [1, 2, 5] % 1), Shape.NOISY),
    "jump": (lambda: lambda x: bowl(x) + (x[0] > X[0]), Shape.JUMPING),
    "constant": (lambda: lambda x: 4.0, Shape.FLAT),
}


def diagnosis(fun, **model):
    problem, point = posed(fun, X, **model)
    with np.errstate(all="ignore"):
        found = find_shapes(problem, point, TOP)
    assert point.diagnosis is UNDIAGNOSED
    return found


@pytest.mark.parametrize("name", SHAPES)
def test_the_objective_and_a_row_are_named_apart(name):
    build, shape = SHAPES[name]
    assert list(diagnosis(build(), constraints=ineq(bowl)).shapes) == [shape, Shape.SMOOTH]
    if shape is not Shape.FLAT:
        assert list(diagnosis(bowl, constraints=ineq(build())).shapes) == [Shape.SMOOTH, shape]


@pytest.mark.parametrize("size", [1e-8, 1e-6, 1e-4])
def test_the_noise_is_bounded_and_the_steps_follow_it(size):
    found = diagnosis(jitter(size))
    assert size < found.noise[0] < 20 * size
    assert np.all((size**0.5 < found.steps) & (found.steps < 10 * size ** (1 / 3)))


@pytest.mark.parametrize(
    "limits",
    [
        {"bounds": [(each, None) for each in X]},
        {"constraints": ineq(lambda x: x - X, keep_feasible=True)},
    ],
)
def test_it_keeps_to_one_side_in_a_corner(limits):
    fun = Spy(jitter(1e-6))
    assert diagnosis(fun, **limits).shapes[0] == Shape.NOISY
    assert np.all(np.array(fun.points) >= X)


def test_what_holds_only_nearby_is_forgotten_further_away():
    found = diagnosis(jitter(1e-6))
    assert found.seen_from(X + 0.01) is found
    far = found.seen_from(X + 1)
    assert far.curvature is None
    assert far.noisy


@pytest.mark.parametrize("inside", [0, 1e-8])
@pytest.mark.parametrize("weight", [0, 2])
def test_a_kink_is_seen_from_the_edge_of_a_kept_row(weight, inside):
    def fun(x):
        assert x @ x <= X @ X + inside
        return bowl(x) + weight * abs(x[0] - X[0])

    ball = ineq(lambda x: X @ X + inside - x @ x, keep_feasible=True)
    found = find_shapes(*posed(fun, X, constraints=ball), TOP)
    assert found.shapes[0] == (Shape.KINKED if weight else Shape.SMOOTH)
