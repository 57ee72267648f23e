"""Runs the loop, asks the safeguards whenever it stops, and carries out what they decide."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._problem.point import Point
from .history import History
from .loop import iterate
from .parts import Mode, Parts
from .safeguards.decision import Decision, Reset, Resume, State
from .safeguards.schedule import Safeguards, after_step, at_kkt_point, at_stall
from .stall import StallCounter
from .status import Exit, Status
from .step import Secant, Step
from .termination import TerminationTest

# It sees each iterate and the fraction of the step that led there, and may end the run.
Observer = Callable[[Parts, Point, Step, float], Exit | None]

_PATIENCE = 50  # feasible iterations without progress, beyond two for each variable
_PROGRESS = 1e-7  # of |f|


class Driver:
    def __init__(
        self,
        parts: Parts,
        test: TerminationTest,
        history: History,
        observe: Observer,
        safeguards: Safeguards,
    ) -> None:
        self.parts, self.test, self.history, self._observe = parts, test, history, observe
        self.problem = parts.direction.problem
        self.safeguards = safeguards
        self._slow, self._milestone = StallCounter(_PATIENCE + 2 * self.problem.n), np.inf

    def run(self) -> Exit:
        point = self.history.start
        while isinstance(decision := iterate(self.parts, point, self), Resume):
            if decision.point.x is not self.history.latest.x and self.history.iterations_left <= 0:
                return Exit(Status.ITERATION_LIMIT)
            point = self._prepare(decision)
        if (last := decision.point) is not None:
            direction = self.parts.direction
            step = decision.step or direction.zero_step(
                last, direction.program(last, self.parts.hessian)
            )
            self.history.record(last, step, None)
            self._observe(self.parts, last, step, 1.0 if decision.step else 0.0)
        return decision

    def check(self, point: Point, step: Step, secant: Secant | None) -> Decision | None:
        self.history.record(point, step, secant)
        if stop := self._observe(self.parts, point, step, secant.fraction if secant else 0.0):
            return stop
        state, feasible = self.state(point, step), self.test.feasible(point)
        passes = feasible and self._stationary(point, step)
        if passes and (decision := at_kkt_point(self.safeguards, state)):
            return decision
        if self.history.iterations_left <= 0:
            return Exit(Status.ITERATION_LIMIT)
        if self._too_slow(feasible):
            return at_stall(self.safeguards, state)
        return after_step(self.safeguards, state)

    def stalled(self, point: Point, step: Step) -> Decision:
        return at_stall(self.safeguards, self.state(point, step))

    def state(self, point: Point, step: Step) -> State:
        return State(self.problem, self.parts, self.test, self.history, point, step)

    def _stationary(self, point: Point, step: Step) -> bool:
        if self.parts.mode is Mode.BUNDLE:
            return step.certified
        return self.test.stationary(point, step, self.history.curvature, abs(point.f))

    def _too_slow(self, feasible: bool) -> bool:
        """Many steps that gain nothing are a stall too, though each line search succeeds."""
        f = self.history.best.f
        if progress := not feasible or f < self._milestone - _PROGRESS * abs(f):
            self._milestone = f if feasible else np.inf
        self._slow.record(progress)
        return self._slow.expired()

    def _prepare(self, resume: Resume) -> Point:
        self.parts = parts = resume.parts or self.parts
        if resume.reset is Reset.ALL:
            parts.direction.restart()
            parts.penalty.restart(np.zeros(len(resume.point.g)))
        if resume.reset is not Reset.NOTHING:
            parts.hessian.reset(resume.point, resume.hessian)
        return parts.direction.admit(resume.point)
