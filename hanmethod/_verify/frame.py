"""Where to probe: a frame of directions along the active constraints, within the bounds.

The directions are conjugate in H, and each is so long that H expects a curvature of `rise` along
it. So if H is right, the Hessian in the frame is the identity, in units of `rise`, whatever the
units and the axes of x. A move in the frame has coordinates q.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesdd

from .._method.step import Step
from .._problem.point import Point
from .._problem.problem import Problem
from .._qp.program import DenseForm
from .._util.arrays import EPS, Array, Indices, Mask, as_dense, lengths_of, max_norm
from .._util.cones import least_distance

_DEPENDENT = 1e-9  # the sine of an angle between constraints that is only rounding
_ROOM = 2  # directions: a probe is the sum of at most two
_TOUCHING = 1e-2  # directions: to shorten the probes any more would drown them in noise
_NEAR = 10  # rises: the most that f may gain on the way to a constraint that counts as active


class Frame(NamedTuple):
    steps: Array  # a column for each direction
    duals: Array  # a row for each, with duals @ steps = I

    def stretched(self, axes: Array, factors: Array) -> Frame:
        """Along the rows of `axes`, which are orthonormal in the frame's coordinates."""
        steps = self.steps + (self.steps.dot(axes.T) * (factors - 1)).dot(axes)
        duals = self.duals + (axes.T * (1 / factors - 1)).dot(axes.dot(self.duals))
        return Frame(steps, duals)

    def shortened(self, rows: Array, limits: Array) -> Frame:
        """Until no unit q changes an entry of `rows @ q` by more than its limit."""
        reach = lengths_of(rows)
        if not (long := reach > limits).any():
            return self
        shares = rows[long] / np.maximum(limits, EPS * reach)[long, None]
        _, sizes, axes = np.linalg.svd(shares, full_matrices=False)
        return self.stretched(axes, 1 / np.maximum(sizes, 1))


class Limits(NamedTuple):
    """The inequalities and bounds that are not held, as normals @ move <= room."""

    normals: Array
    room: Array
    hard: Mask  # the model may not be called beyond these
    numbers: Indices  # each one's place among the constraints and then the variables


class Layout(NamedTuple):
    frame: Frame
    centre: Array  # the move from x to the centre of the probes
    limits: Limits
    tangents: Array  # the directions where H is the identity: orthonormal columns
    rise: float


def lay_out(
    problem: Problem, point: Point, step: Step, hessian: DenseForm, rise: float
) -> Layout | None:
    """None at a vertex, where the active constraints leave nothing to measure."""
    root, m = hessian.inverse_root, len(point.g)
    jacobian, radius = as_dense(point.jacobian), (rise / hessian.scale) ** 0.5
    rows = np.concatenate((jacobian.dot(root), root))  # the constraints, and then the variables
    lengths = lengths_of(rows)
    held = _held(problem, point, step, hessian, radius * lengths, rise)
    rounding = max(_DEPENDENT, point.accuracy.relative**0.75)
    while (tangents := _null_space(rows, lengths, held, rounding)).size:
        # A limit that the held ones determine does not move either.
        moving = ~held & (lengths_of(rows.dot(tangents)) > rounding * lengths)
        steps = radius * root.dot(tangents) * ~held[m:, None]
        steps[lengths_of(steps) <= _DEPENDENT * radius * lengths[m:]] = 0
        if not steps.any(axis=0).all():
            raise np.linalg.LinAlgError("H is singular to rounding.")
        frame = Frame(steps, np.linalg.solve(root.T, tangents).T / radius)
        longest = np.minimum(
            problem.box.widths / (2 * _ROOM), np.maximum(point.scales, abs(point.x))
        )
        frame = frame.shortened(steps, longest)
        limits = _limits(problem, point, jacobian, moving, steps.any(axis=1))
        frame, centre, closed = _with_room(frame, limits)
        if not closed.any():
            return Layout(frame, centre, limits, tangents, rise)
        held[limits.numbers[closed]] = True
    return None


def _held(
    problem: Problem, point: Point, step: Step, hessian: DenseForm, reach: Array, rise: float
) -> Mask:
    """The equalities, and the active limits that it would cost more than `rise` to leave.

    `reach` is the change in each limit over one probe.
    """
    multipliers = abs(np.concatenate((step.multipliers, step.bound_multipliers)))
    distances = abs(np.concatenate((point.g, step.p)))
    scales = np.concatenate((point.constraint_scales, point.scales))
    error = 0.0
    if (steps := point.accuracy.steps) is not None:  # a multiplier may be the error of differences
        errors = point.f_noise * problem.derivatives.differenced[0] / steps
        if point.accuracy.forward:
            curvatures = hessian.scale * (np.linalg.inv(hessian.inverse_root) ** 2).sum(axis=0)
            errors += curvatures * steps / 2
        error = max_norm(errors * reach[len(point.g) :] * problem.free)
    held: Mask = multipliers * np.minimum(reach, scales) > rise + error
    held &= multipliers * distances <= _NEAR * rise
    held[: problem.constraints.equalities] = True
    held[len(point.g) :] |= ~problem.free
    return held


def _null_space(rows: Array, lengths: Array, held: Mask, rounding: float) -> Array:
    held = held & (lengths > 0)
    if not held.any():
        return np.eye(rows.shape[1])
    _, sizes, axes, failed = dgesdd(rows[held] / lengths[held, None])
    if failed:
        raise np.linalg.LinAlgError("The SVD did not converge.")
    basis: Array = axes[np.count_nonzero(sizes > rounding) :].T
    return basis


def _limits(problem: Problem, point: Point, jacobian: Array, moving: Mask, moved: Mask) -> Limits:
    m, axes = len(point.g), np.eye(problem.n)
    numbers = np.concatenate((np.arange(m + problem.n), np.arange(m, m + problem.n)))
    room = np.concatenate(
        (np.maximum(-point.g, 0), problem.upper - point.x, point.x - problem.lower)
    )
    hard = np.concatenate((problem.constraints.kept, moved, moved))
    taken = np.concatenate((moving[:m], moved, moved)) & (room < np.inf)
    normals = np.concatenate((jacobian, axes, -axes))
    return Limits(normals[taken], room[taken], hard[taken], numbers[taken])


def _with_room(frame: Frame, limits: Limits) -> tuple[Frame, Array, Mask]:
    """Move the centre off the hard limits that x touches, and shorten the probes for the others.

    If no move leaves them all, some act together as an equality. The mask has those.
    """
    normals, room = limits.normals[limits.hard], limits.room[limits.hard]
    centre, closed = np.zeros(len(frame.steps)), np.zeros(len(limits.room), bool)
    rows = normals.dot(frame.steps)
    reach = lengths_of(rows)
    if (touching := room < _TOUCHING * reach).any():
        near = room < reach / _TOUCHING
        wanted = np.where(touching, -1, room / reach / 2)[near]
        q, weights = least_distance(rows[near] / reach[near, None], wanted, 1 / _TOUCHING)
        if q is None:
            closed[limits.hard.nonzero()[0][near][weights > 0]] = True
            return frame, centre, closed
        centre = frame.steps.dot(q)
    return frame.shortened(rows, (room - normals.dot(centre)) / _ROOM), centre, closed
