"""A short run of the loop from beside a claimed point, to see whether it finds a lower one."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Point
from ..._util.arrays import max_norm
from ..loop import iterate
from ..parts import Parts
from ..status import SUCCESS, Exit
from ..step import Secant, Step
from ..stopping.best import margin
from .decision import Decision, GoOn, Situation

NUDGE = 3e-2  # sizes: far enough for the curvature to show above the tolerance
_BACK = 3e-2  # of the nudge: a run that comes this near the claim has failed
_CREEP = 1e-2  # of a step: a run that is cut shorter is going nowhere
_ITERATIONS = 30


def trial_run(here: Situation, start: Point, afresh: bool) -> GoOn | None:
    """`afresh`, it takes over nothing of the claim's H and multipliers."""
    problem = here.problem
    if start is here.point or not problem.differentiate(start):
        return None
    parts = here.parts.copy()
    start = parts.direction.admit(start)
    if afresh or parts.hessian.fresh or problem.sparse:
        parts.hessian.reset(start)
        parts.penalty.restart(np.zeros(len(start.g)))
    parts.line_search.begin_again()
    decision = iterate(parts, start, _Contest(here, parts, start, afresh))
    return decision if isinstance(decision, GoOn) else None


class _Contest:
    """Stops the run once it has beaten the claim, or plainly will not."""

    def __init__(self, here: Situation, parts: Parts, start: Point, afresh: bool) -> None:
        claimed, multipliers = here.point, here.step.multipliers
        self._claimed, self._claim, self._parts = claimed, here.stopping.claim, parts
        self._afresh, self._left = afresh, _ITERATIONS
        self._prices = 0 * multipliers if afresh else 2 * abs(multipliers)
        self._least = margin(claimed, self._claim.gtol) + 1e-6 * abs(start.f - claimed.f)
        # Curvature that is plainly negative earns more patience.
        self._patient = start.f + multipliers.dot(start.g - claimed.g) < claimed.f - self._least

    def check(self, point: Point, step: Step, arrival: Secant | None) -> Decision | None:
        claimed, penalty = self._claimed, self._parts.penalty
        self._left -= 1
        if self._left < 0 or (arrival and arrival.fraction < _CREEP and not self._patient):
            return SUCCESS
        price = np.maximum(self._prices, 2 * penalty.weights).dot(point.violation)
        sure = self._claim.feasible(point) or not (self._afresh or step.remaining is not None)
        if step.found and sure and point.f + price < claimed.f - self._least:
            return GoOn(point, parts=self._parts)
        back = max_norm((point.x + step.p - claimed.x) / claimed.scales) <= _BACK * NUDGE
        spent = -penalty.predicted_change(point, step) <= 1e-3 * self._least
        return SUCCESS if spent or (back and not self._patient) else None

    def stalled(self, point: Point, step: Step) -> Exit:
        return SUCCESS
