"""Safeguard 2: rescaling.

Trigger: the run contradicts the scales, or would succeed on a scale that it has not confirmed.
Remedy: measure the model along each variable, and set the scales and H to suit.

A scale that is too large shows as a step that is cut very short, or as a stall. One that is too
small shows as a variable that passes the termination test with no evidence of its own.
"""

from __future__ import annotations

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._problem.scaling.measured import measure, ranges_from_first_step
from ..._problem.scaling.probes import PROBE, affordable, from_one_side
from ..._problem.scaling.search import TOO_SMALL, Merit, search_downhill
from ..._problem.smoothness.findings import NEARBY
from ..._qp.program import Diagonal
from ..._util.arrays import EPS, Array, Mask, largest, max_norm
from ..evidence import lost
from ..parts import Mode
from ..restoration.linear import all_linear
from ..stall import StallCounter
from ..status import Exit, Status
from ..step import Secant, Step
from .decision import Decision, Reset, Resume, State

_VERY_SHORT = 1e-2  # of the step, and in scales: a first step that is cut to this contradicts them
_SHORT = 0.3  # the same beside differences, where measuring costs only one more gradient
_AT_MINIMUM = 1e-7  # scales: a first step about as short as the differences
_LARGE_CHANGE = 300  # a scale that grows by more leaves nothing of what H has learnt
_FLATTEST = 1e-6  # of the largest curvature, in a measured H
_GROSS = 100  # times the least significant decrease: more than the termination test may leave
_MOST_MOVES, _MOST_GROWTH = 3, 1e9  # on the sparse path
_MOST_REFUTATIONS = 10  # of a point that has passed the test


class Rescaling:
    def __init__(self, warm: bool) -> None:
        self._first_step_seen = warm
        self._measured_at: Array | None = None
        self._refutations, self._blocked = 0, StallCounter(2)
        self._enlarged: Mask | bool = False  # the variables enlarged since f last fell
        self._f = np.inf  # at the last KKT point

    def after_step(self, state: State) -> Resume | None:
        """The first step shows whether the start was a fair guess at the scales."""
        problem, parts, _, history, point, _ = state
        if (secant := history.last_step(point)) is None or secant.after is not point:
            return None
        if parts.mode is Mode.BARRIER:
            return self._in_barrier(state, secant)
        if self._first_step_seen:
            return None
        self._first_step_seen = True
        if parts.mode is not Mode.SMOOTH or point.accuracy.noisy:
            return None
        cut = max(secant.fraction, secant.length) < _VERY_SHORT
        if point.accuracy.forward and secant.fraction < _SHORT:
            cut |= secant.rejected_curvature > secant.before.gradient_norm
        if point.accuracy.forward and secant.length < _AT_MINIMUM and not state.feasible:
            return None  # the gradient of f was only truncation error, which shows no scale
        if cut and affordable(problem):
            resume = self._measure(state)
            reset = Reset.HESSIAN if resume.reset is Reset.NOTHING else resume.reset
            return resume._replace(reset=reset)
        return self._from_first_step(state, secant)

    def at_stall(self, state: State) -> Resume | None:
        """The curvature that is measured here may also be all that the test lacks."""
        suspect = state.feasible or state.point.accuracy.forward
        return self._measure(state) if suspect and self._worth_measuring(state) else None

    def at_kink(self, state: State) -> Resume | None:
        """With a scale that is far too large, a smooth curve looks like a kink."""
        resume = self._measure(state) if self._worth_measuring(state) else None
        return resume if resume and resume.reset is Reset.ALL else None

    def search(self, state: State, stalled: bool = False) -> Decision | None:
        """Along each variable that has no evidence of its own, at a KKT point or at a stall."""
        problem, parts, _, _, point, step = state
        if stalled and (parts.mode is Mode.BUNDLE or not (state.feasible and step.found)):
            return None  # with no multipliers, the search would ignore the constraints
        doubtful = state.unconfirmed
        if not (
            np.count_nonzero(doubtful)
            and np.count_nonzero(doubtful := doubtful & ~lost(problem, point, step))
        ):
            return None
        merit = lagrangian_merit(state)
        if point.f < self._f - _GROSS * merit.significant:
            self._enlarged, self._f = False, point.f
        doubtful &= np.logical_not(self._enlarged)  # a larger scale has been tried for these
        distances = search_downhill(problem, point, merit, doubtful, step.residual).distances
        distances = within_active(point, step, distances)
        too_small = distances > TOO_SMALL * point.scales
        decreases = np.nan_to_num(distances * abs(step.residual)) * (
            distances >= NEARBY * point.scales
        )
        refuted = not stalled and largest(decreases) > _GROSS * merit.significant
        if not (np.count_nonzero(too_small) or refuted):
            return None
        self._refutations, best = self._refutations + 1, decreases.argmax()
        if self._refutations > _MOST_REFUTATIONS:
            return Exit(Status.NO_PROGRESS, f"no scale was found for x[{best}]. Give x_scale.")
        if np.count_nonzero(too_small):
            self._enlarged = too_small | self._enlarged
            return enlarged(state, np.where(too_small, distances, np.nan))
        x = point.x.copy()  # the scale will do, so go on from the lower point
        x[best] -= np.sign(step.residual[best]) * distances[best]
        return Resume(problem.point_at(problem.clip(x)) or point, Reset.ALL)

    def _worth_measuring(self, state: State) -> bool:
        point, earlier = state.point, self._measured_at
        if earlier is not None and max_norm((point.x - earlier) / point.scales) <= NEARBY:
            return False
        smooth = state.parts.mode is not Mode.BUNDLE and not point.accuracy.noisy
        return smooth and affordable(state.problem)

    def _measure(self, state: State) -> Resume:
        problem, point = state.problem, state.point
        self._measured_at, self._first_step_seen = point.x, True
        curvature, ranges = measure(problem, point)
        changed = not np.isnan(ranges).all()
        if changed:
            problem.scales.set_ranges(point.x, ranges)
            point = problem.differentiate(point) or point  # the difference steps follow the scales
        if point.accuracy.forward:
            curvature = curvature * ~_only_slope(problem, point, curvature)
        point = problem.derivatives.rescaled(point, curvature)
        guessed = Reset.HESSIAN if state.parts.hessian.fresh else Reset.NOTHING
        hessian = _measured_hessian(state.step, problem, point)
        return Resume(point, Reset.ALL if changed else guessed, hessian=hessian)

    def _in_barrier(self, state: State, secant: Secant) -> Resume | None:
        """Linear constraints that are many scales away leave the bounds blocking every step.

        So x moves as far inside its bounds as the step is long (Mehrotra, 1992).
        """
        problem, _, _, _, point, step = state
        self._blocked.record(not 0 < secant.fraction < 1 / TOO_SMALL)
        suspect = step.length > TOO_SMALL and problem.scales.automatic and all_linear(problem)
        if not (
            suspect
            and self._refutations < _MOST_MOVES
            and not state.feasible
            and self._blocked.expired()
        ):
            return None
        self._refutations += 1
        widths = problem.upper - problem.lower
        lengths = problem.scales.typical * min(step.length, _MOST_GROWTH)
        room = np.minimum(lengths, widths / 4)
        moved = problem.point_at(np.clip(point.x, problem.lower + room, problem.upper - room))
        if moved is None:
            return None
        problem.scales.typical = np.maximum(problem.scales.typical, np.minimum(lengths, widths))
        return Resume(problem.derivatives.rescaled(moved), Reset.ALL)

    def _from_first_step(self, state: State, secant: Secant) -> Resume | None:
        problem, before = state.problem, state.point
        if (ranges := ranges_from_first_step(problem, secant.before, before)) is None:
            return None
        problem.scales.set_ranges(before.x, ranges)
        point = problem.derivatives.rescaled(before)
        grown = largest(point.scales / before.scales) > _LARGE_CHANGE
        return Resume(point, Reset.HESSIAN if grown else Reset.NOTHING)


