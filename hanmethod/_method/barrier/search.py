"""Step 4 on the barrier problem: theta_r with the barrier's terms, short of the boundary."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._problem.point import Point
from ..._util.arrays import EPS, Array, largest, max_norm
from ..penalty import Penalty
from ..search.armijo import SUFFICIENT
from ..search.backtracking import Backtracking
from ..search.base import LineSearch
from ..step import Move, Step
from .direction import BarrierDirection, Newton
from .interior import PUSH, inside, to_boundary

_CORRECTIONS = 2  # of second order, for a first trial that curved rows spoilt
_REACH = 10  # sizes: the longest first trial
_SHORTEST = 1e-13  # of a step, and in sizes
_PATIENCE = 5  # moves in a row that gain nothing above the noise
_JAM, _JAMMED = 0.1, 8  # so many steps in a row, each cut below this share, are a jam
_LOOSENING, _LOOSENINGS = 100, 3  # of the barrier after a jam: by how much, and how often
_NEARLY_FEASIBLE = 1e-6
_CRAWL, _WHOLE, _WATCHES = 2, 3, 10  # steps that theta_r cuts short; then whole ones; how often
_CLOSE = 1e-3  # sizes: the violation that such a whole step may leave


class _Trial(NamedTuple):
    point: Point
    distances: Array
    theta: float
    newton: Newton
    fraction: float


class BarrierSearch(LineSearch):
    """If it is not `judged`, it takes the first trial at which the model is finite."""

    direction: BarrierDirection

    def __init__(self, direction: BarrierDirection, max_step: float, judged: bool) -> None:
        super().__init__(direction, max_step)
        self._judged, self._interior = judged, direction.interior
        self._short = self._loosened = 0
        self._cut = self._whole = self._watches = 0
        self._stuck: Point | None = None

    def search(self, penalty: Penalty, point: Point, step: Step) -> Move | None:
        if not step.found or point is self._stuck:
            return None
        infeasible = point.infeasibility > _NEARLY_FEASIBLE
        if (
            infeasible or self._interior.warm or self.problem.constraints.keep_feasible
        ) and self._short >= _JAMMED:
            return self._loosen(penalty, point)
        if self._idle < _PATIENCE and (move := self._search(penalty, point, step)):
            return move
        self._idle = 0  # this barrier problem is solved as well as it can be
        return Move(point, 0.0) if not infeasible and self._interior.lower_mu() else None

    def _loosen(self, penalty: Penalty, point: Point) -> Move | None:
        """Limits block the steps when mu is no match for the multipliers, so begin with more."""
        self._short, self._loosened = 0, self._loosened + 1
        if self._loosened > _LOOSENINGS:
            self._stuck = point
            return None
        moved = inside(self.problem, point, PUSH)
        self._interior.begin(moved, _LOOSENING * self._interior.unit, None)
        penalty.restart(0 * penalty.weights)
        return Move(moved, 0.0)

    def _search(self, penalty: Penalty, point: Point, step: Step) -> Move | None:
        interior, newton = self._interior, self.direction.newton
        misses = interior.misses(point, interior.distances)
        pushes = interior.damping - interior.mu / interior.distances
        slope = float(point.gradient.dot(newton.p) + pushes.dot(newton.distance_changes))
        multipliers = np.concatenate(
            (newton.equality_multipliers, newton.duals[: interior.inequalities])
        )
        penalty.cover(multipliers, abs(misses), slope)
        predicted = min(slope - penalty.weights.dot(abs(misses)), 0)
        theta = self._theta(penalty, point, interior.distances)
        noise = self.noise(penalty, point) + 10 * EPS * abs(theta)
        fraction = first = self._longest(point, newton)
        back = Backtracking(None)
        while True:
            enough = theta + SUFFICIENT * fraction * predicted + noise if self._judged else 1e300
            trial = self._try(penalty, point, newton, fraction)
            if fraction == first:
                trial = self._corrected(penalty, point, trial, misses, enough)
                if self._on_trust(point, trial.point):
                    enough = max(enough, trial.theta)
            if trial.theta <= enough and (
                trial.point is point or self.problem.differentiate(trial.point)
            ):
                self._accept(trial, first)
                self._idle = 0 if trial.theta < theta - noise else self._idle + 1
                self.gains += not self._idle
                return Move(trial.point, trial.fraction, 0.0, interior.multipliers)
            change = trial.theta - theta if trial.theta > enough else math.inf
            fraction *= back.share(point, fraction * predicted, change, False)
            if not fraction * min(step.length, 1) >= _SHORTEST:
                return None

    def _on_trust(self, point: Point, trial: Point) -> bool:
        """Near the rows, theta_r can refuse Newton's steps for ever (Maratos, 1978).

        So after a crawl a few are taken whole, as by the watchdog of Chamberlain et al. (1982).
        """
        if self._cut >= _CRAWL and self._watches < _WATCHES:
            self._cut, self._whole, self._watches = 0, _WHOLE, self._watches + 1
        if not self._whole:
            return False
        self._whole -= 1
        return trial.finite and largest(trial.violation / point.constraint_scales) <= _CLOSE

    def _longest(self, point: Point, newton: Newton) -> float:
        share = to_boundary(self._interior.distances, newton.distance_changes, self._interior.keep)
        return min(share, self.max_step, _REACH / max(max_norm(newton.p / point.scales), EPS))

    def _corrected(
        self, penalty: Penalty, point: Point, first: _Trial, misses: Array, enough: float
    ) -> _Trial:
        """The first trial, or one that follows the curved rows and is good enough."""
        trial = first
        for _ in range(_CORRECTIONS * bool(len(misses))):
            left = self._interior.misses(trial.point, trial.distances)
            outside = (self.problem.constraints.kept & (trial.point.g > 0)).any()
            if trial.theta <= enough or not (trial.point.finite or outside):
                break
            # Outside a kept row, only such rows have values. The others count as linear.
            misses = trial.fraction * misses + np.where(
                np.isnan(left), (1 - trial.fraction) * misses, left
            )
            if (bent := self.direction.towards(point, misses)) is None:
                break
            trial = self._try(penalty, point, bent, self._longest(point, bent))
        return trial if trial.theta <= enough else first

    def _theta(self, penalty: Penalty, point: Point, distances: Array) -> float:
        """With the barrier's terms counted from their values at the present iterate."""
        interior = self._interior
        barrier = -interior.mu * np.log(distances / interior.distances).sum()
        barrier += interior.damping.dot(distances - interior.distances)
        return float(
            point.f + barrier + penalty.weights.dot(abs(interior.misses(point, distances)))
        )

    def _try(self, penalty: Penalty, point: Point, newton: Newton, fraction: float) -> _Trial:
        interior, split = self._interior, self._interior.inequalities
        x = self.problem.clip(point.x + fraction * newton.p)
        trial = point if np.array_equal(x, point.x) else self.problem.evaluate(x)
        distances = interior.distances + fraction * newton.distance_changes
        if not trial.finite:
            return _Trial(trial, distances, math.inf, newton, fraction)
        # A slack takes up any room that its row's curvature has made.
        room = interior.relaxation[:split] - trial.g[interior.equalities :]
        distances[:split] = np.maximum(distances[:split], room)
        return _Trial(trial, distances, self._theta(penalty, trial, distances), newton, fraction)

    def _accept(self, trial: _Trial, first: float) -> None:
        """The multipliers go as far as the boundary allows, even if the search cut x's move."""
        interior, newton = self._interior, trial.newton
        changes = newton.duals - interior.duals
        duals = interior.duals + to_boundary(interior.duals, changes, interior.keep) * changes
        equal = max(first, trial.fraction) * (
            newton.equality_multipliers - interior.equality_multipliers
        )
        interior.advance(trial.point, trial.distances, interior.equality_multipliers + equal, duals)
        self._short = self._short + 1 + (trial.fraction < _JAM**3) if trial.fraction < _JAM else 0
        self._cut = self._cut + 1 if trial.fraction <= _JAM * first else 0
