"""Step 4 at a kink: one trial. It is the next iterate, or a null step that only adds cuts."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Evaluation, Point
from ..._qp.dense import DenseSolver
from ..._qp.program import Diagonal, Program
from ..._util.arrays import Array, largest, max_norm
from ..penalty import Penalty
from ..search.base import LineSearch
from ..step import Accepted, Step
from .direction import BundleDirection

_SUFFICIENT, _GOOD = 0.01, 0.5  # shares of the predicted decrease
_BESIDE = (3e-6, 1e-4)  # scales: the range of the distance at which a cut is taken
_STEPS_AWAY = 200  # difference steps: at that distance one seldom crosses a kink
_PATIENCE = (30, 3)  # trials without a gain that matters: so many, and so many for each variable
_WEIGHTS = (1e-3, 1e10)


class BundleSearch(LineSearch):
    direction: BundleDirection

    def __init__(self, direction: BundleDirection) -> None:
        super().__init__(direction, 1.0)
        self.stalls.patience = 1 + _PATIENCE[0] + _PATIENCE[1] * self.problem.n
        self._trials = self._null_steps = self._outside = 0
        self.constraint_values: Array  # at the last trial
        self._milestone = np.inf  # theta_r after the last gain that mattered

    def search(self, penalty: Penalty, point: Point, step: Step) -> Accepted | None:
        direction = self.direction
        self.stalls.record(progress=False)
        if direction.cuts.owners.all():  # none is of the objective yet
            if (first := self.cut_beside(point, point, 0.0)) is None:
                return None
            direction.constraint_values = self.constraint_values
            return Accepted(first, 0.0)
        if not step.found or self.stalls.expired():
            return None
        if direction.candidate:
            self._confirm(point)
            return Accepted(point, 0.0)
        direction.confirmed = False
        trial = direction.trial(point, step.p)
        if (
            not trial.finite
            and self.problem.constraints.keep_feasible
            and self._outside < _PATIENCE[0]
        ):
            self._outside += 1
            if self._cut_constraints(self.problem.moved(point, step.p)):
                self.stalls.count -= 1
                return Accepted(point, 0.0)
        theta = penalty(point)
        predicted = direction.change + point.f - theta
        after = self.cut_beside(trial, point, step.length) if trial.finite else None
        if after is None:
            direction.weight = min(10 * direction.weight, _WEIGHTS[1])
            return Accepted(point, 0.0)
        share = (penalty(trial) - theta) / predicted if predicted < 0 else 0
        if trial.x is point.x or not share >= _SUFFICIENT:
            self._null_steps += 1
            if share < -3 or (
                (direction.cuts.concavity > 0).mean() > 0.25 and self._null_steps > 2
            ):
                direction.weight = min(1.5 * direction.weight, _WEIGHTS[1])
            return Accepted(point, 0.0)
        if share >= _GOOD:
            direction.weight = max(direction.weight / (1.5 if self._null_steps else 3), _WEIGHTS[0])
        self._null_steps, self._outside, direction.constraint_values = 0, 0, self.constraint_values
        if not abs(self._milestone - penalty(trial)) <= 10 * direction.tolerance(after):
            self._milestone = penalty(trial)
            self.stalls.record(progress=True)
        return Accepted(after, 1.0)

    def cut_beside(self, trial: Evaluation, centre: Point, length: float) -> Point | None:
        """Add the cuts for a trial, and return it with their slopes. None if they are not finite.

        A trial tends to lie on the known kinks, where a difference is no subgradient. So the
        differences are taken at a random point beside it.
        """
        problem, direction, near = self.problem, self.direction, trial
        if (steps := centre.accuracy.steps) is not None:
            self._trials += 1
            distance = min(max(length / 1000, _BESIDE[0]), _BESIDE[1])
            distance = max(distance, min(_STEPS_AWAY * largest(steps / centre.scales), 1e-2))
            if length < distance and -direction.change < 10 * direction.tolerance(centre):
                distance /= 10 ** (self._null_steps % 3)  # the last piece may be a narrow one
            x = problem.perturbed(trial.x, distance, self._trials)
            near = self._inside(x, centre, distance)
        if (beside := problem.differentiate(near)) is None:
            return None
        self.constraint_values = self._constraint_values(trial, beside)
        close = np.maximum(trial.g, beside.g) > -np.maximum(length, 1e-3) * beside.constraint_scales
        close[: problem.constraints.equalities] = False
        direction.cuts.check(beside, beside)
        direction.add_cuts(beside, np.r_[0, 1 + close.nonzero()[0]])
        return beside if near is trial else problem.derivatives.with_derivatives_of(beside, trial)

    def _inside(self, x: Array, centre: Point, depth: float) -> Evaluation:
        """The values at x. If keep_feasible forbids x, the cuts lead to a point this far inside."""
        problem, cuts, found = self.problem, self.direction.cuts, self.problem.evaluate(x)
        for _ in range(2 * problem.n if problem.constraints.keep_feasible else 0):
            if found.finite or not self._cut_constraints(found.x):
                break
            kept = np.r_[False, problem.constraints.kept][cuts.owners]
            slopes, scales = cuts.slopes[kept], centre.constraint_scales[cuts.owners[kept] - 1]
            values = (
                cuts.values[kept] + (slopes * (x - cuts.places[kept])).sum(axis=1) + depth * scales
            )
            metric, box = Diagonal(1.0, centre.scales), (problem.lower - x, problem.upper - x)
            move = DenseSolver().solve(
                Program(0 * x, metric, values, slopes, 0, *box, centre.scales, scales)
            )
            if move is None:
                break
            found = problem.evaluate(problem.clip(x + move.p))
        return found

    def _cut_constraints(self, x: Array) -> bool:
        """Outside a keep_feasible constraint f is unknown, but that constraint can be cut."""
        alone = self.problem.without_objective(x)
        at, self._trials = alone.evaluator.start, self._trials + 1
        broken = self.problem.constraints.kept & (at.g > 0)
        if alone.derivatives.differences:
            at = alone.evaluate(alone.perturbed(x, _BESIDE[0] / 10, self._trials))
        if not (broken.any() and (beside := alone.differentiate(at))):
            return False
        self.direction.add_cuts(beside, 1 + broken.nonzero()[0])
        return True

    def _constraint_values(self, trial: Evaluation, beside: Point) -> Array:
        """The values at the trial that go with the slopes from beside it."""
        linear = beside.g + beside.jacobian.dot(trial.x - beside.x)
        values: Array = np.minimum(linear, trial.g)
        equal = slice(self.problem.constraints.equalities)
        # Across the kink of abs(h) = 0, the slope belongs to the other sign.
        flipped = abs(linear + trial.g) < abs(linear - trial.g) / 100
        values[equal] = np.where(flipped, -trial.g, trial.g)[equal]
        return values

    def _confirm(self, point: Point) -> None:
        """A distant cut can pass through a concave function by chance. Look halfway to each."""
        cuts, direction = self.direction.cuts, self.direction
        before = cuts.concavity.copy()
        for place in np.unique(cuts.places[direction.active], axis=0):
            if max_norm((place - point.x) / point.scales) > 10 * _BESIDE[1]:
                halfway = self.problem.evaluate((place + point.x) / 2)
                if halfway.finite:
                    cuts.check(halfway, point)
        direction.confirmed = np.array_equal(cuts.concavity, before)
