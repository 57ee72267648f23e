"""Rules for variables and rows in which differences see nothing, or nothing but rounding."""

from __future__ import annotations

import numpy as np

from ..._problem.model.constraints import listed
from ..._problem.model.forms import warn
from ..._problem.scaling.probes import SURVEY, affordable, from_both_sides
from ..._problem.smoothness.examine import far_points, with_flat
from ..._problem.smoothness.findings import Shape
from ..._util.arrays import Mask, as_dense, largest
from ..status import Exit, Status
from ..stopping.best import margin
from .decision import Decision, Note, Situation
from .measuring import use_central_differences
from .roughness import diagnose

_FEW_BITS = 16  # a change of so few units in the last place may be rounding
_FAINT = 0.1  # the size of such a row; a larger one more likely has round coefficients
_ROUNDED = "at the step of the differences, and changes further away: is it rounded?"


def distrust_faint_rows(here: Situation) -> Decision | None:
    """The differences of a row that always holds are rounding, and must not hold x."""
    problem, _, _, point, step, _ = here
    steps, differenced = point.accuracy.steps, point.accuracy.differenced
    if steps is None or differenced is None or point.diagnosis.reach:
        return None
    faint = (point.constraint_scales < _FAINT) & (step.multipliers != 0)
    if not np.count_nonzero(faint) or not affordable(problem):
        return None
    changes = as_dense(point.jacobian[faint & differenced[problem.constraints.source]]) * steps
    units = np.frexp(changes)[0] * _FEW_BITS
    return diagnose(here) if (abs(units - units.round()) < 1e-3).all(axis=1).any() else None


def look_past_flat(here: Situation) -> Decision | None:
    """A variable with no slope is idle, or at its best, or rounded, or its step was too short."""
    problem, _, stopping, point, step, _ = here
    if point.accuracy.steps is None or point.diagnosis.flat is not None:
        return None
    unseen = (point.gradient == 0) & (stopping.start.gradient == 0) & problem.scales.free
    if not np.count_nonzero(unseen) or not np.count_nonzero(
        unseen := unseen & (step.terms(point) == 0)
    ):
        return None
    if not affordable(problem):
        return use_central_differences(here)
    if not problem.functions[0].differenced:
        return use_central_differences(here) if point.gradient_norm else None
    far = far_points(problem, point, unseen)
    if far and all(each.f == point.f for each in far):
        return Note(with_flat(point, unseen))
    distances = np.maximum(SURVEY * point.scales, point.accuracy.steps)
    slopes, curvature = from_both_sides(problem, point, unseen * distances)
    if np.count_nonzero(abs(slopes[0]) > abs(curvature[0]) * distances / 100) and (
        decision := use_central_differences(here)
    ):
        return decision
    flat = unseen & (slopes[0] == 0) & (curvature[0] == 0)
    if np.count_nonzero(flat) > 1:  # a product is flat along each axis at zero
        together = np.where(flat, problem.scattered(point, SURVEY, seed=0), point.x)
        flat &= problem.evaluate(together).f == point.f
    if flat.any():
        cause = f"fun is flat in {_variables(flat)} {_ROUNDED}"
        least = point.f - margin(point, stopping.claim.gtol)
        allowed = stopping.claim.ctol * point.constraint_scales
        if any(each.f < least and largest(each.violation - allowed) <= 0 for each in far):
            warn(cause)
            return Exit(Status.NO_PROGRESS, cause, final=True)
        if not (point.gradient_norm or stopping.start.gradient_norm):
            warn(cause)
    return Note(with_flat(point, flat))


def tell_flat(here: Situation) -> Exit | None:
    """A success names the variables that it says nothing about, unless f is a mere constant."""
    flat = here.point.diagnosis.flat
    if (
        flat is None
        or not flat.any()
        or not (here.point.gradient_norm or here.stopping.start.gradient_norm)
    ):
        return None
    return here.ending and here.ending._replace(cause=f"fun is flat in {_variables(flat)} near x.")


def blame_flat_row(here: Situation) -> Exit | None:
    """A violated row with no slope is no evidence of infeasibility, unless it is a constant."""
    problem, _, stopping, point, _, _ = here
    flat = point.diagnosis.has(Shape.FLAT)
    if not flat.any() or stopping.claim.feasible(stopping.best.point):
        return None
    if not (stuck := flat[problem.constraints.source] & (point.violation > 0)).any():
        return None
    for far in far_points(problem, point, problem.scales.free):
        if (steps := stuck & (far.g != point.g)).any():
            row = problem.constraints.describe(int(np.argmax(steps)))
            cause = f"{row} is not met, and has no slope {_ROUNDED}"
            return Exit(Status.NO_PROGRESS, cause)
    return None


def _variables(which: Mask) -> str:
    return listed([f"x[{index}]" for index in which.nonzero()[0]])
