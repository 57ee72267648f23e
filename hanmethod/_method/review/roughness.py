"""Rules for a model that may be noisy, kinked or jumping. All of them ask the one diagnosis."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._problem.point import Point
from ..._problem.scaling.probes import SURVEY, affordable
from ..._problem.smoothness.examine import find_quiet, find_shapes
from ..._problem.smoothness.findings import NEARBY, Diagnosis, Shape
from ..._problem.smoothness.table import TOP
from ..._util.arrays import EPS, Mask, largest
from ..bundle.parts import can_cut, cut_parts
from ..parts import Kind
from ..status import Exit, Status
from ..step import Secant
from .decision import Decision, GoOn, Note, Reset, Situation
from .doubts import vanishing

_LONG = 1e-4  # sizes: a forward difference over a longer step cannot reach the default gtol
_BLOCKED = 0.03  # of a step
_ZIGZAG = 12  # short moves in a row: a kink halfway along each passes for a parabola
_SHARP = 0.1  # how far a kink may lie above its tangents, as a share of the way to the chord


def diagnose(here: Situation, reach: float = SURVEY) -> Decision | None:
    """Find each function's shape, unless it is known, and go on in the way that suits it."""
    point = here.point
    if point.diagnosis.reach >= reach:
        return None
    return _respond(here, find_shapes(here.problem, point, reach))


def in_bowl(here: Situation, point: Point) -> bool:
    """Whether a long trial from the point met far more curvature than noise or a kink can feign."""
    return here.parts.line_search.overshoot * SURVEY > 10 * point.gradient_norm


@dataclass
class DiagnoseStall:
    """A kink or a jump is at one place, so the next few stalls nearby get a look of their own."""

    repeats: int = 0

    def __call__(self, here: Situation) -> Decision | None:
        point, known = here.point, here.point.diagnosis
        if point.accuracy.biased and in_bowl(here, point) and affordable(here.problem):
            return None  # the bias explains the stall
        if known.reach:
            if known.noisy or known.looked_from is point.x or self.repeats >= 2:
                return None
            self.repeats += 1
        found = find_shapes(here.problem, point, SURVEY, fine=True)
        return _jump(here, found) or _respond(here, found)


@dataclass
class ShortenSteps:
    """A user's long `eps` is where to start. On a function that proves quiet, it is shortened."""

    done: bool = False

    def __call__(self, here: Situation) -> Decision | None:
        if self.done:
            return None
        self.done, problem, point = True, here.problem, here.point
        steps = point.accuracy.steps
        if steps is None or point.diagnosis.noisy or not affordable(problem):
            return None
        usual = problem.derivatives.differences[0].usual_steps(point.x, point.scales)
        if largest(steps / point.scales) <= _LONG or largest(steps / usual) <= 1:
            return None
        found = find_shapes(problem, point, TOP)
        if not found.noisy:
            found = find_quiet(problem, point, found, usual)
        return GoOn(point, Reset.HESSIAN, diagnosis=found)


def suspect_single_precision(here: Situation) -> Decision | None:
    """A value with the 24 bits of a float32 has a rounding that the usual differences drown in."""
    point = here.point
    if here.stopping.iterations > 1 or point.accuracy.steps is None or point.diagnosis.reach:
        return None
    digits = math.frexp(point.f)[0]
    is_round = digits * 2**16 % 1 == 0 or point.f % 1 == 0
    return None if is_round or digits * 2**24 % 1 else diagnose(here, TOP)


