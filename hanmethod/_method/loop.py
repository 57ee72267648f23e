"""The algorithm of the paper's section 2."""

from __future__ import annotations

from typing import Protocol, TypeVar

from .._problem.point import Point
from .parts import Parts
from .step import Secant, Step

Verdict = TypeVar("Verdict", covariant=True)


class Monitor(Protocol[Verdict]):
    """Whoever runs the loop, and says when it is to stop."""

    def check(self, point: Point, step: Step, arrival: Secant | None) -> Verdict | None:
        """At each iterate. `arrival` is the move that led there."""

    def stalled(self, point: Point, step: Step) -> Verdict:
        """When no move along the step lowers theta_r."""


def iterate(parts: Parts, point: Point, monitor: Monitor[Verdict]) -> Verdict:
    """Run from `point` until the monitor has a verdict."""
    secant = None
    while True:
        step = parts.direction.solve(point, parts.hessian)  # Step 3: Q(x, H)
        parts.penalty.adjust(point, step)  # r >= |u|, Theorem 3.2
        if (verdict := monitor.check(point, step, secant)) is not None:
            return verdict
        move = parts.line_search.search(parts.penalty, point, step)  # Step 4
        if move is None:
            return monitor.stalled(point, step)
        secant = Secant.along(point, step, move)
        parts.hessian.update(secant)  # Step 5
        point = move.point
