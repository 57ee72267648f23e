"""The algorithm of the paper's section 2."""

from __future__ import annotations

from typing import Protocol, TypeVar

from .._problem.point import Point
from .parts import Parts
from .step import Secant, Step

Outcome = TypeVar("Outcome", covariant=True)


class Monitor(Protocol[Outcome]):
    """Whoever runs the loop, and says when it is to stop."""

    def check(self, point: Point, step: Step, secant: Secant | None) -> Outcome | None:
        """Called at each iterate. `secant` describes the step that led there."""

    def stalled(self, point: Point, step: Step) -> Outcome:
        """Called when no point along the step lowers the penalty function."""


def iterate(parts: Parts, point: Point, monitor: Monitor[Outcome]) -> Outcome:
    """Run from `point` until the monitor returns an outcome."""
    secant = None
    while True:
        step = parts.direction.solve(point, parts.hessian)  # Step 3: Q(x, H)
        parts.penalty.adjust(point, step)  # r >= |u|, Theorem 3.2
        if (outcome := monitor.check(point, step, secant)) is not None:
            return outcome
        accepted = parts.line_search.search(parts.penalty, point, step)  # Step 4
        if accepted is None:
            return monitor.stalled(point, step)
        secant = Secant.along(point, step, accepted)
        parts.hessian.update(secant)  # Step 5
        point = accepted.point
