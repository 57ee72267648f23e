"""Looking for a direction in a subspace along which the Lagrangian does not curve upwards."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Evaluation, Point
from ..._problem.problem import Problem
from ..._util.arrays import all_finite, max_norm
from ..hessian.curvature import Curvature
from ..step import Step
from ..subproblem.direction import Direction
from .untested import Subspace

DISTANCE = 3e-2  # scales: of a perturbation; far enough for curvature to show above the tolerance
_LEAST_SHARE = 0.05  # of an even share: a random vector seldom has less of any one direction
_MOST_GRADIENTS = 10
_MOST_VARIABLES = 500  # for an eigenvalue decomposition


def known_convex(
    problem: Problem, point: Point, step: Step, subspace: Subspace, margin: float
) -> bool:
    """Second derivatives, where all are given, settle the question with no call of the model."""
    exact = all(each.matrix is not None or problem.has_hessian(each) for each in problem.functions)
    if not exact or problem.n > _MOST_VARIABLES:
        return False
    projector = np.array([subspace.project(axis) for axis in np.eye(problem.n)])
    basis = np.linalg.eigh(projector)[1][:, -subspace.dimension :] * point.scales[:, None]
    reduced = basis.T @ Curvature(problem).at(point, step.multipliers) @ basis
    return all_finite(reduced) and np.linalg.eigvalsh(reduced)[0] * DISTANCE**2 > margin


def least_curved(
    direction: Direction, point: Point, step: Step, subspace: Subspace, margin: float, seed: int
) -> Evaluation | None:
    """A perturbed point that lies no more than `margin` above the Lagrangian's tangent plane.

    Conjugate gradients cannot shrink the part of a random vector that lies along negative
    curvature. So they either meet such a direction, or leave too little of the vector to hold one.
    """
    problem, scales, rng = direction.problem, point.scales, np.random.default_rng(seed)
    random = rng.choice([-1, 1], problem.n) * rng.uniform(0.3, 1, problem.n)
    inward = (problem.reflected(point.x, DISTANCE * scales * random) - point.x) / scales
    residual = vector = subspace.project(inward)
    room = (np.minimum(point.x - problem.lower, problem.upper - point.x) / scales)[
        subspace.variables
    ]
    if room.min() < DISTANCE / 10:  # a bound leaves only one way to go
        return direction.trial(point, DISTANCE / max_norm(vector) * vector * scales)
    least = _LEAST_SHARE**2 * residual.dot(residual) / subspace.dimension
    for left in reversed(range(min(subspace.dimension, _MOST_GRADIENTS))):
        length = min(DISTANCE, room.min()) / max_norm(vector)
        trial = direction.trial(point, length * vector * scales)
        excess = step.lagrangian(trial) - step.lagrangian(point)
        if not excess - step.lagrangian_gradient.dot(trial.x - point.x) > margin:
            return trial
        if not left or not (there := problem.differentiate(trial, point, ~subspace.variables)):
            break
        change = there.lagrangian_gradient(step.multipliers) - step.lagrangian_gradient
        product = subspace.project(change * scales) / length
        if not (curvature := vector.dot(product)) > 0:
            return there
        if (flat := subspace.flat) is not None and not product[flat].any():
            residual, vector = residual * ~flat, vector * ~flat  # nothing is coupled to them
        before = residual.dot(residual)
        residual = residual - before / curvature * product
        if not residual.dot(residual) > least:
            break
        vector = residual + residual.dot(residual) / before * vector
    return None
