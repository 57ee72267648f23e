"""The one best point of a run."""

from __future__ import annotations

from ..._problem.point import Point
from ..._util.arrays import largest
from ..step import Step
from .claim import Claim

_CLEARLY = 1e-6  # of the objective's size: the accuracy that a default run promises


class Best:
    """Feasible points rank by their objective, and the others by their violation."""

    def __init__(self, start: Point, claim: Claim) -> None:
        self.point, self._claim = start, claim
        self.step: Step | None = None  # None if Q was never solved there

    def consider(self, point: Point, step: Step | None) -> None:
        feasible, best = self._claim.feasible, self.point
        if feasible(best):
            better = point.f <= best.f and feasible(point)
        else:
            better = feasible(point) or largest(point.violation) <= largest(best.violation)
        if better or point is best:
            self.point, self.step = point, step

    def consider_trial(self, trial: Point) -> None:
        """A budget can end between the values at a better point and its derivatives."""
        if trial.finite and not hasattr(trial, "constraint_scales"):
            trial.constraint_scales = self.point.constraint_scales
            trial.infeasibility = largest(trial.violation / trial.constraint_scales)
            self.consider(trial, None)

    def clearly_beats(self, point: Point, step: Step) -> bool:
        """By more than the tolerances explain."""
        best = self.point
        if best is point or not self._claim.feasible(best) or not best.f < point.f:
            return False
        bought = abs(step.multipliers).dot(best.violation + abs(point.g))
        return bool(point.f - best.f > 10 * bought + margin(point, self._claim.gtol))


def margin(point: Point, gtol: float) -> float:
    """A fall in f that a point which passes the claim may still have left."""
    noise = point.diagnosis.noise
    share = max(_CLEARLY, gtol / 10)
    return share * (abs(point.f) + point.gradient_norm) + (
        0 if noise is None else 10 * noise.item(0)
    )
