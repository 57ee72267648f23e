"""When the Gauss-Newton steps end: with a solution, or with a doubt that han_sqp must settle."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._api.observer import Observer
from .._method.parts import Parts
from .._method.stall import StallCounter
from .._method.status import NO_PROGRESS, SUCCESS, Exit, Status
from .._method.step import Secant, Step
from .._problem.point import Point
from .._util.arrays import as_dense
from .damping import DampingSearch
from .gauss_newton import GaussNewton
from .residuals import Residuals

_SINGULAR = 1e-7  # a smaller singular value of the scaled J may be the error of differences
_FAINT = 1e-5  # of the residuals: with less change over a scale, a variable is on a plateau
_VANISHING = 1e-4  # of the cost: if a step would leave less, the residuals tend to zero
_FINER = 1e-4  # of xtol, for tests that must hold whatever the residuals tend to
_PATIENCE = 10  # steps in a row that gain less than ftol
_LEAST_TOLERANCE = 1e-14


class Tolerances(NamedTuple):
    cost: float  # the share of the cost that may be left to gain
    x: float  # the share of x by which it may still move


class FitMonitor:
    """A success needs the undamped step to be negligible, so no damping can feign one."""

    def __init__(
        self,
        parts: Parts,
        residuals: Residuals,
        feasible: Callable[[Point], bool],
        observe: Observer,
        tolerances: Tolerances,
        maxiter: int,
    ) -> None:
        assert isinstance(parts.hessian, GaussNewton)
        assert isinstance(parts.line_search, DampingSearch)
        self._parts, self._model, self._search = parts, parts.hessian, parts.line_search
        self._residuals, self._feasible, self._observe = residuals, feasible, observe
        self._ftol, self._xtol = (max(each, _LEAST_TOLERANCE) for each in tolerances)
        self._maxiter, self._idle = maxiter, StallCounter(_PATIENCE)
        self._rate = 1.0  # the factor by which the last step shortened the residuals

    def check(self, point: Point, step: Step, secant: Secant | None) -> Exit | None:
        if stop := self._observe(self._parts, point, step, secant.fraction if secant else 0.0):
            return stop
        self._rate = min(np.sqrt(np.divide(point.f, secant.before.f)), 1) if secant else 1.0
        # Damping only lowers the gain, so the undamped step is seldom needed.
        if self._negligible(point, step) and (outcome := self._conclude(point)):
            return outcome
        if self._observe.record.iterations >= self._maxiter:
            return Exit(Status.ITERATION_LIMIT)
        if secant is not None:
            gain = self._parts.penalty(secant.before) - self._parts.penalty(point)
            self._idle.record(gain > self._ftol * self._parts.penalty(point))
        return NO_PROGRESS if self._idle.expired() else None

    def stalled(self, point: Point, step: Step) -> Exit:
        return self._conclude(point) or NO_PROGRESS

    def _conclude(self, point: Point) -> Exit | None:
        model, direction = self._model, self._parts.direction
        if not self._feasible(point):
            return None
        if point.f == 0 and self._residuals.loss.linear:
            return SUCCESS
        settings, model.damping, model.augmented = (model.damping, model.augmented), 0.0, False
        step = direction.solve(point, model)
        negligible = step.found and self._negligible(point, step)
        model.damping, model.augmented = settings
        if not negligible:
            return None
        # Where J is singular and a cost is left, x may be on a saddle or a plateau.
        if not (self._vanishing(point, step) or self._determined(point, step)):
            return NO_PROGRESS
        return self._last_step(point, step)

    def _negligible(self, point: Point, step: Step) -> bool:
        penalty, model = self._parts.penalty, self._model
        if not self._feasible(point) or step.remaining is not None:
            return False
        gain = self._search.predicted(penalty, point, step)
        if gain <= self._ftol * point.f + 10 * self._search.rounding(penalty, point):
            return True
        move, size = (np.linalg.norm(model.norms * each) for each in (step.p, point.x))
        if self._vanishing(point, step):
            size = max(size, _FINER * np.linalg.norm(model.norms * point.scales))
            return bool(move * self._rate <= self._xtol * size)  # what is left after this step
        return bool(move <= _FINER * self._xtol * size)

    def _vanishing(self, point: Point, step: Step) -> bool:
        penalty = self._parts.penalty
        left = point.f - self._search.predicted(penalty, point, step)
        return left <= _VANISHING * point.f + 1e3 * self._search.rounding(penalty, point)

    def _determined(self, point: Point, step: Step) -> bool:
        problem = self._parts.direction.problem
        active = step.multipliers != 0
        active[: problem.constraints.equalities] = True
        felt = self._model.norms * point.scales > _FAINT * np.sqrt(point.f)
        felt |= abs(point.jacobian).T.dot(active) > 0
        if not felt[problem.free].all():
            return False
        if not self._model.dense:
            return True
        held = (step.bound_multipliers != 0) | ~problem.free
        rows = np.concatenate((as_dense(point.jacobian)[active], np.eye(problem.n)[held]))
        return self._model.least_singular_value(rows) > _SINGULAR

    def _last_step(self, point: Point, step: Step) -> Exit:
        """It is so short that the differences need not be taken again."""
        parts, problem = self._parts, self._parts.direction.problem
        if self._search.affordable():
            trial = parts.direction.trial(point, step.p)
            noise = self._search.rounding(parts.penalty, point)
            if trial.finite and parts.penalty(trial) <= parts.penalty(point) + noise:
                if self._residuals.function.differenced:
                    self._residuals.linearised(trial.x, self._model.at.jacobian)
                last = problem.derivatives.with_differences_of(point, trial)
                point = last if self._feasible(last) else point
        gradient = point.lagrangian_gradient(step.multipliers)
        step = replace(step, lagrangian_gradient=gradient)
        self._residuals.linearised(point.x, self._model.at.jacobian)
        return self._observe(parts, point, step, 1.0) or SUCCESS
