"""When a method stops. It knows no remedy."""

from __future__ import annotations

from .._method.parts import Parts
from .._method.stall import StallCounter
from .._method.status import Exit, Status
from .._method.step import Secant, Step
from .._problem.point import Point
from .._problem.smoothness import NEARBY
from .._util.arrays import largest, max_norm
from .._verify.judge import judge
from .linear import all_linear
from .options import Purpose
from .settings import Method, Reason, Remedy, Settings, Stop, Task

DIVERGED = 1e15  # times the largest scale at the start: the start is lost in the rounding of x
_FURTHER = 1e5  # times that again after each false alarm, or while x is infeasible
_PATIENCE = 10  # idle steps in a row
_IDLE = 1e-2  # of the tolerance on f, or of the violation: a step that gains less is idle
_SHORT = 0.1  # a step that is cut to less than this share has met something
_CONTRADICTIONS = 3  # steps whose values contradict their slopes; a smooth model has a few too
_RESOLVED = 1e3  # times the noise, or the step of the differences: less shows no contradiction


class Monitor:
    def __init__(self, task: Task, settings: Settings, parts: Parts) -> None:
        self._task, self._settings, self._parts = task, settings, parts
        self._ftol = task.options.gap_tolerance / settings.strictness
        start_scale = max(largest(task.progress.start.scales), 1)
        self._horizon = DIVERGED * start_scale * _FURTHER ** min(settings.alarms, 2)
        self._idle, self._blocked = StallCounter(_PATIENCE), StallCounter(2)
        self._contradictions = 0

    def check(self, point: Point, step: Step, secant: Secant | None) -> Stop | Exit | None:
        task = self._task
        feasible = task.progress.record(point, step)
        if halt := task.observe(self._parts, point, step, secant.fraction if secant else 0.0):
            return halt
        if feasible and self._converged(point, step):
            return Stop(Reason.CONVERGED, self._parts, point, step)
        if task.progress.iterations_left <= 0:
            return Exit(Status.ITERATION_LIMIT)
        reason = self._trouble(point, step, secant, feasible)
        return reason and Stop(reason, self._parts, point, step, secant)

    def stalled(self, point: Point, step: Step) -> Stop:
        return Stop(Reason.STALLED, self._parts, point, step)

    def _converged(self, point: Point, step: Step) -> bool:
        if self._settings.method is Method.BUNDLE:
            return step.certified
        gtol = self._task.options.gtol
        if gtol is not None and step.length > gtol:
            return False
        evidence = self._task.progress.evidence(point, step)
        return judge(evidence, self._ftol, verify=False) is Status.SUCCESS

    def _trouble(
        self, point: Point, step: Step, secant: Secant | None, feasible: bool
    ) -> Reason | None:
        reused, method = point.accuracy.reused, self._settings.method
        if reused is not None and not step.bound_multipliers[reused].all():
            return Reason.STALE
        if max_norm(point.x) > self._horizon * (1 if feasible else _FURTHER):
            return Reason.DIVERGED
        if secant is None or method is Method.BUNDLE:
            return None
        self._contradictions += self._contradicts(secant)
        if self._contradictions >= _CONTRADICTIONS * (1 + self._settings.alarms):
            return Reason.ROUGH
        if method is Method.BARRIER:
            return Reason.BLOCKED if self._is_blocked(secant, step, feasible) else None
        self._idle.record(self._gains(secant, feasible))
        return Reason.STALLED if self._idle.expired() else None

    def _gains(self, secant: Secant, feasible: bool) -> bool:
        before, after, penalty = secant.before, secant.after, self._parts.penalty
        if feasible or self._task.purpose is Purpose.PAPER:  # which has no restoration to go to
            size = min(abs(after.f), self._task.progress.f_range)
            return penalty(before) - penalty(after) > _IDLE * self._ftol * size
        if secant.step.remaining is None and secant.fraction >= _SHORT:
            return True
        weights = 1 / before.constraint_scales
        return bool(weights.dot(after.violation) < (1 - _IDLE) * weights.dot(before.violation))

    def _contradicts(self, secant: Secant) -> bool:
        """Whether a short step that had to be cut is far from a parabola."""
        point, steps = secant.after, secant.after.accuracy.steps
        if secant.fraction >= 1 or secant.length > NEARBY or point.noisy:
            return False
        if steps is not None and max_norm(secant.step.p / steps) < _RESOLVED:
            return False
        noise = self._parts.line_search.noise(self._parts.penalty.weights, point)
        return not secant.quadratic(_RESOLVED * noise)

    def _is_blocked(self, secant: Secant, step: Step, feasible: bool) -> bool:
        problem = self._settings.problem
        self._blocked.record(not 0 < secant.fraction < _SHORT)
        distant = not feasible and step.length > 1 / _SHORT and all_linear(problem)
        allowed = problem.scales.automatic and self._settings.allows(Remedy.LARGER_SCALES)
        return distant and allowed and self._blocked.expired()
