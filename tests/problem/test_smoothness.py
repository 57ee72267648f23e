"""One measurement names the kind of every function."""

import numpy as np
import pytest

from hanmethod._problem.smoothness import NEARBY, Kind
from hanmethod._verify.smoothness import measure_smoothness

from ..models import Spy, ineq, posed

X = np.array([0.7, 1.3, -2.1])


def bowl(x):
    return 1 + np.sum(np.cosh(x - X))


def jitter(size):
    rng = np.random.default_rng(0)
    return lambda x: bowl(x) + size * rng.normal()


KINDS = {
    "smooth": (lambda: bowl, Kind.SMOOTH),
    "stiff": (lambda: lambda x: 1 + 1e9 * np.sum((x - X) ** 2), Kind.SMOOTH),
    "slight kink": (lambda: lambda x: 1e4 * bowl(x) + abs(x - X).sum(), Kind.KINK),
    "jitter": (lambda: jitter(1e-6), Kind.NOISY),
    "sawtooth": (lambda: lambda x: bowl(x) + 1e-6 * (3e3 * x @ [1, 2, 5] % 1), Kind.NOISY),
    "jump": (lambda: lambda x: bowl(x) + (x[0] > X[0]), Kind.JUMP),
    "constant": (lambda: lambda x: 4.0, Kind.CONSTANT),
}


def measured(fun, **model):
    problem, point = posed(fun, X, **model)
    with np.errstate(all="ignore"):
        return measure_smoothness(problem, point, NEARBY)


@pytest.mark.parametrize("name", KINDS)
def test_the_objective_and_a_constraint_are_named_apart(name):
    build, kind = KINDS[name]
    assert list(measured(build(), constraints=ineq(bowl)).kinds) == [kind, Kind.SMOOTH]
    if kind is not Kind.CONSTANT:
        assert list(measured(bowl, constraints=ineq(build())).kinds) == [Kind.SMOOTH, kind]


@pytest.mark.parametrize("size", [1e-8, 1e-6, 1e-4])
def test_the_noise_is_bounded(size):
    found = measured(jitter(size))
    assert size < found.noise[0] < 20 * size


@pytest.mark.parametrize(
    "limits",
    [
        {"bounds": [(each, None) for each in X]},
        {"constraints": ineq(lambda x: x - X, keep_feasible=True)},
    ],
)
def test_it_keeps_to_one_side_in_a_corner(limits):
    fun = Spy(jitter(1e-6))
    assert measured(fun, **limits).kinds[0] == Kind.NOISY
    assert np.all(np.array(fun.points) >= X)


def test_noise_is_expected_everywhere_and_rounding_only_nearby():
    found = measured(jitter(1e-6), constraints=ineq(bowl))
    assert np.all(found.noise_at(X + 0.01) > 0)
    assert list(found.noise_at(X + 1)) == [found.noise[0], 0]


@pytest.mark.parametrize("inside", [0, 1e-8])
@pytest.mark.parametrize("weight", [0, 2])
def test_a_kink_is_seen_from_the_edge_of_a_keep_feasible_constraint(weight, inside):
    def fun(x):
        assert x @ x <= X @ X + inside
        return bowl(x) + weight * abs(x[0] - X[0])

    ball = ineq(lambda x: X @ X + inside - x @ x, keep_feasible=True)
    found = measure_smoothness(*posed(fun, X, constraints=ball), NEARBY)
    assert found.kinds[0] == (Kind.KINK if weight else Kind.SMOOTH)