def lagrangian_merit(state: State) -> Merit:
    """The Lagrangian, with the least decrease in it that would matter."""
    _, _, test, history, point, step = state
    noise, curvature = 10 * state.noise, largest(state.curvature)
    terms = max_norm(point.gradient * np.minimum(abs(point.x), point.scales))
    scale = max(history.objective_scale(point), terms, min(abs(point.f), curvature))
    significant = max(test.gtol, 1e-5) / 10 * scale + noise + EPS * curvature
    return Merit(
        step.lagrangian,
        noise,
        significant,
        max(abs(point.f), point.gradient_norm, 100 * significant),
    )


def within_active(point: Point, step: Step, distances: Array) -> Array:
    """Errors in the multipliers can tilt the Lagrangian without end.

    So no distance may pass the one over which a variable changes an active constraint by its
    scale. It is NaN if the present scale is about that long already.
    """
    rates = abs(point.jacobian).T.dot((step.multipliers != 0) / point.constraint_scales)
    limits = np.where(rates * point.scales < 1 / TOO_SMALL, 1 / rates, np.nan)
    return np.where(distances * rates > 1, limits, distances)


def enlarged(state: State, scales: Array) -> Resume:
    """Go on with larger scales. NaN leaves a variable as it is."""
    problem, point = state.problem, state.point
    problem.scales.enlarge(point.x, scales)
    return Resume(problem.differentiate(point) or problem.derivatives.rescaled(point), Reset.ALL)


def _only_slope(problem: Problem, point: Point, curvature: Array) -> Mask:
    """Where a difference is zero, a probe may take a lost slope for curvature. Try both ways."""
    zero, distances = point.gradient == 0, PROBE * point.scales
    room = np.minimum(point.x - problem.lower, problem.upper - point.x)
    doubtful = zero & (curvature[0] > 0) & (room > distances)
    other = from_one_side(problem, point, -distances * doubtful).curvature[0]
    only_slope: Mask = zero & ~(abs(other - curvature[0]) < curvature[0] / 2)
    return only_slope


def _measured_hessian(step: Step, problem: Problem, point: Point) -> Diagonal | None:
    """The Lagrangian's curvature along each variable, and enough to keep a step within a scale."""
    if point.curvature is None:
        return None
    own = abs(problem.constraints.weights(step.multipliers).dot(point.curvature))
    scales = point.scales
    entries = np.maximum(own * scales, abs(step.residual)) * scales
    if not 0 < (greatest := largest(entries)) < np.inf:
        return None
    return Diagonal(greatest, scales / np.sqrt(np.maximum(entries / greatest, _FLATTEST)))
