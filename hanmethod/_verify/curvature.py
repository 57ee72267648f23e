"""Verification: measure H along the active constraints, so that the stop test need not trust it.

One round lays out a frame, measures the Hessian in it, and searches along whatever is flat or
bends down. H takes the findings, and Q is solved again. If the findings were far from what H
expected, the probes had the wrong lengths, and another round follows.

The *rise* is the change in f that a probe aims at: the tolerance, or more if noise would hide that.
"""

from __future__ import annotations

import math
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from .._method.step import Step
from .._method.subproblem.direction import Direction
from .._problem.point import Evaluation, Point
from .._qp.nearest import nearest, project_primal
from .._qp.program import DenseForm
from .._util.arrays import EPS, Array, lengths_of, max_norm, normalised, random_vector
from .frame import Frame, Layout, lay_out
from .lanczos import FLAT, Curvature, lanczos, spanned
from .probes import FactorProbes, GradientProbes, Lagrangian, Rough, Undefined, ValueProbes
from .search import FAR, FIRST, Outcome, forwards, search

_ROUNDS = 8  # each can change the length of a probe a thousandfold or more
_STIFF = 100  # times what H expects: a probe that shows more was too long to be believed
_TRUSTED = 0.1  # of what H expects: with less along one direction, all the others are probed too
_SPANNED = 16  # dimensions: up to here, values give all of H for what Lanczos's method costs
_MOST_SPANNED = 150  # dimensions: beyond this, the whole Hessian costs more than a run does
_MOST_GRADIENTS = 100  # in a large problem: about what its run costs
_MOST_PRODUCTS = 30  # in more dimensions, if each product needs differences
_MOST_NUMBERS = 10**7  # in each of Lanczos's three matrices
CLEAR = 100  # times the noise: the least rise
_X_ROUNDING = 16 * EPS  # of x: a minimum cannot be located more closely
_SHORTEST = 1e-11  # of x: a shorter probe is spoilt by the rounding of x
_FEW = 2  # flat axes: so few are worth a search each
_ALIKE = 4  # probes whose lengths differ by a smaller factor show the same
_SHRINK = 4  # the least factor by which a probe is shortened after it has failed
_MATTERS = 0.1  # rises: an error in the slopes that later differences must not repeat


class Roughness(Enum):
    """What is known of the model. A probe that is no parabola may just have been too long.

    It is shortened if it shows a curvature above this value. Otherwise the measurement fails.
    """

    UNKNOWN = math.inf  # it may be noise, which must be measured first
    KINKED = 10.0  # only a kink is far from a parabola over so small a rise
    SMOOTH = 0.0  # but for a noise that is known


class Levels(NamedTuple):
    """Changes in f that set the lengths of the probes, and what a search reports."""

    tolerance: float  # what the probes should resolve
    noise: float
    worthwhile: float  # the least decrease that counts as a lower point
    roughness: Roughness


class Measurement(NamedTuple):
    """x with its measured slopes, the measured H, and the solution of Q for these."""

    point: Point
    step: Step
    hessian: DenseForm | None = None  # None if the problem is too large to hold one
    complete: bool = False  # False if the model was too rough for any round to conclude
    rough: bool = False  # some probe was far from a parabola
    flat: bool = False  # some direction had no curvature that could be measured
    lower: Evaluation | None = None
    rounding: float = 0.0  # the gap that the rounding of x explains
    frame: Frame | None = None  # if differences along the variables gave wrong slopes


