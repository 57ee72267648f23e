"""Step 4 on the barrier problem: the penalty function with the barrier's terms added."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._problem.point import Evaluation, Point
from ..._util.arrays import EPS, Array, largest, max_norm
from ..penalty import Penalty
from ..search.backtracking import Backtracking, Trial
from ..search.base import LineSearch
from ..stall import StallCounter
from ..step import Accepted, Step
from .direction import BarrierDirection, Newton
from .interior import PUSH, inside, to_boundary

_CORRECTIONS = 2  # of second order, for a first trial that curved constraints spoilt
_STEP_BOUND = 10  # scales: the longest first trial
_SHORTEST = 1e-13  # of a step, and in scales
_SHORT, _BLOCKED = 0.1, 8  # the boundary blocks the run if so many steps in a row are this short
_MU_FACTOR, _MOST_INCREASES = 100, 3  # for a run that is blocked
_GROWN = 1e3  # times the objective's scale when the barrier was set up
_NEARLY_FEASIBLE = 1e-6
_NEGLIGIBLE = 1e-7  # a relative change in f
# The watchdog: after so many steps that are cut short, so many are taken whole, so many times.
_WATCHDOG_TRIGGER, _WATCHDOG_STEPS, _WATCHDOG_USES = 2, 3, 10
_WATCHDOG_VIOLATION = 1e-3  # scales: the most that such a step may leave


class BarrierSearch(LineSearch):
    """Without `monotone`, it takes the first trial at which the model is finite."""

    direction: BarrierDirection

    def __init__(self, direction: BarrierDirection, max_step: float, monotone: bool) -> None:
        super().__init__(direction, max_step)
        self.monotone, self._interior = monotone, direction.interior
        self._short, self._cut = StallCounter(_BLOCKED), StallCounter(_WATCHDOG_TRIGGER)
        self._drifting = StallCounter(self.stalls.patience)
        self._increases = self._whole_steps = self._watchdog_uses = 0
        self._stuck_at: Array | None = None

    def search(self, penalty: Penalty, point: Point, step: Step) -> Accepted | None:
        interior, infeasible = self._interior, point.infeasibility > _NEARLY_FEASIBLE
        if not step.found or point.x is self._stuck_at:
            return None
        if point.infeasibility <= self.direction.ctol and self._drifting.expired():
            return None
        if self._short.count >= 2 and point.gradient_norm > _GROWN * interior.objective_scale:
            return self._increase_mu(penalty, point, point.gradient_norm)
        may_block = infeasible or interior.warm or self.problem.constraints.keep_feasible
        if may_block and self._short.expired():
            return self._increase_mu(penalty, point, _MU_FACTOR * interior.objective_scale)
        if not self.stalls.expired():
            self._start_watchdog()
            search = _Search(self, penalty, point, step, trusting=self._whole_steps > 0)
            self._whole_steps = max(self._whole_steps - 1, 0)
            if accepted := search.run(search.first):
                self._record(point, accepted, search.first)
                return accepted
        self.stalls.record(progress=True)  # this barrier problem is solved as well as it can be
        return Accepted(point, 0.0) if not infeasible and interior.lower_mu() else None

    def _increase_mu(
        self, penalty: Penalty, point: Point, objective_scale: float
    ) -> Accepted | None:
        """The boundary blocks the steps when mu is too small for the multipliers."""
        self._short.record(progress=True)
        self._increases += 1
        if self._increases > _MOST_INCREASES:
            self._stuck_at = point.x
            return None
        moved = inside(self.problem, point, PUSH)
        self._interior.begin(moved, objective_scale, None)
        penalty.restart(0 * penalty.weights)
        return Accepted(moved, 0.0)

    def _start_watchdog(self) -> None:
        """Near the constraints, the penalty function can reject Newton's steps for ever.

        So a few are then taken whole (Chamberlain et al., 1982).
        """
        if self._watchdog_uses < _WATCHDOG_USES and self._cut.expired():
            self._whole_steps, self._watchdog_uses = _WATCHDOG_STEPS, self._watchdog_uses + 1

    def _record(self, point: Point, accepted: Accepted, first: float) -> None:
        after, fraction = accepted.point, accepted.fraction
        self._short.record(fraction >= _SHORT)
        self._short.count += fraction < _SHORT**3
        self._cut.record(fraction > _SHORT * first)
        # At a tiny mu, the errors of differences move x about for ever, and no step fails.
        changed = abs(after.f - point.f) > _NEGLIGIBLE * min(abs(after.f), after.gradient_norm)
        self._drifting.record(changed or after.accuracy.steps is None)


@dataclass(slots=True)
class _Trial(Trial):
    distances: Array
    newton: Newton


class _Search(Backtracking[_Trial]):
    def __init__(
        self, owner: BarrierSearch, penalty: Penalty, point: Point, step: Step, trusting: bool
    ) -> None:
        self._owner, self._penalty, self._point, self._step = owner, penalty, point, step
        self._interior = interior = owner.direction.interior
        self._newton = newton = owner.direction.newton
        self._trusting, self._residuals = trusting, interior.residuals(point, interior.distances)
        of_barrier = interior.damping - interior.mu / interior.distances
        slope = float(point.gradient.dot(newton.p) + of_barrier.dot(newton.distance_changes))
        multipliers = np.concatenate(
            (newton.equality_multipliers, newton.duals[: interior.inequalities])
        )
        penalty.cover(multipliers, abs(self._residuals), slope)
        self._theta = self._merit(point, interior.distances)
        super().__init__(
            min(slope - penalty.weights.dot(abs(self._residuals)), 0),
            owner.noise(penalty.weights, point) + 10 * EPS * abs(self._theta),
        )
        self.first = self._longest(newton)
        self._trusted: _Trial | None = None  # by the watchdog

    def evaluate(self, fraction: float) -> _Trial:
        return self._along(self._newton, fraction)

    def sufficient(self, trial: _Trial) -> bool:
        if trial is self._trusted or not self._owner.monotone:
            return trial.change < math.inf
        return super().sufficient(trial)

    def correct(self, first: _Trial) -> _Trial:
        trial, residuals, kept = first, self._residuals, self._owner.problem.constraints.kept
        for _ in range(_CORRECTIONS if len(residuals) else 0):
            if not (trial.at.finite or (kept & (trial.at.g > 0)).any()):
                break
            # Outside a keep_feasible constraint the others have no values, and count as linear.
            left = self._interior.residuals(trial.at, trial.distances)
            linear = (1 - trial.fraction) * residuals
            residuals = trial.fraction * residuals + np.where(np.isnan(left), linear, left)
            if (newton := self._owner.direction.newton_step(self._point, residuals)) is None:
                break
            if self.sufficient(trial := self._along(newton, self._longest(newton))):
                return trial
        violation = largest(first.at.violation / self._point.constraint_scales)
        if self._trusting and first.at.finite and violation <= _WATCHDOG_VIOLATION:
            self._trusted = first
        return first

    def accept(self, trial: _Trial) -> Accepted | None:
        point, interior, newton = self._point, self._interior, trial.newton
        after = point if trial.at is point else self._owner.problem.differentiate(trial.at)
        if after is None:
            return None
        # The multipliers go as far as the boundary allows, even if the step in x was cut short.
        changes = newton.duals - interior.duals
        duals = interior.duals + to_boundary(interior.duals, changes, interior.tau) * changes
        changes = newton.equality_multipliers - interior.equality_multipliers
        multipliers = interior.equality_multipliers + max(self.first, trial.fraction) * changes
        interior.advance(after, trial.distances, multipliers, duals)
        self._owner.stalls.record(trial.change < -self.noise)
        return Accepted(after, trial.fraction, interior.multipliers)

    def too_short(self, fraction: float) -> bool:
        return not fraction * min(self._step.length, 1) >= _SHORTEST

    def _longest(self, newton: Newton) -> float:
        fraction = to_boundary(
            self._interior.distances, newton.distance_changes, self._interior.tau
        )
        length = max(max_norm(newton.p / self._point.scales), EPS)
        return min(fraction, self._owner.max_step, _STEP_BOUND / length)

    def _along(self, newton: Newton, fraction: float) -> _Trial:
        problem, point, interior = self._owner.problem, self._point, self._interior
        x, split = problem.clip(point.x + fraction * newton.p), interior.inequalities
        at = point if np.array_equal(x, point.x) else problem.evaluate(x)
        distances = interior.distances + fraction * newton.distance_changes
        if not at.finite:
            return _Trial(at, fraction, math.inf, distances, newton)
        # A slack takes up any room that the curvature of its constraint has made.
        room = interior.relaxation[:split] - at.g[interior.equalities :]
        distances[:split] = np.maximum(distances[:split], room)
        return _Trial(at, fraction, self._merit(at, distances) - self._theta, distances, newton)

    def _merit(self, at: Evaluation, distances: Array) -> float:
        """With the barrier's terms counted from their values at the present iterate."""
        interior = self._interior
        barrier = -interior.mu * np.log(distances / interior.distances).sum()
        barrier += interior.damping.dot(distances - interior.distances)
        violation = self._penalty.weights.dot(abs(interior.residuals(at, distances)))
        return float(at.f + barrier + violation)
