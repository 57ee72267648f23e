"""Runs the loop, asks the rules whenever it stops, and carries out what they decide."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._problem.derivatives.sparsity import mend_patterns
from ..._problem.point import Point
from ..loop import iterate
from ..parts import Parts
from ..status import STALLED, Exit, Status
from ..step import Secant, Step
from ..stopping.endings import Stopping
from .decision import GoOn, Note, Reset, Situation
from .order import rulebook

Observer = Callable[[Point, Step, float], Exit | None]


class Supervisor:
    """The observer sees each iterate, and may end the run. A `resumed` run has its sizes."""

    def __init__(self, parts: Parts, stopping: Stopping, observe: Observer, resumed: bool) -> None:
        self.parts, self.stopping, self.problem = parts, stopping, parts.direction.problem
        self._observe, self._rules = observe, rulebook(resumed)

    def run(self) -> Exit:
        point = self.stopping.start
        while isinstance(decision := iterate(self.parts, point, self), GoOn):
            point = self._carry_out(decision)
        return decision

    def check(self, point: Point, step: Step, arrival: Secant | None) -> Exit | GoOn | None:
        ending = self.stopping.check(point, step, arrival)
        fraction = arrival.fraction if arrival else 0.0
        return self._observe(point, step, fraction) or self._review(point, step, ending)

    def stalled(self, point: Point, step: Step) -> Exit | GoOn:
        return self._review(point, step, STALLED) or STALLED

    def _review(self, point: Point, step: Step, ending: Exit | None) -> Exit | GoOn | None:
        """An ending stands once the rules for its status have all passed."""
        status = ending and ending.status
        here = Situation(self.problem, self.parts, self.stopping, point, step, ending)
        for rule in self._rules[self.parts.kind].get(status, ()):
            if (decision := rule(here)) is None:
                continue
            if isinstance(decision, Note):
                self.problem.adopt(point, decision.diagnosis, None)
                return self._review(point, step, ending)
            if isinstance(decision, Exit) and decision.status != status and not decision.final:
                if decision.point and decision.step:
                    point, step = decision.point, decision.step
                return self._review(point, step, decision)
            if isinstance(decision, GoOn) and decision.point is not point:
                return Exit(Status.ITERATION_LIMIT) if self.stopping.exhausted else decision
            return decision
        return ending

    def _carry_out(self, decision: GoOn) -> Point:
        point = decision.point
        if decision.typical is not None:
            self.problem.scales.typical = decision.typical
            self.problem.scales.measure(point)
        if decision.patterns:
            mend_patterns(self.problem, point, decision.patterns)
        if decision.refresh is not None:
            self.problem.refresh(point, decision.refresh)
        if decision.diagnosis or decision.ranges:
            self.problem.adopt(point, decision.diagnosis, decision.ranges)
        self.parts = parts = decision.parts or self.parts
        if decision.reset is Reset.ALL:
            parts.direction.restart()
            parts.penalty.restart(np.zeros(len(point.g)))
        if decision.reset is not Reset.NOTHING:
            parts.hessian.reset(point, decision.hessian)
        return parts.direction.admit(point)