def measure_in_frames(
    direction: Direction, point: Point, step: Step, hessian: DenseForm, levels: Levels
) -> Measurement:
    """H is also changed merely to shorten the probes. Only a round that concludes is believed."""
    found = believed = Measurement(point, step, hessian)
    for number in range(1, _ROUNDS + 1):
        if not found.step.gap < np.inf:
            break
        this = _Round(direction, found, levels)
        if this.layout is None:
            return found._replace(complete=True, rough=believed.rough)
        try:
            curvature = this.probe()
        except Undefined:
            believed = believed._replace(complete=False)  # a slope may press x against the edge
            found = this.shortened(None, _SHRINK**number)
            continue
        except Rough as rough:
            (axis, size), believed = rough.args, believed._replace(rough=True)
            if believed.complete:  # a search may outrun the parabola of a smooth model
                return believed._replace(complete=levels.roughness is Roughness.SMOOTH)
            if size <= levels.roughness.value:
                break
            found = this.shortened(axis[None] if size < _STIFF else None, max(_SHRINK, size**0.5))
            continue
        if max_norm(curvature.values) > _STIFF:
            found = this.shortened(curvature.axes, np.maximum(abs(curvature.values), 1) ** 0.5)
            continue
        found, outcome, growth = this.concluded(curvature)
        # Probes beside a corner do not cross a kink that a constraint has there.
        beside = len(point.g) > 0 and this.layout.centre.any()
        if outcome.abrupt and curvature.values[0] > -FLAT and not beside:
            break  # the search contradicts the probes
        # A flat axis that short probes have found is inexact, so it takes a second round.
        again = found.flat and growth > _ALIKE and not (outcome.level and believed.complete)
        believed = found._replace(complete=True, rough=believed.rough)
        if found.lower or not again:
            break
    return believed


def _fresh_random(lagrangian: Lagrangian, size: int) -> Array:
    """A new vector each time. What an earlier round has missed is orthogonal to its vector."""
    return random_vector(size, seed=lagrangian.problem.evaluator.budget.nfev)


