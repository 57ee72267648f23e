"""Least violation: Levenberg-Marquardt steps on the sum of the squared violations."""

from __future__ import annotations

from collections import deque
from copy import copy

import numpy as np

from ..._problem.point import Point
from ..._problem.scaling.scales import row_norms
from ..._qp.program import Diagonal
from ..._util.arrays import Array
from ..stopping.claim import Claim
from ..subproblem.direction import Direction

TRIALS = 200  # a linear rate of 0.9 reaches the tolerance within these
_WINDOW, _SLOW = 20, 0.1  # so many trials must remove this share of the sum
_FLAT = 1e-10  # a smaller share of the sum is not worth a step
# A step may not trade a row with keep_feasible against the others. So such a row has far smaller
# units, and the step aims inside it by a share of the whole violation.
_FIRM, _INSIDE = 1e-4, 1e-6
_STATIONARY = 1e-3  # of the sum: the most that a step of about a size may promise at its minimum
_LEAST_DAMPING, _MOST_DAMPING = 1e-24, 1e12  # steps from 1e12 sizes down to rounding


def squared_violation(point: Point, units: Array) -> float:
    scaled = point.violation / units
    return float(scaled.dot(scaled)) if point.finite else np.inf


class Restoration:
    """A search for a feasible point, with so many trials in all.

    A constraint with its own `jac` may read what the objective's last call worked out. The others
    are called alone by SLSQP too, so for them the objective is left out.
    """

    def __init__(self, direction: Direction, start: Point, claim: Claim, trials: int) -> None:
        self._whole, self._claim, self.trials = direction.problem, claim, trials
        self._direction, self._first, self.start = direction, start, start
        if not any(function.supplied for function in self._whole.functions[1:]):
            alone = self._whole.without_objective(start.x, kept=True)
            alone.derivatives.follow(self._whole.derivatives)
            if alone.differentiate(alone.evaluator.start):
                self._direction, self.start = copy(direction), alone.evaluator.start
                self._direction.problem = alone
        self.problem = self._direction.problem

    def with_objective(self, point: Point) -> Point | None:
        """The point in the whole problem, if that is finite there."""
        if self.problem is self._whole or point is self.start:
            return self._first if point is self.start else point
        whole = self._whole.evaluate(point.x)
        return whole if self._whole.differentiate(whole) else None

    def stationary(self, point: Point, units: Array) -> bool:
        """Whether the violations, as multipliers, cancel the gradients of their rows."""
        total = squared_violation(point, units)
        p = self._step(point, units, Diagonal(total, point.scales))
        return p is not None and total - self._left(point, p, units) <= _STATIONARY * total

    def descend(self, point: Point, units: Array) -> Point:
        """Go downhill from `point`, with each row in its `units`, until feasible or stationary."""
        damping, refused, steepest = 1.0, False, np.zeros(self.problem.n)
        totals: deque[float] = deque(maxlen=_WINDOW)
        for _ in range(TRIALS):
            total = squared_violation(point, units)
            stalled = len(totals) == _WINDOW and total > (1 - _SLOW) * totals[0]
            if self._claim.feasible(point) or damping > _MOST_DAMPING or stalled:
                break
            totals.append(total)
            # A variable stays damped by the steepest that it has been (Moré, 1978).
            steepest = np.maximum(steepest, row_norms(point.jacobian.T, 1 / units))
            lengths = 1 / np.hypot(1 / point.scales, steepest / total**0.5)
            if (p := self._step(point, units, Diagonal(damping * total, lengths))) is None:
                damping *= 10
                continue
            predicted = total - self._left(point, p, units)
            if not abs(predicted) > _FLAT * total:
                if refused or damping <= _LEAST_DAMPING:
                    break
                damping *= 1e-3  # feasibility may lie a great many sizes away
                continue
            if predicted < 0:  # the step breaks rows that its program left out
                damping *= 4
                continue
            if self.trials <= 0:
                break
            self.trials -= 1
            trial = self._direction.trial(point, p)
            gain = (total - squared_violation(trial, units)) / predicted
            if gain > 1e-4 and self.problem.differentiate(trial):
                point = trial
                damping = max(damping * max(0.1, 1 - (2 * gain - 1) ** 3), _LEAST_DAMPING)
            else:
                damping, refused = 4 * damping, True
        return point

    def _step(self, point: Point, units: Array, damping: Diagonal) -> Array | None:
        self.problem.evaluator.budget.check_time()
        kept, program = self.problem.constraints.kept, self._direction.program(point, damping)
        program.values = point.g + kept * _INSIDE * squared_violation(point, units) ** 0.5 * units
        return self._direction.least_squares(program, np.where(kept, _FIRM * units, units))

    def _left(self, point: Point, p: Array, units: Array) -> float:
        left = self.problem.constraints.violation(point.g + point.jacobian.dot(p)) / units
        return float(left.dot(left))
