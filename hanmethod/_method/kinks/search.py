"""Step 4 at a kink: one trial, which becomes the next iterate or else only adds its cuts."""

from __future__ import annotations

import numpy as np

from ..._problem.arrays import Array, largest, max_norm
from ..._problem.kept import inward
from ..._problem.point import Point
from ..penalty import Penalty
from ..search.base import LineSearch
from ..step import Move, Step
from .direction import CutDirection

_SUFFICIENT, _GOOD = 0.01, 0.5  # shares of the predicted decrease
_BESIDE = (3e-6, 1e-4)  # sizes: the range of the distance at which a cut is taken
_CLEAR = 200  # difference steps: at that distance one seldom crosses a kink
_PATIENCE = (30, 3)  # trials without a gain that matters: so many, and so many for each variable
_WEIGHTS = (1e-3, 1e10)


class CutSearch(LineSearch):
    direction: CutDirection

    def __init__(self, direction: CutDirection) -> None:
        super().__init__(direction, 1.0)
        self._trials = self._nulls = self._outside = 0
        self.row_values: Array  # at the last trial
        self._mark = np.inf  # theta_r after the last gain that mattered

    def search(self, penalty: Penalty, point: Point, step: Step) -> Move | None:
        direction = self.direction
        self._idle += 1
        if not len(direction.cuts.owners):
            if not self.cut_beside(point, point, 0.0):
                return None
            direction.row_values = self.row_values
            return Move(point, 0.0)
        if not step.found or self._idle > _PATIENCE[0] + _PATIENCE[1] * self.problem.n:
            return None
        if direction.candidate:
            self._confirm(point)
            return Move(point, 0.0)
        direction.confirmed = False
        trial = self._trial(point, step.p)
        theta = penalty(point)
        predicted = direction.change + point.f - theta
        if not trial.finite and self._cut_outside(point, step):
            return Move(point, 0.0)
        if not (trial.finite and self.cut_beside(trial, point, step.length)):
            direction.weight = min(10 * direction.weight, _WEIGHTS[1])
            return Move(point, 0.0)
        share = (penalty(trial) - theta) / predicted if predicted < 0 else 0
        if trial is point or not share >= _SUFFICIENT:
            self._nulls += 1
            if share < -3 or ((direction.cuts.concavity > 0).mean() > 0.25 and self._nulls > 2):
                direction.weight = min(1.5 * direction.weight, _WEIGHTS[1])
            return Move(point, 0.0)
        if share >= _GOOD:
            direction.weight = max(direction.weight / (1.5 if self._nulls else 3), _WEIGHTS[0])
        self._nulls, self._outside, direction.row_values = 0, 0, self.row_values
        if not abs(self._mark - penalty(trial)) <= 10 * direction.tolerance(trial):
            self._mark, self._idle = penalty(trial), 0
        return Move(trial, 1.0)

    def cut_beside(self, trial: Point, centre: Point, length: float) -> bool:
        """Add the cuts for a trial, and lend it their slopes. False if they are not finite.

        A trial tends to lie on the known kinks, where a difference is no subgradient. So the
        differences are taken at a random point beside it.
        """
        problem, direction, beside = self.problem, self.direction, trial
        if (steps := centre.accuracy.steps) is not None:
            self._trials += 1
            distance = min(max(length / 1000, _BESIDE[0]), _BESIDE[1])
            distance = max(distance, min(_CLEAR * largest(steps / centre.sizes), 1e-2))
            if length < distance and -direction.change < 10 * direction.tolerance(centre):
                distance /= 10 ** (self._nulls % 3)  # the last piece may be a narrow one
            x = problem.scattered(trial, distance, self._trials)
            away = inward(problem.rows, problem.sizes, centre, distance * problem.n**0.5)
            beside = problem.evaluate(x)
            if away is not None and not beside.finite:
                beside = problem.evaluate(problem.clip(x + away))
        if not problem.differentiate(beside):
            return False
        if beside is not trial:
            trial.blocks, trial.accuracy = beside.blocks, beside.accuracy
            trial.diagnosis = beside.diagnosis
            problem.derivatives.assemble(trial)
        self.row_values = self._row_values(trial, beside)
        close = np.maximum(trial.g, beside.g) > -np.maximum(length, 1e-3) * beside.row_sizes
        close[: problem.rows.equalities] = False
        direction.cuts.check(beside)
        direction.cuts.add(beside, np.r_[0, 1 + close.nonzero()[0]], direction.active)
        return True

    def _cut_outside(self, point: Point, step: Step) -> bool:
        """Beyond a kept row the objective is unknown, but the row itself can be cut."""
        if not self.problem.rows.guards or self._outside >= _PATIENCE[0]:
            return False
        self._outside, self._trials = self._outside + 1, self._trials + 1
        rows = self.problem.without_objective(self.problem.moved(point, step.p), kept=False)
        beside = rows.gate.start
        broken = self.problem.rows.kept & (beside.g > 0)
        if rows.derivatives.differences:
            beside = rows.evaluate(rows.scattered(beside, _BESIDE[0], self._trials))
        if not (broken.any() and rows.differentiate(beside)):
            return False
        self.direction.cuts.add(beside, 1 + broken.nonzero()[0], self.direction.active)
        self._idle -= 1
        return True

    def _row_values(self, trial: Point, beside: Point) -> Array:
        """The values at the trial that go with the slopes from beside it."""
        linear = beside.g + beside.jacobian.dot(trial.x - beside.x)
        values: Array = np.minimum(linear, trial.g)
        equal = slice(self.problem.rows.equalities)
        # Across the kink of abs(h) = 0, the slope belongs to the other sign.
        flipped = abs(linear + trial.g) < abs(linear - trial.g) / 100
        values[equal] = np.where(flipped, -trial.g, trial.g)[equal]
        return values

    def _confirm(self, point: Point) -> None:
        """A distant cut can pass through a concave function by chance. Look halfway to each."""
        cuts, direction = self.direction.cuts, self.direction
        before = cuts.concavity.copy()
        for place in np.unique(cuts.places[direction.active], axis=0):
            if max_norm((place - point.x) / point.sizes) > 10 * _BESIDE[1]:
                halfway = self.problem.evaluate((place + point.x) / 2)
                if halfway.finite:
                    cuts.check(halfway, point)
        direction.confirmed = np.array_equal(cuts.concavity, before)
