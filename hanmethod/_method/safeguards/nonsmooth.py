"""Safeguard 5: nonsmooth mode.

Trigger: function values contradict the gradients along short steps, or the run stalls.
Remedy: classify the functions, and go on in the way that suits them. A kink starts the bundle
method, noise needs other difference steps, and a jump ends the run. Where the functions are smooth
again, the bundle method ends.
"""

from __future__ import annotations

import numpy as np

from ..._problem.derivatives.differences import StepChoice
from ..._problem.point import Point
from ..._problem.scaling.probes import PROBE, affordable
from ..._problem.smoothness.findings import NEARBY, Kind, Smoothness
from ..._problem.smoothness.measure import SmoothnessCache, gradient_jumps
from ..._util.arrays import Array, Mask, largest, max_norm
from ..bundle.parts import bundle_parts, can_use_bundle
from ..parts import Mode, Parts
from ..status import Exit, Status
from ..step import Secant
from .decision import Decision, Reset, Resume, State
from .difference_steps import DifferenceSteps
from .rescaling import Rescaling

_BLOCKED = 0.03  # a step that is cut to less than this has met something
_SHARP = 0.1  # how far a kink may lie above its tangents, as a share of the way to the chord
_MOST_SWITCHES = 3  # back to the smooth method


class NonsmoothMode:
    def __init__(
        self, smoothness: SmoothnessCache, differences: DifferenceSteps, rescaling: Rescaling
    ) -> None:
        self._smoothness, self._differences, self._rescaling = smoothness, differences, rescaling
        self._suspicion, self._threshold = 0.0, 1.0
        self._smooth_parts: Parts | None = None  # while the bundle method runs
        self._entered_at: Array | None = None
        self._switches = 0

    def after_step(self, state: State) -> Decision | None:
        point, secant = state.point, state.history.last_step(state.point)
        if secant is None or secant.after is not point or point.accuracy.noisy:
            return None
        if state.parts.mode is Mode.BUNDLE:
            return self._watch_bundle(state, secant)
        if point.accuracy.steps is None and not can_use_bundle(state.parts):
            return None
        self._suspicion += _suspicion(state, secant)
        if self._suspicion < self._threshold:
            return None
        self._suspicion, self._threshold = 0.0, self._threshold + 0.5
        convex = 0 < secant.excess < secant.curvature and not secant.quadratic()
        if not convex or state.history.iterations == 1:
            blocked = secant.fraction < _BLOCKED
            return self._respond(state, self._smoothness.at(point, NEARBY), blocked)
        if (kink := _kink_along(state, secant)) is None:
            return None
        longest = min(max(10 * secant.length, PROBE), NEARBY)
        return self._respond(state, self._smoothness.at(kink, longest), blocked=False)

    def at_stall(self, state: State) -> Decision | None:
        point = state.point
        if state.parts.mode is Mode.BUNDLE:
            return self._leave_bundle(state) if self._moved(state) or not state.feasible else None
        if point.accuracy.noisy or (_curvature_explains(state, point) and point.curvature is None):
            return None
        found = self._smoothness.at(point, PROBE, to_rounding=True)
        supplied = any(function.supplied for function in state.problem.functions)
        if supplied and state.step.length and can_use_bundle(state.parts) and not found.kinds.any():
            jumps = gradient_jumps(state.problem, point, state.step.p)
            found = found._replace(kinds=np.where(jumps, Kind.KINK, found.kinds))
        return self._respond(state, found, blocked=True)

    def _respond(self, state: State, found: Smoothness, blocked: bool) -> Decision | None:
        if found.noisy:
            return self._differences.choose(state, found)
        if blocked and in_penalty(state, found.are(Kind.JUMP)).any():
            return Exit(Status.NO_PROGRESS)
        if in_penalty(state, found.are(Kind.KINK)).any() and can_use_bundle(state.parts):
            return self._rescaling.at_kink(state) or self._enter_bundle(state, found)
        return None

    def _enter_bundle(self, state: State, found: Smoothness) -> Resume | None:
        problem, parts, test, history, point, _ = state
        if self._entered_at is point.x:
            return None
        self._smooth_parts, self._entered_at = parts, point.x
        self._suspicion, self._threshold = 0.0, 4.0
        # A central step is so long that it would often cross a kink.
        problem.derivatives.use(StepChoice("2-point"), found)
        # If the kink is small beside the smooth part of f, take the tolerance on f from that part.
        variation = found.variation[0]
        f = max(abs(point.f), variation / 10 * found.are(Kind.KINK)[0])
        least_scale = min(variation, f, history.start.f - point.f) / 10
        point = problem.derivatives.rescaled(point)
        return Resume(point, parts=bundle_parts(parts, point, test, least_scale))

    def _watch_bundle(self, state: State, secant: Secant) -> Resume | None:
        """Curved, quadratic steps suggest that the kink has been left behind."""
        smooth = secant.quadratic() and secant.curvature != 0
        self._suspicion = self._suspicion + 1 if smooth else 0
        if self._suspicion < self._threshold or not self._moved(state):
            return None
        self._suspicion, self._threshold = 0.0, 2 * self._threshold
        kinks = self._smoothness.at(state.point, NEARBY).are(Kind.KINK)
        return None if in_penalty(state, kinks).any() else self._leave_bundle(state)

    def _moved(self, state: State) -> bool:
        assert self._entered_at is not None
        return max_norm((state.point.x - self._entered_at) / state.point.scales) > NEARBY

    def _leave_bundle(self, state: State) -> Resume | None:
        if self._switches >= _MOST_SWITCHES:
            return None
        problem, point = state.problem, state.point
        self._switches += 1
        self._suspicion, self._threshold = 0.0, 1.0
        problem.derivatives.use(None, None)
        point = problem.differentiate(point) or problem.derivatives.rescaled(point)
        return Resume(point, Reset.ALL, self._smooth_parts)


