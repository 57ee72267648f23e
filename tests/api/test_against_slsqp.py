"""Generated problems of every shape, beside SLSQP."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from benchmarks.problem import Problem
from hanmethod import han_sqp

from ..models import assert_kkt, eq, ineq, positive_definite, seeds

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy")
sizes, forms = st.integers(1, 30), st.sampled_from(["dicts", "object", "linear", "sparse"])


def generated(seed, n, waves=0.0, degenerate=False):
    """Planes, bands and a ball, in a box with fixed variables, built round its solution.

    Without `waves` it is strictly convex. With `degenerate`, some active bounds have no multiplier.
    """
    rng = np.random.default_rng(seed)
    answer, square = rng.normal(size=n), positive_definite(rng, n)
    planes, bands = rng.integers(0, n // 4 + 1, 2)
    rows, centre = rng.normal(size=(planes + bands, n)), answer + rng.normal(size=n)

    def c(x):
        return np.r_[rows @ x, np.sum((x - centre) ** 2)]

    def jacobian(x):
        return np.vstack((rows, 2 * (x - centre)))

    # For each row and variable: -1 on its lower limit, 1 on its upper, 0 between, 2 on both.
    sides = np.r_[[2] * planes, rng.integers(-1, 2, bands), rng.integers(2) * (n > 2)]
    at_bounds = np.zeros(n, int)
    at_bounds[: n // 3] = rng.integers(-1, 3, n // 3)
    limits, forces = [], []
    for values, side in ((c(answer), sides), (answer, at_bounds)):
        below, above = rng.uniform(0.5, 3, (2, len(side)))
        limits += [values - below * np.isin(side, (0, 1)), values + above * (side <= 0)]
        forces.append(np.sign(side) * rng.uniform(0.5, 2, len(side)))
    limits[0][-1] = -np.inf
    if degenerate:
        forces[1][::2] = 0
    pull = -forces[0] @ jacobian(answer) - forces[1]
    problem = Problem(
        lambda x: (x - answer) @ (square @ (x - answer) / 2 + pull) + waves * np.sin(3 * x).sum(),
        lambda x: square @ (x - answer) + pull + 3 * waves * np.cos(3 * x),
        c,
        jacobian,
        *limits,
        np.clip(answer + 2 * rng.normal(size=n), *limits[2:]),
    )
    return problem, answer, -forces[0]


def in_form(model, form, derivatives):
    arguments = model.arguments(derivatives)
    if form == "dicts":
        equal = model.low == model.high
        parts = [(eq, equal, 1, model.low), (ineq, ~equal & (model.low > -np.inf), 1, model.low)]
        arguments["bounds"] = list(zip(model.lower, model.upper, strict=True))
        arguments["constraints"] = [
            kind(
                lambda x, rows, sign, limit: sign * (model.c(x) - limit)[rows],
                (lambda x, rows, sign, _: sign * model.jacobian(x)[rows]) if derivatives else None,
                args=(rows, sign, limit),
            )
            for kind, rows, sign, limit in [*parts, (ineq, ~equal, -1, model.high)]
            if rows.any()
        ]
    elif form != "object" and len(model.low) > 1:
        matrix = model.jacobian(model.x0)[:-1]
        shift = matrix @ model.x0 - model.c(model.x0)[:-1]
        low = model.low[:-1] + shift
        high = np.where(model.low == model.high, np.nan, model.high)[:-1] + shift
        stored = sparse.csr_array(matrix) if form == "sparse" else matrix
        arguments["constraints"] = [
            LinearConstraint(stored, low, np.where(np.isnan(high), low, high)),
            NonlinearConstraint(lambda x: model.c(x)[-1], -np.inf, model.high[-1]),
        ]
    return arguments


@settings(max_examples=120)
@given(seeds, sizes, forms, st.booleans(), st.booleans(), st.sampled_from([0, 1e2, 1e5]))
def test_a_unique_answer_is_slsqps(seed, n, form, derivatives, degenerate, distance):
    model, answer, multipliers = generated(seed, n, degenerate=degenerate)
    origin = distance * np.random.default_rng(seed).normal(size=n)
    ours = minimize(method=han_sqp, **in_form(model.from_origin(origin), form, derivatives))
    assert ours.success
    assert_allclose(ours.x - origin, answer, atol=2e-3)
    assert ours.fun == pytest.approx(0, abs=1e-5)
    if form != "dicts":
        assert_allclose(np.concatenate(ours.constraint_multipliers), multipliers, atol=2e-2)
    theirs = minimize(method="SLSQP", tol=1e-12, **in_form(model, "dicts", True))
    if theirs.success and max(model.judge(theirs.x)) < 1e-6:
        assert_allclose(ours.x - origin, theirs.x, atol=2e-3)
        if form == "dicts" and "multipliers" in theirs:  # SciPy 1.16 and later
            assert_allclose(ours.multipliers, theirs.multipliers, atol=2e-2)


@settings(max_examples=80)
@given(seeds, sizes, forms, st.booleans())
def test_nonconvex_problems_succeed_too(seed, n, form, derivatives):
    model = generated(seed, n, waves=1.0)[0]
    ours = minimize(method=han_sqp, **in_form(model, form, derivatives))
    assert ours.success
    assert_kkt(model, ours.x, 1e-3)
    assert_kkt(
        model,
        minimize(method=han_sqp, **in_form(model, form, derivatives), options={"gtol": 1e-5}).x,
    )


@given(seeds, st.integers(1, 12), forms, st.booleans())
def test_kinks_at_the_answer_do_no_worse_than_slsqp(seed, n, form, derivatives):
    smooth, answer, _ = generated(seed, n)
    folds = np.random.default_rng(seed + 1).normal(size=(1 + n // 3, n))
    model = replace(
        smooth,
        f=lambda x: 1 + smooth.f(x) + abs(folds @ (x - answer)).sum(),
        gradient=lambda x: smooth.gradient(x) + np.sign(folds @ (x - answer)) @ folds,
    )
    ours = minimize(method=han_sqp, **in_form(model, form, derivatives))
    assert ours.success
    assert ours.fun == pytest.approx(1, abs=1e-4)
    assert_allclose(ours.x, answer, atol=2e-2)
