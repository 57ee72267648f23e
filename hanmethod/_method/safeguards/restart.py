"""Safeguard 6: restart.

Trigger: the run stalls after progress, or would succeed although an earlier iterate is better.
Remedy: reset H and the penalty weights, and go on from the better point.

H may hold curvature from far away, or from multipliers that have since collapsed.
"""

from __future__ import annotations

from ..._problem.point import Point
from ..parts import Mode
from ..status import Exit, Status
from .decision import Decision, Reset, Resume, State

_MOST_RETURNS = 2  # to an earlier iterate


class Restart:
    def __init__(self) -> None:
        self._last: Point | None = None  # where the last restart was
        self._returns = 0

    def at_stall(self, state: State) -> Resume | None:
        point, last = state.point, self._last
        if state.parts.hessian.fresh or state.parts.mode is Mode.BUNDLE:
            return None
        # Each restart changes the weights, so the penalty function is no measure of progress.
        if last is not None:
            lower = state.feasible and point.f < last.f - 10 * state.noise
            if not (lower or point.infeasibility < last.infeasibility / 2 > state.test.ctol):
                return None
        self._last = point
        return Resume(point, Reset.ALL)

    def at_kkt_point(self, state: State) -> Decision | None:
        problem, _, test, history, point, step = state
        best = history.best
        if not (best.f < point.f and test.feasible(best)):
            return None
        # An iterate that uses up the tolerance on the constraints is lower by this much.
        from_violation = abs(step.multipliers).dot(best.violation + abs(point.g))
        if point.f - best.f <= 10 * (from_violation + step.duality_gap) + test.margin(point):
            return None
        self._returns += 1
        if self._returns > _MOST_RETURNS:
            return Exit(Status.NO_PROGRESS, "the steps from the best point lead to a worse one.")
        return Resume(problem.derivatives.rescaled(best), Reset.HESSIAN)
