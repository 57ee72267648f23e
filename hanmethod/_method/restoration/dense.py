"""Least violation on the dense path, by the Levenberg-Marquardt method."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._qp.dense import DenseSolver
from ..._qp.elastic import solve_least_squares
from ..._qp.program import Diagonal
from ..._util.arrays import Array, as_dense, row_norms
from ..history import History
from ..stall import StallCounter
from ..subproblem.direction import Direction
from ..termination import TerminationTest
from .outcome import MOST_ITERATIONS, STATIONARY, Outcome, constraints_alone, squared_violation

_DISTANCES = (1e-2, 0.3, 1.0, 3.0)  # scales: of other starts, off a saddle or a shallow minimum
_FEW = 20  # variables: with so few, two more distant starts have a fair chance
_PATIENCE, _PROGRESS = 20, 0.1  # so many trials must remove this share of the sum
_NEGLIGIBLE = 1e-10  # a smaller share of the sum is not worth a step
# A step may not trade a keep_feasible constraint against the others. So such a constraint gets far
# smaller units, and the step aims inside it by a share of the whole violation.
_KEPT_UNITS, _KEPT_MARGIN = 1e-4, 1e-6
_LEAST_DAMPING, _MOST_DAMPING = 1e-24, 1e12  # for steps from 1e12 scales down to rounding


def restore(
    problem: Problem, history: History, stalled: Point, test: TerminationTest, trials: int
) -> Outcome:
    """Seek a feasible point from the stall, from around it and from x0, in so many trials.

    If there is none, give the least violation in the user's units, from the best iterate.
    """
    (alone, start), best = constraints_alone(problem, stalled), history.best
    solver, units = _LevenbergMarquardt(alone, test, trials), np.ones(len(best.g))
    found = centre = solver.minimise(start, start.constraint_scales)
    scaled = Outcome(centre, start.constraint_scales)
    distances = _DISTANCES + _DISTANCES[-1:] * 2 * (problem.n <= _FEW)
    starts = [alone.perturbed(centre.x, each, seed) for seed, each in enumerate(distances)]
    for x in (*starts, history.start.x):
        if test.feasible(found) or solver.trials <= 0:
            break
        if other := alone.point_at(x):
            found = solver.minimise(other, other.constraint_scales)
    if not (test.feasible(found) or test.feasible(best)):
        solver.trials = trials
        found = solver.minimise(alone.point_at(best.x) or centre, units)
    if (whole := found if alone is problem else problem.point_at(found.x)) is None:
        return Outcome(best, units)
    restored = test.feasible(found)
    stationary = not restored and solver.stationary(found, units)
    return Outcome(whole, units, restored, stationary, solver.trials <= 0, scaled)


class _LevenbergMarquardt:
    def __init__(self, problem: Problem, test: TerminationTest, trials: int) -> None:
        self._problem, self._test, self.trials = problem, test, trials
        self._direction = Direction(problem, DenseSolver())

    def stationary(self, point: Point, units: Array) -> bool:
        """Whether a step of about one scale predicts no decrease to speak of."""
        total = squared_violation(point, units)
        p = self._step(point, units, Diagonal(total, point.scales))
        return p is not None and total - self._linearised(point, p, units) <= STATIONARY * total

    def minimise(self, point: Point, units: Array) -> Point:
        """Go downhill, with each violation in its `units`, until feasible or stationary."""
        damping, rejected, steepest = 1.0, False, np.zeros(self._problem.n)
        slow, milestone = StallCounter(_PATIENCE), np.inf
        for _ in range(MOST_ITERATIONS):
            total = squared_violation(point, units)
            slow.record(progress := total < (1 - _PROGRESS) * milestone)
            milestone = total if progress else milestone
            if self._test.feasible(point) or damping > _MOST_DAMPING or slow.expired():
                break
            # Each variable is damped by the largest derivative that it has had (Moré, 1978).
            steepest = np.maximum(steepest, row_norms(as_dense(point.jacobian).T, 1 / units))
            lengths = 1 / np.hypot(1 / point.scales, steepest / total**0.5)
            if (p := self._step(point, units, Diagonal(damping * total, lengths))) is None:
                damping *= 10
                continue
            predicted = total - self._linearised(point, p, units)
            if not abs(predicted) > _NEGLIGIBLE * total:
                if rejected or damping <= _LEAST_DAMPING:
                    break
                damping *= 1e-3  # the feasible set may be a great many scales away
                continue
            if predicted < 0:  # the step violates constraints that its program left out
                damping *= 4
                continue
            if self.trials <= 0:
                break
            self.trials -= 1
            trial = self._direction.trial(point, p)
            ratio = (total - squared_violation(trial, units)) / predicted
            if ratio > 1e-4 and (accepted := self._problem.differentiate(trial)):
                point = accepted
                damping = max(damping * max(0.1, 1 - (2 * ratio - 1) ** 3), _LEAST_DAMPING)
            else:
                damping, rejected = 4 * damping, True
        return point

    def _step(self, point: Point, units: Array, damping: Diagonal) -> Array | None:
        self._problem.evaluator.budget.check_time()
        kept, program = self._problem.constraints.kept, self._direction.program(point, damping)
        margin = _KEPT_MARGIN * squared_violation(point, units) ** 0.5
        program.values = point.g + kept * margin * units
        program.jacobian = as_dense(point.jacobian)
        units = np.where(kept, _KEPT_UNITS * units, units)
        solution = solve_least_squares(self._direction.solver, program, units)
        return solution.p if solution else None

    def _linearised(self, point: Point, p: Array, units: Array) -> float:
        left = self._problem.constraints.violation(point.g + point.jacobian.dot(p)) / units
        return float(left.dot(left))
