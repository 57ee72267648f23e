"""Safeguard 3: the choice of difference steps.

Trigger: finite differences are in doubt. They are lost in rounding, no step has confirmed them,
they come from a long `eps`, their noise was measured far away, or the run has stalled.
Remedy: estimate the noise, and choose the scheme and the steps to suit it. A step is lengthened
until the functions change (Gill, Murray, Saunders and Wright, 1983).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem.derivatives.check import coarse_differences
from ..._problem.derivatives.differences import StepChoice
from ..._problem.point import Point
from ..._problem.scaling.probes import PROBE, affordable, jacobian_of_values
from ..._problem.scaling.search import TOO_SMALL, search_both_ways
from ..._problem.smoothness.findings import NEARBY, Kind, Smoothness
from ..._problem.smoothness.measure import SmoothnessCache
from ..._util.arrays import EPS, Array, Mask, largest, max_norm
from ..evidence import difference_errors, lost
from ..parts import Mode
from ..stall import StallCounter
from ..status import Exit, Status
from .decision import Decision, Reset, Resume, State
from .rescaling import enlarged, lagrangian_merit, within_active

_LONG = 1e-4  # scales: a forward difference over a longer step cannot reach the default gtol
_LONGEST = 0.25  # scales: of a step that is chosen here
_SIGNAL = (3, 1000)  # times the noise: the range for the second difference over a central step
_CHECK = 1e-4  # scales: the move that checks differences
_ROUNDING = 1e-4  # of the gradient norm and the curvature: the most that differences may have
_BIAS = 1e-3  # of |f| and the gradient norm
_AGREEMENT = 1e-2  # between a change in a function and the one that its differences predict
_ROUNDS = 3  # of adjusting the steps


class DifferenceSteps:
    def __init__(self, smoothness: SmoothnessCache) -> None:
        self._smoothness = smoothness
        self._futile, self._lowest = StallCounter(_ROUNDS), np.inf  # choices at stalls, and f there
        self._compared = False  # whether the user's derivatives have been, with ours
        self.flat: Mask | None = None  # the variables that changed nothing at the last KKT point
        self.rounded: Mask | None = None  # those that have no slope there, and yet lower f

    def after_step(self, state: State) -> Resume | None:
        problem, point, steps = state.problem, state.point, state.point.accuracy.steps
        if steps is None or problem.derivatives.choice or problem.derivatives.precision:
            return None
        if state.history.iterations:
            return (
                self.choose(state, self._smoothness.at(point, NEARBY)) if _rounded(state) else None
            )
        # A long step of the user's is kept only if the noise needs it.
        if largest(steps / np.maximum(point.scales, abs(point.x))) <= _LONG or not affordable(
            problem
        ):
            return None
        return self.choose(state, self._smoothness.at(point, NEARBY), central=False)

    def at_kkt_point(self, state: State) -> Decision | None:
        problem, point, known = state.problem, state.point, state.point.accuracy.smoothness
        if known is not None and known.noisy and not known.holds_at(point.x):
            return self.choose(state, self._smoothness.at(point, NEARBY))
        if point.accuracy.steps is None:
            return None
        if not (self._chosen_near(state) or problem.derivatives.precision or _confirmed(state)):
            return self.choose(state, self._smoothness.at(point, NEARBY))
        if point.accuracy.forward and not problem.derivatives.central and _biased(state):
            return self.choose(state, None)
        return self._search_lost(state)

    def when_truncated(self, state: State) -> Resume | None:
        """At a stall that the truncation error explains, there is no need to measure anything."""
        point, step = state.point, state.step
        if not point.accuracy.forward or state.problem.derivatives.central:
            return None
        if state.parts.mode is Mode.BUNDLE or not state.feasible:
            return None
        explained = max_norm(step.residual * point.scales) < 10 * _truncation_error(state)
        return self.choose(state, None) if explained else None

    def at_stall(self, state: State) -> Resume | None:
        """Even with exact derivatives, the termination test needs to know the noise."""
        problem, point = state.problem, state.point
        if state.parts.mode is Mode.BUNDLE:
            return None
        if not self._chosen_near(state):
            # Noise can drive x on and on, and new steps at each place would only prolong that.
            self._futile.record(not point.accuracy.noisy or point.f < self._lowest - state.noise)
            self._lowest = min(self._lowest, point.f) if state.feasible else np.inf
            if self._futile.expired():
                return None
            return self.choose(state, self._smoothness.at(point, PROBE, to_rounding=True))
        supplied = any(function.supplied for function in problem.functions)
        close = max_norm(state.step.residual * point.scales) <= _BIAS * largest(state.curvature)
        if self._compared or not (supplied and close and state.feasible and affordable(problem)):
            return None
        self._compared = True
        if not (coarse := coarse_differences(problem, point)):
            return None
        for function in coarse:
            function.overruled = True
        problem.derivatives.regroup()
        return self.choose(state, None)

    def choose(self, state: State, found: Smoothness | None, central: bool = True) -> Resume:
        """The remedy. It takes the derivatives again, with steps that suit the noise, if any."""
        problem, point, before = state.problem, state.point, state.point.accuracy
        if found is None:
            problem.derivatives.use(StepChoice("3-point"), before.smoothness)
            return Resume(problem.differentiate(point) or problem.derivatives.rescaled(point))
        if before.steps is None or before.differenced is None:
            problem.derivatives.use(None, found)
            return Resume(problem.derivatives.rescaled(point, point.curvature))

        # Errors from noise and from truncation balance at these steps.
        central |= found.noisy
        weights = problem.constraints.weights(abs(state.step.multipliers) + point.violation)
        counted = before.differenced & (weights != 0) & ~found.are(Kind.CONSTANT)
        counted |= before.differenced & found.are(Kind.NOISY)
        relative = largest(
            np.where(counted & (found.variation > 0), found.noise / found.variation, 0)
        )
        default = np.maximum(np.maximum(point.scales, abs(point.x)), problem.scales.default)
        longest = np.maximum(_LONGEST * default, before.steps) / point.scales
        steps = np.minimum(max(relative, EPS) ** (1 / 3 if central else 1 / 2), longest)
        for _ in range(_ROUNDS):
            problem.derivatives.use(StepChoice("3-point" if central else "2-point", steps), found)
            point = problem.differentiate(point) or problem.derivatives.rescaled(point)
            if problem.derivatives.precision or not (affordable(problem) and counted.any()):
                break
            better = np.minimum(_adjusted(point, state, counted, steps), longest)
            if largest(abs(np.log10(better / steps)) * problem.scales.free) <= 0.5:
                break
            steps = better
        # What H and the multipliers have learnt from noisy differences is wrong.
        return Resume(point, Reset.ALL if found.noisy and not before.noisy else Reset.NOTHING)

    def _chosen_near(self, state: State) -> bool:
        derivatives, point = state.problem.derivatives, state.point
        measured = derivatives.smoothness is not None and derivatives.smoothness.holds_at(point.x)
        measured |= derivatives.precision > 0
        return measured and (derivatives.central or not point.accuracy.forward)

    def _search_lost(self, state: State) -> Decision | None:
        """A difference that is within its own error is unknown, not zero."""
        problem, point, step = state.problem, state.point, state.step
        self.flat, unknown = None, state.unconfirmed
        if not (
            np.count_nonzero(unknown)
            and np.count_nonzero(unknown := unknown & lost(problem, point, step))
        ):
            return None
        # A multiplier that is within the error would give the Lagrangian a false slope.
        errors = difference_errors(problem, point, step)
        real = abs(step.multipliers) * point.constraint_scales > 10 * largest(errors * point.scales)
        step = replace(step, multipliers=step.multipliers * real)
        merit = lagrangian_merit(state._replace(step=step))
        if not self._chosen_near(state):  # any real decrease shows that the steps are too short
            merit = merit._replace(significant=merit.noise)
        distances, self.flat = search_both_ways(problem, point, merit, unknown)
        distances = within_active(point, step, distances)
        if np.count_nonzero(far := distances > TOO_SMALL * point.scales):
            return enlarged(state, np.where(far, distances, np.nan))
        if np.isnan(distances).all():
            return None
        if not self._chosen_near(state):
            return self.choose(state, self._smoothness.at(point, NEARBY, to_rounding=True))
        self.rounded = distances > 0
        return Exit(Status.NO_PROGRESS)


def _adjusted(point: Point, state: State, counted: Mask, steps: Array) -> Array:
    """Longer steps where the functions hardly change, and shorter ones where they curve a lot."""
    if point.curvature is None or not point.accuracy.noisy:
        seen, seen_before = (jacobian_of_values(at)[counted].any(0) for at in (point, state.point))
        curved = point.curvature is not None and point.curvature[counted].any(axis=0)
        return np.where(seen_before & ~(seen | curved), steps**0.5, steps)
    # The steps must suit the Lagrangian, so each function in it is given the noise of the sum.
    errors = point.value_errors()
    weights = abs(state.problem.constraints.weights(state.step.multipliers))
    errors = np.where(weights > 0, (weights * counted).dot(errors) / weights, errors)
    noise = errors[counted, None] / point.scales
    curvature = (abs(point.curvature[counted]) * point.scales / noise).max(axis=0)
    best = np.clip(curvature ** (-1 / 3), *(np.sqrt(each / curvature) for each in _SIGNAL))
    better: Array = np.minimum(np.where(curvature * steps**2 > 1, best, np.inf), 10 * steps)
    return better


def _rounded(state: State) -> bool:
    """Whether a large constant in f leaves the differences little but rounding error."""
    point, step = state.point, state.step
    assert point.accuracy.steps is not None and point.accuracy.differenced is not None
    if not point.accuracy.differenced[0]:
        return False
    error = EPS * abs(point.f) * largest(point.scales / point.accuracy.steps)
    if 10 * error < max_norm(step.residual * point.scales):
        return False
    return bool(error > _ROUNDING * (point.gradient_norm + largest(state.curvature)))


def _biased(state: State) -> bool:
    """Whether the truncation error of forward differences may hide a residual that matters."""
    point = state.point
    near_zero = 0 <= point.f <= state.test.gtol**2 * largest(state.curvature)
    return _truncation_error(state) > _BIAS * (abs(point.f) + point.gradient_norm) and not near_zero


def _truncation_error(state: State) -> float:
    """The largest in the forward differences of the Lagrangian, per scale."""
    assert state.point.accuracy.steps is not None
    return largest(state.curvature * state.point.accuracy.steps / state.point.scales) / 2


def _confirmed(state: State) -> bool:
    """Whether function values bear out the differences that hold x where it is.

    Differences of noise point anywhere, and can pass the test in a corner of the constraints.
    The last step is evidence enough for each function that it changed as predicted. For the rest,
    one call is made: uphill for f, and into the violation for the constraints.
    """
    problem, _, _, history, point, step = state
    differenced = point.accuracy.differenced
    assert differenced is not None
    of_f, of_g = differenced[0], differenced[problem.constraints.source] & (step.multipliers != 0)
    if secant := history.last_step(history.latest):
        before, after, s = secant.before, secant.after, secant.s
        first, last = float(before.gradient.dot(s)), float(after.gradient.dot(s))
        error = abs(after.f - before.f - (first + last) / 2)
        of_f = of_f and not error < _AGREEMENT * max(abs(first), abs(last))
        errors = abs(after.g - before.g - (before.jacobian.dot(s) + after.jacobian.dot(s)) / 2)
        of_g &= ~(errors < _AGREEMENT * abs(after.jacobian).dot(abs(s)))
    if of_f:
        x = problem.clip(point.x + _CHECK * point.scales * np.sign(point.gradient))
        predicted = point.gradient.dot(x - point.x)
        allowed = (
            _AGREEMENT * predicted + 10 * _CHECK**2 * state.curvature.sum() + 100 * state.noise
        )
        if predicted > 0 and abs(problem.evaluate(x).f - point.f - predicted) > allowed:
            return False
    if np.count_nonzero(of_g):
        outwards = np.sign(point.jacobian.T.dot(step.multipliers * of_g))
        x = problem.clip(point.x + _CHECK * point.scales * outwards)
        linear, terms = point.jacobian.dot(x - point.x), abs(point.jacobian).dot(abs(x - point.x))
        errors = abs(problem.evaluate(x).g - point.g - linear)
        return not np.any(of_g & (errors > terms / 2) & (terms > 0))
    return True
