"""Rules for a barrier that gets nowhere, though no step fails outright."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..barrier.direction import BarrierDirection
from ..restoration.linear import all_linear
from .decision import Decision, GoOn, Reset, Situation
from .finish import accept_stall
from .measuring import measure_curvature

_SHORT = 0.1  # of a step: two such moves in a row are a jam
_LONG = 10  # sizes: a step to the linear rows that shows the sizes to be too small
_GROWN = 1e3  # times the unit that the objective got at the start
_NOTHING, _IDLE = 1e-7, 5  # so small a share of f, in so many moves, is as good as a stall
_MOST_USES, _MOST_GROWTH = 3, 1e9


@dataclass
class Recentre:
    """Begin again, at the scale that the steps or the slope have revealed."""

    short: int = 0  # moves in a row
    uses: int = 0

    def __call__(self, here: Situation) -> GoOn | None:
        problem, parts, stopping, point, step, _ = here
        if (arrival := stopping.trail.arrival(point)) is None or not arrival.fraction:
            return None
        self.short = self.short + 1 if arrival.fraction < _SHORT else 0
        if self.short < 2 or self.uses >= _MOST_USES:
            return None
        assert isinstance(parts.direction, BarrierDirection)
        if (
            step.length > _LONG
            and all_linear(problem)
            and not stopping.claim.feasible(point)
            and problem.scales.automatic
        ):
            decision = _further_inside(here)
        else:
            frozen = point.gradient_norm > _GROWN * parts.direction.interior.unit
            decision = GoOn(point, Reset.ALL) if frozen else None
        if decision:
            self.short, self.uses = 0, self.uses + 1
        return decision


def _further_inside(here: Situation) -> GoOn | None:
    """As far from each bound as the step is long, with sizes to match (Mehrotra, 1992)."""
    problem, point = here.problem, here.point
    widths = problem.upper - problem.lower
    lengths = problem.scales.typical * min(here.step.length, _MOST_GROWTH)
    room = np.minimum(lengths, widths / 4)
    moved = problem.evaluate(np.clip(point.x, problem.lower + room, problem.upper - room))
    if not problem.differentiate(moved):
        return None
    return GoOn(
        moved, Reset.ALL, typical=np.maximum(problem.scales.typical, np.minimum(lengths, widths))
    )


@dataclass
class Wander:
    """At a tiny mu, the rounding of differences moves x about for ever, and no step fails."""

    idle: int = 0  # moves in a row

    def __call__(self, here: Situation) -> Decision | None:
        _, _, stopping, point, _, _ = here
        if point.accuracy.steps is None or (arrival := stopping.trail.arrival(point)) is None:
            return None
        gain = abs(point.f - arrival.before.f)
        self.idle = (
            self.idle + 1 if gain <= _NOTHING * min(abs(point.f), point.gradient_norm) else 0
        )
        if self.idle < _IDLE or not stopping.claim.feasible(point):
            return None
        return measure_curvature(here) if point.accuracy.biased else accept_stall(here)
