"""What the two ways to minimise the violation share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._problem.point import Evaluation, Point
from ..._problem.problem import Problem
from ..._util.arrays import Array

MOST_ITERATIONS = 200  # of one minimisation: a linear rate of 0.9 reaches the tolerance in these
STATIONARY = 1e-3  # of the sum of squares: the most that a step may predict at its minimum


class Outcome(NamedTuple):
    point: Point
    units: Array  # in which each violation was measured
    restored: bool = False  # the main loop can go on from here
    stationary: bool = False  # the sum of squares is, and is not zero
    out_of_trials: bool = False
    scaled: Outcome | None = (
        None  # if `units` are the user's, the search in the constraints' scales
    )


def squared_violation(at: Evaluation, units: Array) -> float:
    scaled = at.violation / units
    return float(scaled.dot(scaled)) if at.finite else np.inf


def constraints_alone(problem: Problem, point: Point) -> tuple[Problem, Point]:
    """The problem and the point without the objective, if that saves its calls.

    A constraint with its own `jac` may read what the objective's last call worked out. The others
    are called alone by SLSQP too.
    """
    if not any(function.supplied for function in problem.functions[1:]):
        alone = problem.without_objective(point.x, keep_feasible=True)
        if start := alone.differentiate(alone.evaluator.start):
            return alone, start
    return problem, point
