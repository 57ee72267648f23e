"""What a run has seen so far, over all its rounds."""

from __future__ import annotations

import numpy as np

from .._method.feasibility import Feasibility
from .._method.step import Step
from .._problem.point import Evaluation, Point
from .._util.arrays import largest, max_norm
from .._verify.judge import Evidence

_HEAVIEST = 100  # gradient norms: huge multipliers could hide any decrease in their noise
_STILL = 1e-7  # scales: a variable counts as having come at least this far


class Progress:
    def __init__(self, start: Point, ctol: float, maxiter: int) -> None:
        self.start = self.best = self.latest = start
        self.best_step: Step | None = None  # None if Q was never solved at the best point
        self.feasibility = Feasibility(ctol, start)
        self.iterations_left, self._best_is_feasible = maxiter, self.feasibility.holds(start)
        # Before any step, the range of f is its slope over a length that no scale can inflate.
        lengths = np.minimum(np.minimum(abs(start.x), start.scales), 1)
        self.f_range = self._fall = min(max_norm(start.gradient * lengths), abs(start.f))
        self._travel = np.zeros(len(start.x))
        # The variables in which a short difference has seen f change.
        self.sloped = start.gradient != 0

    def record(self, point: Point, step: Step) -> bool:
        """Note an iterate, and say whether it is feasible."""
        if point.x.tobytes() != self.latest.x.tobytes():
            self.iterations_left -= 1
            self._travel = np.maximum(self._travel, abs(point.x - self.start.x))
        if point.accuracy.forward:
            self.sloped |= point.gradient != 0
        self.latest, feasible = point, self.feasibility.holds(point)
        if self.better(point, feasible):
            self.best, self.best_step, self._best_is_feasible = point, step, feasible
            # A rise may be a wild step on the way to the constraints, so it is not remembered.
            self._fall = max(self._fall, self.start.f - point.f)
            self.f_range = max(self._fall, point.f - self.start.f)
        return feasible

    def better(self, at: Evaluation, feasible: bool) -> bool:
        """Than the best point. Feasible points rank by f, and the others by their violation."""
        if self._best_is_feasible:
            return feasible and at.f <= self.best.f
        return feasible or largest(at.violation) <= largest(self.best.violation)

    def evidence(self, point: Point, step: Step) -> Evidence:
        """What the solution of Q shows by itself."""
        heaviest = _HEAVIEST * point.gradient_norm / point.constraint_scales
        noise = point.f_noise + np.minimum(abs(step.multipliers), heaviest).dot(point.g_noise)
        travel = np.minimum(self._travel + _STILL * point.scales, 1)
        return Evidence(
            violation=self.feasibility.violation(point),
            gap=step.gap if point.gradient_norm else 0.0,  # a step that only restores gains nothing
            f=point.f,
            f_range=self.f_range,
            noise=float(noise),
            step=max_norm(step.p / travel),
        )
