"""Whether f falls without end."""

from __future__ import annotations

from .._problem.point import Point
from .._problem.problem import Problem
from .._util.arrays import largest, max_norm
from .monitor import DIVERGED
from .settings import Task

_STEEPER = 1e3  # times the first gradient: the slope beside a singularity
_BESIDE = 1e-6  # scales
_FALL = 1e8  # times the objective's magnitude at the start; a smaller fall may end at a kink
_BEYOND = 1e5  # times a diverged x, to the 1e20 that stands for infinity


def runaway(problem: Problem, task: Task, point: Point) -> str:
    """At a feasible point that has not converged: the evidence in words, or nothing."""
    start, singularity = task.progress.start, problem.evaluator.minus_infinity_at
    if singularity is not None and max_norm((singularity - point.x) / point.scales) <= _BESIDE:
        steep = point.gradient_norm > _STEEPER * start.gradient_norm
        return "the objective falls towards -inf just beside x." if steep else ""
    diverged = max_norm(point.x) > DIVERGED * max(largest(start.scales), 1)
    # Rounding can stop x before it has diverged.
    if not point.f < (start.f if diverged else -_FALL * (abs(start.f) + start.gradient_norm)):
        return ""
    # The start may have said nothing of the scales. So look much further along the same way.
    factor = _BEYOND if diverged else 2
    further = problem.evaluate(problem.clip(start.x + factor * (point.x - start.x)))
    distant = point.g < -point.constraint_scales / 2
    if further.f >= point.f or (distant & (further.g > 0)).any():
        return ""
    return "the objective keeps falling as x runs away."
