"""A rule reads a situation and returns its decision, so it can be asked alone."""

import ast
from pathlib import Path

import numpy as np
import pytest

from hanmethod import Status
from hanmethod._api.options import HAN_SQP
from hanmethod._api.parts import MODERN, assemble
from hanmethod._method import stopping
from hanmethod._method.parts import Kind
from hanmethod._method.review import (
    degenerate,
    finish,
    flatness,
    measuring,
    perturbation,
    recovery,
    roughness,
)
from hanmethod._method.review.decision import GoOn, Note, Reset, Situation
from hanmethod._method.status import SUCCESS
from hanmethod._method.stopping.claim import Claim
from hanmethod._method.stopping.endings import Stopping
from hanmethod._problem.smoothness.findings import UNDIAGNOSED

from ..models import eq, ineq, posed


@pytest.fixture(autouse=True)
def as_in_a_run():
    with np.errstate(all="ignore"):
        yield


def situation(fun, x, **model):
    problem, point = posed(fun, x, **model)
    claim = Claim(problem.constraints, 1e-5, 1e-8)
    parts = assemble(MODERN, problem, point, claim, HAN_SQP, None)
    step = parts.direction.solve(point, parts.hessian)
    return Situation(problem, parts, Stopping(point, claim, 100), point, step, SUCCESS)


def at(here, x):
    point = here.problem.evaluate(np.array(x, float))
    assert here.problem.differentiate(point)
    return here._replace(point=point, step=here.parts.direction.solve(point, here.parts.hessian))


def test_a_stall_at_a_kink_asks_for_cuts_and_changes_nothing():
    here = situation(lambda x: abs(x - 1.5).sum(), [1.5, 1.5])
    decision = roughness.DiagnoseStall()(here)
    assert decision.parts.kind is Kind.CUTS
    assert here.parts.kind is Kind.SMOOTH
    assert here.point.diagnosis is UNDIAGNOSED


def test_a_stall_on_a_smooth_model_is_only_noted():
    assert isinstance(roughness.DiagnoseStall()(situation(lambda x: x @ x, [1.5, 2.5])), Note)


def test_a_lower_iterate_refutes_a_claim_twice_and_then_ends_the_run():
    here, rule = situation(lambda x: x @ x, [1.0]), recovery.ReturnToBest()
    assert rule(here) is None
    worse = at(here, [2])
    assert [rule(worse), rule(worse)] == [GoOn(here.point, Reset.HESSIAN)] * 2
    assert rule(worse).status is Status.NO_PROGRESS


def test_inherited_differences_are_taken_again_before_an_ending():
    here = situation(lambda x: x.sum(), np.zeros(4), bounds=[(0, 1)])
    assert measuring.refresh_columns(here) is None
    here.point.inherited = np.array([True, True, False, True])
    assert measuring.refresh_columns(here).refresh is here.point.inherited
    assert measuring.refresh_released(here) is None
    here.step.bound_multipliers[1] = 0
    assert list(measuring.refresh_released(here).refresh) == [False, True, False, False]


def test_a_gradient_that_has_vanished_certifies_nothing():
    """Both axes lead downhill, and only the linearisation at 1e-20 forbids them."""
    axes = eq(lambda x: x[0] * x[1], lambda x: x[::-1])
    here = situation(lambda x: -x.sum(), [1.0, 1.0], jac=lambda x: -np.ones(2), constraints=axes)
    assert degenerate.distrust_vanished_rows(at(here, [0.5, 0.5])) is None
    ending = degenerate.distrust_vanished_rows(at(here, [1e-20, 1e-20]))
    assert ending.status is Status.NO_PROGRESS
    assert "the gradient of constraints[0] vanishes" in ending.cause


def test_an_idle_variable_is_noted_as_flat():
    note = flatness.look_past_flat(situation(lambda x: x[0] ** 2 + 1, [1.0, 3.0]))
    assert list(note.diagnosis.flat) == [False, True]


def test_the_stopping_test_knows_nothing_of_the_loop_or_the_rules():
    imported = {
        node.module.split(".")[0]
        for path in Path(stopping.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.level == 2
    }
    assert imported == {"status", "step"}


def test_a_claim_far_from_where_the_noise_was_measured_measures_it_again():
    rng = np.random.default_rng(0)
    here = situation(lambda x: (1 + 1e-3 * rng.normal()) * (x @ x + 1e-3), [30.0])
    far = roughness.diagnose(here, 0.1).diagnosis
    here.problem.adopt(here.point, far, None)
    assert roughness.refresh_noise(here) is None
    assert roughness.refresh_noise(at(here, [0.1])).diagnosis.noise[0] < far.noise[0] / 10


def test_a_point_just_outside_an_inequality_is_brought_inside():
    disc = ineq(lambda x: 1 - x @ x, lambda x: -2 * x)
    model = {"jac": lambda x: np.array([-1.0, 0]), "constraints": disc}
    mended = finish.mend(situation(lambda x: -x[0], [1 + 1e-9, 0], **model)).point.x
    assert 1 - 1e-8 < mended @ mended <= 1


def test_a_row_that_only_its_linearisation_forbids_is_crossed():
    square = ineq(lambda x: x**2, lambda x: np.diag(2 * x))
    here = situation(lambda x: (x[0] + 1) ** 2, [1.0], jac=lambda x: 2 * x + 2, constraints=square)
    assert perturbation.Perturbation().cross_degenerate_row(at(here, [1e-7])).point.x[0] < 0
