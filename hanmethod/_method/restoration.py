"""Least violation: Levenberg-Marquardt steps on the sum of the squared violations."""

from __future__ import annotations

from collections import deque

import numpy as np

from .._problem.arrays import Array
from .._problem.point import Point
from .._problem.sizes import row_norms
from .._qp.program import Diagonal
from .direction import Direction
from .stopping.claim import Claim

_TRIALS = 200  # a linear rate of 0.9 reaches the tolerance within these
_WINDOW, _SLOW = 20, 0.1  # so many trials must remove this share of the sum
_FLAT = 1e-10  # a smaller share of the sum is not worth a step
# A step may not trade a row with keep_feasible against the others. So such a row has far smaller
# units, and the step aims inside it by a share of the whole violation.
_FIRM, _INSIDE = 1e-4, 1e-6
_LEAST_DAMPING, _MOST_DAMPING = 1e-24, 1e12  # steps from 1e12 sizes down to rounding


def squared_violation(point: Point, units: Array) -> float:
    scaled = point.violation / units
    return float(scaled.dot(scaled)) if point.finite else np.inf


def reduce_violation(
    direction: Direction, point: Point, units: Array, claim: Claim, share: float = 0
) -> Point:
    """Go downhill from `point`, with each row in its `units`, until feasible or stationary.

    It stops early once the sum of squares is down to this `share`.
    """
    problem, damping, refused = direction.problem, 1.0, False
    steepest, kept = np.zeros(problem.n), problem.rows.kept
    totals: deque[float] = deque(maxlen=_WINDOW)
    enough = share * squared_violation(point, units)
    for _ in range(_TRIALS):
        total = squared_violation(point, units)
        stalled = len(totals) == _WINDOW and total > (1 - _SLOW) * totals[0]
        if claim.feasible(point) or damping > _MOST_DAMPING or stalled or total < enough:
            break
        totals.append(total)
        # A variable stays damped by the steepest that it has been (Moré, 1978).
        steepest = np.maximum(steepest, row_norms(point.jacobian.T, 1 / units))
        lengths = 1 / np.hypot(1 / point.sizes, steepest / total**0.5)
        program = direction.program(point, Diagonal(damping * total, lengths))
        program.values = point.g + kept * (_INSIDE * total**0.5 * units)
        p = direction.least_squares(program, np.where(kept, _FIRM * units, units))
        if p is None:
            damping *= 10
            continue
        left = problem.rows.violation(point.g + point.jacobian.dot(p)) / units
        predicted = total - left.dot(left)
        if not abs(predicted) > _FLAT * total:
            if refused or damping <= _LEAST_DAMPING:
                break
            damping *= 1e-3  # feasibility may lie a great many sizes away
            continue
        if predicted < 0:  # the step breaks rows that its program left out
            damping *= 4
            continue
        trial = direction.trial(point, p)
        gain = (total - squared_violation(trial, units)) / predicted
        if gain > 1e-4 and problem.differentiate(trial):
            point = trial
            damping = max(damping * max(0.1, 1 - (2 * gain - 1) ** 3), _LEAST_DAMPING)
        else:
            damping, refused = 4 * damping, True
    return point
