"""What follows a stop that has no verdict. It calls nothing and changes nothing.

`ROWS` is the whole list of remedies. The first one that applies, and that has not been used up
since the last progress, gives the settings for the next round.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._method.bundle.parts import MOST_VARIABLES
from .._problem.derivatives.differences import StepChoice
from .._problem.point import Evaluation, Point
from .._problem.scales import SIMILAR
from .._qp.program import Diagonal
from .._util.arrays import EPS, largest
from .._verify.judge import DEFAULT_FTOL, tolerance
from .examine import SMALL, Findings
from .options import Purpose
from .settings import Method, Reason, Remedy, Settings, Stop, Task
from .start import with_balanced_scales

_PROGRESS = 10  # tolerances: such a decrease in f earns all the remedies again
_STRICTER = 100  # for a method that cannot hold the measured H, each time it is refuted
_STEPS_IN_SCALE = (3, 1e6)  # how many fitted central steps a scale may be
_MOST_GROWTH = 1e9  # of the scales, when the bounds block the steps

Row = Callable[[Task, Settings, Stop, Findings], Settings | None]


def revise(task: Task, settings: Settings, stop: Stop, found: Findings) -> Settings | None:
    """None if no remedy is left."""
    going_on = settings._replace(start=stop.point, memory=stop.memory, hessian=None)
    for remedy, row in ROWS.items():
        if settings.allows(remedy) and (revised := row(task, going_on, stop, found)):
            return revised._replace(tried=(*settings.tried, remedy))
    return None


def after_progress(task: Task, settings: Settings, stop: Stop) -> Settings:
    """Progress is a lower feasible point, or before there is one, half the violation."""
    progress, (f, violation) = task.progress, settings.level
    best = progress.best
    if progress.feasibility.holds(best):
        evidence = progress.evidence(stop.point, stop.step)
        gain = _PROGRESS * tolerance(evidence, max(task.options.gap_tolerance, DEFAULT_FTOL))
        level, improved = (best.f, 0.0), best.f < f - gain - EPS * progress.f_range
    else:
        level = (math.inf, largest(best.violation))
        improved = level[1] < violation / 2
    return settings._replace(tried=(), level=level) if improved else settings


def _complete_patterns(
    task: Task, settings: Settings, stop: Stop, found: Findings
) -> Settings | None:
    """A guessed sparsity pattern lacks an entry."""
    if found.patterns is None:
        return None
    problem = settings.problem.revised(patterns=found.patterns)
    return settings._replace(problem=problem, start=_values_only(stop.point), memory=None)


def _lower_point(task: Task, settings: Settings, stop: Stop, found: Findings) -> Settings | None:
    """The verification has found a lower point."""
    if found.lower is None:
        return None
    settings = _with_measurement(settings, found)
    if found.measurement is None or found.lower is not found.measurement.lower:
        settings = settings._replace(memory=None, hessian=None)  # H belongs to another place
    return settings._replace(start=_values_only(found.lower))


def _measured_hessian(
    task: Task, settings: Settings, stop: Stop, found: Findings
) -> Settings | None:
    """With the measured H, there is more to gain."""
    if not found.evidence.measured or found.measurement is None or not found.measurement.hessian:
        return None
    return _with_measurement(settings, found)._replace(start=found.point)


def _kink(task: Task, settings: Settings, stop: Stop, found: Findings) -> Settings | None:
    """A function has a kink, so change to the bundle method."""
    able = task.purpose is not Purpose.PAPER and task.options.penalty == "adaptive"
    small = settings.problem.n <= MOST_VARIABLES
    if (
        not (found.kinked and able and small and stop.step.gap < math.inf)
        or settings.method is Method.BUNDLE
    ):
        return None
    # A central step is so long that it would often cross a kink.
    forward = StepChoice("2-point")
    problem = settings.problem.revised(choice=forward, smoothness=found.smoothness, frame=None)
    problem, hessian = replace(problem, sparse=False), stop.parts.hessian.dense_form()
    return settings._replace(problem=problem, method=Method.BUNDLE, hessian=hessian)


def _differences(task: Task, settings: Settings, stop: Stop, found: Findings) -> Settings | None:
    """The noise has been measured. Use it in the stop test, and take differences that suit it."""
    smoothness, point = found.smoothness, stop.point
    if smoothness is None or settings.method is Method.BUNDLE:
        return None
    if stop.reason is Reason.ROUGH and not smoothness.noisy:
        return None
    problem = settings.problem.revised(smoothness=smoothness)
    if found.steps is None:
        return settings._replace(problem=problem)
    steps, curvature = found.steps
    overruled = (*problem.differencing.overruled, *found.coarse)
    problem = problem.revised(choice=StepChoice("3-point", steps), overruled=overruled, frame=None)
    scales = np.clip(point.scales, *(count * steps for count in _STEPS_IN_SCALE))
    problem = replace(problem, scales=problem.scales.set_to(scales, point.x))
    settings = settings._replace(problem=problem, start=_values_only(point))
    misled = (smoothness.noisy and not point.noisy) or largest(point.scales / scales) > SIMILAR
    if not misled:
        return settings
    # H and the multipliers have learnt from wrong differences.
    entries = curvature * scales**2
    if settings.method is not Method.SQP or not (greatest := largest(entries)):
        return settings._replace(memory=None)
    entries = np.where(entries > 0, entries, entries[entries > 0].min())
    hessian = Diagonal(greatest, scales * np.sqrt(greatest / entries)).dense_form()
    return settings._replace(memory=None, hessian=hessian)


def _false_alarm(task: Task, settings: Settings, stop: Stop, found: Findings) -> Settings | None:
    """The model is smooth after all, or a distant x is not running away."""
    if stop.reason not in (Reason.ROUGH, Reason.DIVERGED):
        return None
    return settings._replace(alarms=settings.alarms + 1)


def _larger_scales(task: Task, settings: Settings, stop: Stop, found: Findings) -> Settings | None:
    """Move as far inside the bounds as the blocked step is long (Mehrotra, 1992)."""
    if stop.reason is not Reason.BLOCKED:
        return None
    problem, widths = settings.problem, settings.problem.box.widths
    lengths = problem.scales.typical * min(stop.step.length, _MOST_GROWTH)
    room = np.minimum(lengths, widths / 4)
    x = np.clip(stop.point.x, problem.lower + room, problem.upper - room)
    typical = np.maximum(problem.scales.typical, np.minimum(lengths, widths))
    problem = replace(problem, scales=replace(problem.scales, typical=typical))
    return settings._replace(problem=problem, start=x, memory=None)


def _restored(task: Task, settings: Settings, stop: Stop, found: Findings) -> Settings | None:
    """Restoration has found a point with less violation."""
    if found.restoration is None or not found.restoration.improved:
        return None
    return _afresh(task, settings, found.restoration.point)


def _restart(task: Task, settings: Settings, stop: Stop, found: Findings) -> Settings | None:
    """H, the weights or the scales may come from far away. Forget them."""
    if task.purpose is Purpose.PAPER:
        return None
    return _afresh(task, settings, stop.point)


ROWS: dict[Remedy, Row] = {
    Remedy.PATTERN: _complete_patterns,
    Remedy.LOWER_POINT: _lower_point,
    Remedy.MEASURED_HESSIAN: _measured_hessian,
    Remedy.KINK: _kink,
    Remedy.DIFFERENCES: _differences,
    Remedy.FALSE_ALARM: _false_alarm,
    Remedy.LARGER_SCALES: _larger_scales,
    Remedy.RESTORATION: _restored,
    Remedy.RESTART: _restart,
}


def _with_measurement(settings: Settings, found: Findings) -> Settings:
    """Dense SQP takes the measured H. A larger problem can only be solved more strictly."""
    if found.measurement is None or found.measurement.hessian is None:
        return settings._replace(strictness=_STRICTER * settings.strictness)
    problem, point = found.direction.problem, found.measurement.point
    if (point.scales > problem.scales.at(point.x)).any():
        problem = replace(problem, scales=problem.scales.set_to(point.scales, point.x))
    problem = problem.revised(frame=found.measurement.frame)
    return settings._replace(problem=problem, method=Method.SQP, hessian=found.measurement.hessian)


def _afresh(task: Task, settings: Settings, point: Point) -> Settings:
    problem, method = settings.problem.revised(frame=None), settings.method
    if problem.sparse and problem.n <= SMALL:  # the dense method is the surer one
        problem, method = replace(problem, sparse=False), Method.SQP
    problem = with_balanced_scales(problem, point)
    if method is Method.BUNDLE:  # its slopes were taken beside x
        return settings._replace(
            problem=problem, method=Method.SQP, start=_values_only(point), memory=None
        )
    return settings._replace(problem=problem, method=method, start=point, memory=None)


def _values_only(at: Evaluation) -> Evaluation:
    """So that its differences are taken again."""
    return Evaluation(at.x, at.f, at.g, at.violation, at.finite, at.values, at.blocks.copy())