def in_penalty(state: State, values: Mask) -> Mask:
    """Those of the function values that have a part in the penalty function."""
    weights = state.parts.penalty.weights + (state.point.violation > 0)
    counted: Mask = values & (state.problem.constraints.weights(weights) != 0)
    return counted


def _suspicion(state: State, secant: Secant) -> float:
    """How strongly one step suggests that the model is not smooth. A total of 1 is worth a look."""
    point, steps = state.point, state.point.accuracy.steps
    if state.history.iterations == 1 and steps is not None and secant.fraction < 1:
        # Rescaling is next, and must not take noise for curvature.
        poor = secant.fraction < _BLOCKED or secant.excess > -0.99 * secant.slope
        doubtful = poor and not _curvature_explains(state, secant.before)
        return 1.0 * (doubtful and not _cubic_along(state, secant))
    if secant.length > NEARBY or (secant.fraction == 1 and secant.quadratic()):
        return 0.0
    if steps is not None and secant.step.length < 1e3 * largest(steps / point.scales):
        return 0.0  # the truncation error of the differences explains a mismatch
    noise = 1e3 * state.noise + 1e-6 * point.gradient_norm * secant.length
    if secant.mismatch > abs(secant.curvature) + 100 * noise:
        return 1.0  # the value lies outside both tangents, which no convex kink allows
    if secant.fraction < 1 and secant.curvature > 0 and not secant.quadratic(noise):
        return 1.0 * (state.history.iterations > 2)
    return 0.3 if secant.fraction < _BLOCKED else 0.0


def _cubic_along(state: State, secant: Secant) -> bool:
    """Whether the Lagrangian halfway along the step is near where both ends put it."""
    before, step = secant.before, secant.step
    halfway = state.problem.evaluate(before.x + secant.s / 2)
    height = step.lagrangian(halfway) - step.lagrangian(before) - secant.slope / 2
    error = height - secant.excess / 2 + secant.curvature / 8
    return abs(error) <= _SHARP * abs(secant.slope + secant.excess)


def _kink_along(state: State, secant: Secant) -> Point | None:
    """At a kink, the Lagrangian follows its two tangents until they meet. A curve stays above."""
    problem, before, step = state.problem, secant.before, secant.step
    share = 1 - secant.excess / secant.curvature
    meeting = problem.evaluate(problem.clip(before.x + share * secant.s))
    height = step.lagrangian(meeting) - step.lagrangian(before) - share * secant.slope
    if not abs(height) <= _SHARP * share * (1 - share) * secant.curvature:
        return None
    return problem.derivatives.with_derivatives_of(secant.after, meeting)


def _curvature_explains(state: State, point: Point) -> bool:
    """Whether the line search met far more curvature than noise or a kink could imitate."""
    rejected = state.parts.line_search.rejected_curvature
    return affordable(state.problem) and rejected * PROBE > 10 * point.gradient_norm