class _Round:
    def __init__(self, direction: Direction, before: Measurement, levels: Levels) -> None:
        point, step, hessian = before.point, before.step, before.hessian
        assert hessian is not None
        self._before, self._hessian, self._levels = before, hessian, levels
        # Where f is zero, only x says how long a probe must be.
        sizes = abs(point.x) if levels.tolerance or point.x.any() else point.scales
        shortest = _SHORTEST * max_norm(sizes / point.scales)
        radius = shortest / (lengths_of(hessian.inverse_root) / point.scales).max()
        rise = max(levels.tolerance, CLEAR * levels.noise, hessian.scale * radius**2)
        if not 0 < rise < np.inf:
            raise np.linalg.LinAlgError("H is beyond the range of a double.")
        self._lagrangian = Lagrangian(direction, point, step, float(rise), levels.noise)
        self.layout = lay_out(direction.problem, point, step, hessian, rise)
        self._point, self._blur = point, 0.0

    @property
    def _layout(self) -> Layout:
        assert self.layout is not None
        return self.layout

    def probe(self) -> Curvature:
        """It also corrects the slopes at x, where they come from differences."""
        lagrangian, layout, point = self._lagrangian, self._layout, self._point
        derivatives, (steps, duals) = lagrangian.problem.derivatives, layout.frame
        size = len(duals)
        shift, step = duals.dot(layout.centre), lagrangian.step
        of_bounds = step.bound_multipliers.dot(steps)  # with these, the slopes point along p
        if not derivatives.differenced[0]:
            self._point = point = derivatives.along_frame(point, steps, duals)
            slopes = point.lagrangian_gradient(step.multipliers).dot(steps) + of_bounds
            starts = [_fresh_random(self._lagrangian, size), normalised(slopes), normalised(shift)]
            return lanczos(GradientProbes(lagrangian, layout), starts, _MOST_SPANNED, _TRUSTED)
        probes = ValueProbes(lagrangian, layout)
        slopes = lagrangian.rise * probes.slopes + of_bounds
        starts = [_fresh_random(self._lagrangian, size), normalised(slopes), normalised(shift)]
        most = size if size <= _MOST_SPANNED else _MOST_PRODUCTS
        found = (
            lanczos(probes, starts, most, _TRUSTED) if size > _SPANNED else spanned(probes, size)
        )
        slopes = probes.slopes
        if shift.any():  # from the centre back to x
            slopes = slopes - shift.dot(starts[-1]) * probes.product(starts[-1], starts[-1])
        error = lagrangian.rise * slopes - step.lagrangian_gradient.dot(steps)
        gradient = point.gradient + error.dot(duals)
        self._point = replace(point, gradient=gradient, blocks=[gradient[None], *point.blocks[1:]])
        self._blur = size**0.5 * lagrangian.blur
        return found

    def shortened(self, axes: Array | None, factors: Array | float) -> Measurement:
        """H for shorter probes along these axes, or along all. The slopes are not believed."""
        frame = self._layout.frame
        axes = np.eye(len(frame.duals)) if axes is None else axes
        frame = frame.stretched(axes, np.ones(len(axes)) / factors)
        return self._with_frame(self._before.point, frame)._replace(frame=self._before.frame)

    def concluded(self, curvature: Curvature) -> tuple[Measurement, Outcome, float]:
        """The findings, the outcome of any search, and the most that a probe has grown by."""
        least, point, before = FLAT + self._blur, self._point, self._before
        if max_norm(curvature.values) < least:  # a random direction is flat only if all of them are
            size = curvature.axes.shape[1]
            curvature = Curvature(np.zeros(size), np.eye(size))
        flat, outcome = curvature.values < least, Outcome(1.0)
        stretches = np.maximum(abs(curvature.values), least) ** -0.5
        if flat.any():
            outcome = self._search(curvature.axes[flat], concave=curvature.values[0] < -least)
            stretches[flat] = outcome.length
        frame = self._layout.frame.stretched(curvature.axes, stretches)
        lengths = lengths_of(frame.steps)
        if not outcome.level:  # f needs that distance to change, so a far shorter scale is wrong
            point = replace(
                point, scales=np.where(lengths > FAR * point.scales, lengths, point.scales)
            )
        # A flatter H than this would leave Q too ill-conditioned to be solved.
        longest = point.scales * (1 if outcome.level else FAR)
        longest = np.maximum(longest, abs((outcome.lower or point).x - point.x))
        frame = frame.shortened(frame.steps, longest)
        multipliers, rise = before.step.multipliers, self._lagrangian.rise
        error = point.lagrangian_gradient(multipliers) - before.step.lagrangian_gradient
        wrong = before.frame or max_norm(error.dot(frame.steps)) > _MATTERS * rise
        found = self._with_frame(point, frame)
        found = found._replace(
            flat=bool(flat.any()), lower=outcome.lower, frame=frame if wrong else None
        )
        growth = max_norm(self._layout.frame.duals.dot(frame.steps))
        return found, outcome, growth

    def _with_frame(self, point: Point, frame: Frame) -> Measurement:
        """With the H in which this frame is orthonormal. Across the constraints, H stays."""
        (scale, root), tangents, rise = self._hessian, self._layout.tangents, self._lagrangian.rise
        change = frame.steps * (scale / rise) ** 0.5 - root.dot(tangents)
        hessian = DenseForm(scale, root + change.dot(tangents.T))
        ulps = frame.duals * (_X_ROUNDING * point.x)
        step = self._lagrangian.direction.solve(point, hessian)
        return Measurement(point, step, hessian, rounding=rise * float((ulps * ulps).sum()))

    def _search(self, axes: Array, concave: bool) -> Outcome:
        """Along a mix of them that leans downhill; then along each, or the most concave of many.

        In a corner, a product is zero along every edge. So it also searches towards the centre.
        """
        lagrangian, (frame, centre, *_) = self._lagrangian, self._layout
        gradient = self._point.lagrangian_gradient(lagrangian.step.multipliers)
        slopes = axes.dot((gradient + lagrangian.step.bound_multipliers).dot(frame.steps))
        mix = normalised(_fresh_random(self._lagrangian, len(axes))) - 2 * normalised(slopes)
        outcome = self._search_along(normalised(mix).dot(axes), axes)
        others = list(axes if len(axes) <= _FEW else axes[: int(concave)])
        if centre.any():  # a random move off the limits may cost more than p gains
            others.append(normalised(axes.dot(frame.duals.dot(centre))).dot(axes))
            others.append(normalised(axes.dot(frame.duals.dot(lagrangian.step.p))).dot(axes))
        for ray in others if len(axes) > 1 else ():
            if ray.any() and not outcome.lower and (found := self._search_along(ray, axes)).lower:
                outcome = found
        return outcome

    def _search_along(self, ray: Array, axes: Array) -> Outcome:
        lagrangian, layout = self._lagrangian, self._layout
        # Where the ray meets a limit, it bends along that. It bends along flat axes if it can.
        softness = FLAT**-0.5
        steps = layout.frame.stretched(axes, np.full(len(axes), softness)).steps
        rows = layout.limits.normals.dot(steps)

        def path(t: float) -> tuple[Array, float] | None:
            q = t * ray / softness
            pushes = nearest(rows, layout.limits.room - rows.dot(q), project_primal)
            if pushes is None:
                return None
            q -= pushes.dot(rows)
            return steps.dot(q), softness * q.dot(ray)

        return search(lagrangian, path, layout.frame.steps.dot(ray), self._levels.worthwhile)