@dataclass
class WatchMoves:
    """A short move along which the values belie the slopes is a sign of roughness."""

    looks: int = 0
    next_look: int = 0  # an iteration
    cut: int = 0  # moves in a row that were cut short
    blocked: int = 0  # likewise, by something ahead

    def __call__(self, here: Situation) -> Decision | None:
        problem, parts, stopping, point, _, _ = here
        secant = stopping.trail.arrival(point)
        if secant is None or (length := secant.fraction * secant.step.length) > NEARBY:
            return None
        self.cut = self.cut + 1 if secant.fraction < _BLOCKED else 0
        straight = self.cut and abs(secant.bend) < -_SHARP * secant.slope
        self.blocked = self.blocked + 1 if straight else 0
        if parts.kind is Kind.BARRIER and (not can_cut(parts) and point.accuracy.steps is None):
            return None  # the boundary cuts its steps, and it has no remedy for a kink
        if point.diagnosis.noisy or stopping.iterations < self.next_look:
            return None
        if self.blocked >= 3 or self.cut >= _ZIGZAG:
            self._wait(stopping.iterations)
            found = find_shapes(problem, point, TOP)
            return _jump(here, found) or _respond(here, found)
        rise, bend = secant.above_tangent(point, 1.0), secant.bend
        if secant.parabolic:
            return None
        floor = (
            1e3 * parts.line_search.noise(parts.penalty, point)
            + 1e-6 * point.gradient_norm * length
        )
        if abs(rise - bend / 2) > abs(bend) + 100 * floor:  # beyond both tangents
            if point.diagnosis.reach == TOP or _within_bias(secant):
                return None
            self._wait(stopping.iterations)
            return diagnose(here, TOP)
        if secant.fraction == 1 or stopping.iterations < 3 or not can_cut(parts):
            return None
        if not (bend > 0 and rise * (bend - rise) > floor * bend):
            return None
        self._wait(stopping.iterations)
        if length < SURVEY / 10 and self.looks > 2:
            return _respond(here, find_shapes(problem, point, max(100 * length, SURVEY)))
        if (beside := _corner(here, secant, 1 - rise / bend)) is None:
            return None
        return _respond(here, find_shapes(problem, point, min(10 * length, TOP), beside))

    def _wait(self, iterations: int) -> None:
        self.looks, self.cut, self.blocked = self.looks + 1, 0, 0
        self.next_look = iterations + max(self.looks**2 // 4, 1)


def confirm_slopes(here: Situation) -> Decision | None:
    """Differences of noise point anywhere, and in a corner they can pass for a solution.

    If no move has borne them out, one call uphill does.
    """
    problem, _, stopping, point, _, _ = here
    if not problem.functions[0].differenced or point.diagnosis.reach or stopping.stiffness:
        return None
    if here.ending and here.ending.point:  # the last step has just borne them out
        return None
    arrival = stopping.trail.arrival(point)
    if arrival is not None:
        rise = point.f - arrival.before.f
        slopes = [each.gradient.dot(arrival.s) for each in (arrival.before, point)]
        if abs(rise - np.mean(slopes)) <= max(map(abs, slopes)) / 2:
            return None
    x = problem.clip(point.x + SURVEY / 10 * point.scales * np.sign(point.gradient))
    if not (promised := point.gradient.dot(x - point.x)) > 1e3 * EPS * abs(point.f):
        return None
    kept = not problem.evaluate(x).f - point.f < promised / 2
    return None if kept else diagnose(here, TOP)


def refresh_noise(here: Situation) -> Decision | None:
    """A claim may rest only on noise that was measured nearby."""
    return diagnose(here) if here.point.diagnosis.noisy else None


def tell_noise(here: Situation) -> Exit | None:
    """A success on a noisy model says what it is worth."""
    if here.ending is None or (words := _noise_in_words(here)) is None:
        return None
    return here.ending._replace(cause=f"x is stationary within {words}.")


def blame_roughness(here: Situation) -> Exit | None:
    """Name the function that nothing could be certified for, and the remedy."""
    found = here.point.diagnosis
    if words := _noise_in_words(here):
        cause = f"{words}, hides the slope. Tighten its inner tolerances, or fix its random seed."
    elif (kinked := _counting(here, found, Shape.KINKED)).any():
        cause = f"{_name(here, kinked)} has a kink at x. State each piece as a constraint."
    elif (rows := vanishing(here.stopping.start, here.point, here.step)).any():
        row = here.problem.constraints.describe(int(np.argmax(rows)))
        cause = f"the gradient of {row} vanishes at x, or depends on others. Is it a square?"
    else:
        return None
    return Exit(Status.NO_PROGRESS, cause)


def cuts_as_last_resort(here: Situation) -> GoOn | None:
    """They also certify a point beside a pole, such as that of x log x at zero."""
    point = here.point
    if _garbled(here, point.diagnosis) or not here.stopping.claim.feasible(point):
        return None
    if vanishing(here.stopping.start, point, here.step).any():
        return None
    return _use_cuts(here, point.diagnosis)


def _respond(here: Situation, found: Diagnosis) -> Decision:
    point = here.point
    kinked = _counting(here, found, Shape.KINKED).any() and not found.noisy
    if kinked and (decision := _use_cuts(here, found)):
        return decision
    if not (found.noisy or point.diagnosis.noisy or found.has(Shape.FLAT)[1:].any()):
        return Note(found)
    garbled = found.noisy and not point.diagnosis.noisy  # so is all that the slopes have taught
    return GoOn(point, Reset.ALL if garbled else Reset.NOTHING, diagnosis=found)


def _garbled(here: Situation, found: Diagnosis) -> bool:
    """Whether there is more noise than cuts from differences can stand."""
    if not found.noisy or found.noise is None or here.point.accuracy.steps is None:
        return False
    scales = np.r_[here.point.gradient_norm, here.point.constraint_scales]
    noise = found.noise[np.r_[0, here.problem.constraints.source]]
    return largest(noise / scales) > here.stopping.claim.gtol / 10


def _jump(here: Situation, found: Diagnosis) -> Exit | None:
    if found.noisy or not (jumping := _counting(here, found, Shape.JUMPING)).any():
        return None
    remedy = "Solve on each side of the jump, with its edge as a constraint."
    cause = f"{_name(here, jumping)} jumps beside x. {remedy}"
    return Exit(Status.NO_PROGRESS, cause, final=True)


def _within_bias(secant: Secant) -> bool:
    """Whether the move was so short that the error of forward differences may explain it."""
    steps = secant.after.accuracy.steps
    return steps is not None and secant.step.length < 1e3 * largest(steps / secant.after.scales)


def _use_cuts(here: Situation, found: Diagnosis) -> GoOn | None:
    """From here on, the loop is a proximal bundle method."""
    if not can_cut(here.parts):
        return None
    # What was measured across a kink is neither curvature nor a reason for long steps.
    found = found._replace(curvature=None, noisy=False, central=False, steps=0.0, errors=None)
    # A slight kink's slopes say little of the accuracy that f deserves, beside its bowl.
    point, bowl = here.point, 0.0 if found.variation is None else found.variation[0]
    near_zero = bowl / 10 * found.has(Shape.KINKED)[0]  # cuts cannot resolve a smaller f
    least_unit = min(bowl, max(abs(point.f), near_zero), here.stopping.start.f - point.f) / 10
    parts = cut_parts(here.parts, point, here.stopping.claim, least_unit)
    return GoOn(here.point, parts=parts, diagnosis=found)


def _corner(here: Situation, secant: Secant, share: float) -> Point | None:
    """At a kink the function follows its two tangents until they meet. A curve stays above."""
    corner = here.problem.evaluate(here.problem.clip(secant.before.x + share * secant.s))
    height = abs(secant.above_tangent(corner, share))
    return corner if height <= _SHARP * share * (1 - share) * secant.bend else None


def _counting(here: Situation, found: Diagnosis, shape: Shape) -> Mask:
    """The entries of this shape that have a part in theta_r."""
    weights = here.parts.penalty.weights + (here.point.violation > 0)
    counting: Mask = found.has(shape) & (here.problem.constraints.weights(weights) != 0)
    return counting


def _name(here: Situation, entries: Mask) -> str:
    return here.problem.constraints.describe_entry(int(np.argmax(entries)))


def _noise_in_words(here: Situation) -> str | None:
    found = here.point.diagnosis
    if not found.noisy or found.noise is None:
        return None
    if not (noisy := _counting(here, found, Shape.NOISY)).any():
        return None
    return f"the noise of {_name(here, noisy)}, about {found.noise[noisy][0]:.1g}"
