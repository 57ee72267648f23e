"""Programs with many equalities."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hanmethod import han_sqp
from hanmethod._qp import dense, nearest
from hanmethod._qp.dense import DenseSolver
from hanmethod._qp.program import Diagonal, Program

from ..models import eq

N, TIED = 90, 50


def program(seed, repeated=0):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(TIED + 10, N))
    rows[:repeated] = rng.normal(size=(repeated, 3)) @ rows[TIED - 3 : TIED]
    values = -rows @ rng.uniform(-0.3, 0.3, N) - (np.arange(len(rows)) >= TIED)
    hessian, box = Diagonal(1.0, rng.uniform(0.5, 2, N)), np.full(N, 0.4)
    sizes = np.ones(N), np.linalg.norm(rows, axis=1)
    return Program(rng.normal(size=N), hessian, values, rows, TIED, -box, box, *sizes)


@pytest.mark.parametrize("repeated", [0, 5])
@pytest.mark.parametrize("seed", range(3))
def test_the_solution_is_a_kuhn_tucker_pair_and_quadprog_sees_the_null_space(
    seed, repeated, monkeypatch
):
    widths = []

    def project(rows, *rest):
        widths.append(rows.shape[1])
        return nearest.project_primal(rows, *rest)

    monkeypatch.setattr(dense, "project_primal", project)
    given = program(seed, repeated)
    p, multipliers, forces = DenseSolver().solve(given)
    rows = given.values + given.jacobian @ p
    pull = given.gradient + p / given.hessian.lengths**2 + multipliers @ given.jacobian + forces
    assert_allclose(
        np.r_[pull, rows[:TIED], multipliers * rows, forces * (0.4 - abs(p))], 0, atol=1e-8
    )
    assert np.all(np.r_[-rows, multipliers[TIED:], 0.4 - abs(p), forces * p] >= -1e-9)
    assert max(widths, default=0) <= N - TIED + repeated + 1


def test_dependent_equalities_that_contradict_leave_no_solution():
    given = program(0, repeated=2)
    assert DenseSolver().solve(replace(given, values=given.values + np.eye(TIED + 10)[0])) is None


def test_a_share_of_the_violation_goes_where_q_has_no_solution(monkeypatch):
    monkeypatch.delattr("hanmethod._method.subproblem.elastic.solve_elastic")
    result = han_sqp(
        lambda z: z @ z,
        np.full(80, 0.2),
        bounds=[(0, 2)],
        constraints=eq(lambda z: z[:40] ** 2 + z[40:] ** 2 / 2 - 2),
    )
    assert result.success
    assert result.fun == pytest.approx(80, rel=1e-6)