def lower_along_step(direction: Direction, found: Measurement, levels: Levels) -> Evaluation | None:
    """A search up to the step of Q, for a point whose own gap is not to be believed."""
    point, step = found.point, found.step
    if not levels.worthwhile < step.gap < np.inf:
        return None
    lagrangian = Lagrangian(direction, point, step, step.gap / FIRST**2, levels.noise)
    ray = step.p / FIRST
    return search(lagrangian, forwards(ray, FIRST), ray, levels.worthwhile).lower


def lower_along_kink(
    direction: Direction, point: Point, step: Step, levels: Levels
) -> Evaluation | None:
    """A search beyond the bundle method's step, which runs along the kinks however short it is."""
    if not (step.gap > 0 and step.length > 0 and levels.worthwhile > 0):
        return None
    lagrangian = Lagrangian(direction, point, step, levels.worthwhile, levels.noise)
    ray = step.p * min(2 * levels.worthwhile / step.gap, 1 / step.length) / FIRST
    return search(lagrangian, forwards(ray), ray, levels.worthwhile).lower


def measure_by_factors(
    direction: Direction, point: Point, step: Step, levels: Levels
) -> Measurement:
    """The measurement for a large problem, in one round. H cannot take the findings.

    So it searches along the Newton step that they give, and a lower point there refutes x.
    """
    rise = max(levels.tolerance, CLEAR * levels.noise, EPS * step.gap)
    if not rise:
        return Measurement(point, step, complete=True)
    lagrangian, n = Lagrangian(direction, point, step, rise, levels.noise), len(point.x)
    probes, slope = FactorProbes(lagrangian), step.residual / rise
    most = _MOST_GRADIENTS if point.accuracy.steps is None else _MOST_PRODUCTS
    try:
        start = probes.unit(_fresh_random(lagrangian, n) / point.scales) + probes.unit(slope)
        values, axes = lanczos(probes, [start], min(most, _MOST_NUMBERS // n + 1), least=0)
    except Undefined:
        return Measurement(point, step)
    slopes, worthwhile = axes.dot(slope), levels.worthwhile / rise
    newton = -slopes / np.maximum(values, FLAT)
    if not len(values) or (values[0] > FLAT and -newton.dot(slopes) / 2 <= worthwhile):
        return Measurement(point, step, complete=True)
    ray = axes[0] if values[0] < -FLAT or not newton.any() else normalised(newton).dot(axes)
    length = min(float(np.linalg.norm(newton)) / FIRST or 1, 1)
    ray = length * ray
    found = search(lagrangian, lambda t: (t * ray, t), ray, levels.worthwhile)
    return Measurement(point, step, complete=True, lower=found.lower)
