"""When each safeguard is asked: after a step, at a KKT point, and at a stall.

The first decision stands. The tenth safeguard, the explanation, runs once after the solve.
"""

from __future__ import annotations

from ..._problem.problem import Problem
from ..._problem.smoothness.measure import SmoothnessCache
from ..parts import Mode
from ..status import NO_PROGRESS, SUCCESS
from . import termination, unboundedness
from .decision import Decision, State
from .difference_steps import DifferenceSteps
from .jacobian_reuse import JacobianReuse
from .nonsmooth import NonsmoothMode
from .rescaling import Rescaling
from .restart import Restart
from .restoration import FeasibilityRestoration
from .second_order import SecondOrderCheck


class Safeguards:
    """Those that remember something during a run. A `warm` run already has its scales.

    A run that is not `thorough` looks for no saddle, and is quick to call x infeasible.
    """

    def __init__(self, problem: Problem, warm: bool, thorough: bool = True) -> None:
        self.smoothness = SmoothnessCache(problem)
        self.rescaling = Rescaling(warm)
        self.differences = DifferenceSteps(self.smoothness)
        self.reuse = JacobianReuse()
        self.nonsmooth = NonsmoothMode(self.smoothness, self.differences, self.rescaling)
        self.restart = Restart()
        self.restoration = FeasibilityRestoration(thorough)
        self.second_order = SecondOrderCheck(thorough)


def after_step(safeguards: Safeguards, state: State) -> Decision | None:
    """At an iterate that has not passed the termination test."""
    if unboundedness.diverged(state):
        return unboundedness.check(state) if state.feasible else at_stall(safeguards, state)
    if state.parts.mode is Mode.PAPER:
        return None
    decision = (
        safeguards.restoration.screen(state, stalled=False)
        or safeguards.reuse.after_step(state)
        or safeguards.differences.after_step(state)
        or safeguards.nonsmooth.after_step(state)
        or safeguards.rescaling.after_step(state)
    )
    if decision is None and (last := termination.acceptable(state)):
        return safeguards.reuse.before_exit(state) or at_kkt_point(safeguards, last)
    return decision


def at_kkt_point(safeguards: Safeguards, state: State) -> Decision | None:
    """At a point that has passed the test. None if x is diverging, and the steps should go on."""
    if unboundedness.diverging(state):
        return None
    decision: Decision | None = safeguards.reuse.before_exit(state) or unboundedness.check(state)
    if state.parts.mode is Mode.BUNDLE:
        return decision or safeguards.restart.at_kkt_point(state) or SUCCESS
    decision = (
        decision or safeguards.differences.at_kkt_point(state) or safeguards.rescaling.search(state)
    )
    if state.parts.mode is Mode.PAPER:
        return decision or SUCCESS
    return (
        decision
        or safeguards.restart.at_kkt_point(state)
        or safeguards.second_order.check(state, safeguards.differences.flat)
        or termination.success(state)
    )


def at_stall(safeguards: Safeguards, state: State) -> Decision:
    """At a point from which the line search makes no progress."""

    def accept(remedies_failed: bool) -> Decision | None:
        passes = termination.passes_at_stall(state, remedies_failed)
        return at_kkt_point(safeguards, state) if passes else None

    if state.parts.mode is Mode.PAPER:
        return (
            accept(remedies_failed=False)
            or safeguards.rescaling.at_stall(state)
            or safeguards.differences.at_stall(state)
            or accept(remedies_failed=True)
            or NO_PROGRESS
        )
    return (
        safeguards.reuse.before_exit(state)
        or safeguards.restoration.screen(state, stalled=True)
        or unboundedness.check(state)
        or accept(remedies_failed=False)
        or safeguards.differences.when_truncated(state)
        or safeguards.nonsmooth.at_stall(state)
        or safeguards.rescaling.at_stall(state)
        or safeguards.differences.at_stall(state)
        or safeguards.restart.at_stall(state)
        or safeguards.restoration.at_stall(state)
        or safeguards.second_order.check(state, safeguards.differences.flat)
        or accept(remedies_failed=True)
        or safeguards.rescaling.search(state, stalled=True)
        or NO_PROGRESS
    )
