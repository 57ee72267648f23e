"""The measurements at a point where a method has stopped. They decide nothing.

Measurements cost calls. So each is made only if the ones before it have left `judge` no verdict,
and `revise` no remedy to try.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._method.barrier.direction import BarrierDirection
from .._method.step import Secant, Step
from .._method.subproblem.direction import Direction
from .._problem.derivatives.sparsity import completed_patterns
from .._problem.point import Evaluation, Point
from .._problem.problem import Problem
from .._problem.smoothness import NEARBY, Kind, Smoothness
from .._qp.dense import DenseSolver
from .._qp.program import DenseForm
from .._util.arrays import Array, Mask, Matrix, max_norm
from .._verify.across import differences_hold, lower_beyond
from .._verify.curvature import (
    CLEAR,
    Levels,
    Measurement,
    Roughness,
    lower_along_kink,
    lower_along_step,
    measure_by_factors,
    measure_in_frames,
)
from .._verify.derivatives import coarse_differences
from .._verify.judge import DEFAULT_FTOL, Evidence, hides_f, judge, tolerance, vanishes
from .._verify.smoothness import gradient_jumps, measure_smoothness
from .._verify.steps import FittedSteps, affordable, fit_steps
from .flat import flat_variables
from .methods import dense_direction
from .options import Purpose
from .restoration import Restoration, Solver, restore
from .runaway import runaway
from .settings import Method, Reason, Remedy, Settings, Stop, Task

SMALL = 200  # variables: up to here, a problem on the sparse path can afford dense algebra too
_TERMS = 2e-14  # of the range of f: a hundred times its rounding
_MARGIN = 10  # tolerances: the bundle method is no more accurate than that
_FAINT = 1e-2  # of the tolerance: along a flat direction, even such a gain may lead to more
_EXPLAINED = 1e-2  # of an earlier iterate's lead in f: if tolerances explain more, it is no lower
_LIGHTEST = 1e-2  # the least weight of f in the Lagrangian, beside that of a scaled constraint
_NO_RESTORATION = (Purpose.PAPER, Purpose.RESTORATION)


class Findings(NamedTuple):
    """`evidence` is for `judge`, and the rest for `revise` and the message."""

    evidence: Evidence
    direction: Direction  # the one that found `step`
    point: Point
    step: Step
    patterns: dict[int, Matrix] | None = None  # if the guessed ones lack an entry here
    measurement: Measurement | None = None
    lower: Evaluation | None = None
    flat: Mask | None = None  # the variables that have no effect on f near x
    smoothness: Smoothness | None = None
    kinked: bool = False  # a function with a part in the penalty function has a kink
    steps: FittedSteps | None = None
    coarse: tuple[int, ...] = ()  # the functions whose `jac` is a coarse difference
    restoration: Restoration | None = None
    runaway: str = ""


def examine(task: Task, settings: Settings, stop: Stop, solver: Solver) -> Findings:
    """`solver` is `solve` itself, for the problem of least violation."""
    evidence = task.progress.evidence(stop.point, stop.step)
    found = Findings(evidence, stop.parts.direction, stop.point, stop.step)
    problem, reason, feasible = settings.problem, stop.reason, evidence.violation <= 1
    if reason is Reason.BLOCKED:
        return found
    if reason is Reason.ROUGH:
        return _with_smoothness(settings, stop, found)
    if patterns := completed_patterns(problem, stop.point):
        return found._replace(patterns=patterns, evidence=evidence._replace(refuted=True))
    if settings.method is Method.BUNDLE and feasible:
        return _certificate(task, settings, stop, found)
    if _is_settled(task, settings, found):
        return found
    # As x runs away, its rounding grows until it excuses any gap.
    falling = reason is not Reason.CONVERGED or evidence.gap > DEFAULT_FTOL * abs(evidence.f)
    if feasible and falling and (cause := runaway(problem, task, stop.point)):
        return found._replace(runaway=cause, evidence=evidence._replace(runaway=True))
    if reason is Reason.DIVERGED:
        return found
    if _slopes_are_credible(settings, stop, evidence):
        if feasible:
            found = _with_curvature(task, settings, stop, found)
        elif settings.allows(Remedy.RESTORATION) and task.purpose not in _NO_RESTORATION:
            restoration = restore(task, problem, stop.point, solver)
            evidence = evidence._replace(conflict=restoration.conflict)
            found = found._replace(evidence=evidence, restoration=restoration)
    if _is_settled(task, settings, found):
        return found
    if settings.noise_is_measured:
        known = stop.point.smoothness
        return found._replace(smoothness=known, kinked=_kinked(problem, stop, known))
    return _with_smoothness(settings, stop, found)


def in_penalty(problem: Problem, stop: Stop) -> Mask:
    """The function values that have a part in the penalty function."""
    return problem.constraints.sizes(stop.parts.penalty.weights + stop.point.violation) > 0


def _certificate(task: Task, settings: Settings, stop: Stop, found: Findings) -> Findings:
    """Seen in scales that are far too large, a smooth curve passes for a kink.

    So the bundle method's certificate stands only if a measurement of H shows no more to gain.
    """
    if stop.reason is not Reason.CONVERGED:
        return found
    point, levels = stop.point, _levels(task, found.evidence, Roughness.KINKED, faint=False)
    # Where f is near zero, a kink is located to within a share of the slope.
    slope = max_norm(point.gradient * np.minimum(point.scales, 1))
    worthwhile = max(_MARGIN * levels.worthwhile, task.options.slope_tolerance * slope)
    size = found.evidence.f_size
    if size > 0 and max(stop.step.gap, worthwhile) > size:
        return found  # such a certificate would allow anything
    levels, lower, measurement = levels._replace(worthwhile=worthwhile), None, None
    direction = dense_direction(task, settings.problem, DenseSolver())
    if task.options.verify and not (lower := lower_along_kink(direction, point, stop.step, levels)):
        hessian = stop.parts.hessian.dense_form()
        with suppress(np.linalg.LinAlgError):
            step = direction.solve(point, hessian)
            measurement = measure_in_frames(direction, point, step, hessian, levels)
    if measurement and not measurement.rough and point.accuracy.steps is not None:
        more = measurement.complete and measurement.step.gap > _MARGIN * levels.tolerance
        if more or stop.step.gap > worthwhile:
            return found  # there is no kink here, and the cuts came from too long differences
    if measurement and measurement.complete:
        lower = measurement.lower or lower_along_step(direction, measurement, levels)
    evidence = found.evidence._replace(certified=True, refuted=lower is not None)
    return found._replace(evidence=evidence, measurement=measurement, lower=lower)


def _levels(task: Task, evidence: Evidence, roughness: Roughness, faint: bool) -> Levels:
    ftol = task.options.gap_tolerance
    resolved = tolerance(evidence, min(ftol, DEFAULT_FTOL))
    if vanishes(evidence, ftol):  # the terms of f need not vanish with it
        resolved = max(resolved, _TERMS * evidence.f_range)
    worthwhile = tolerance(evidence, max(ftol, DEFAULT_FTOL)) * (_FAINT if faint else 1)
    return Levels(resolved, evidence.noise, worthwhile, roughness)


def _slopes_are_credible(settings: Settings, stop: Stop, evidence: Evidence) -> bool:
    """Whether the derivatives at x are good enough to base a verdict on.

    Noise that was measured before the last progress may have changed, so it is measured again.
    """
    problem, known = settings.problem, stop.point.smoothness
    feasible = evidence.violation <= 1
    if known and feasible:
        at_jump = stop.reason is Reason.STALLED and known.are(Kind.JUMP).any()
        # Mere rounding must leave room for probes that rise clear of it.
        margin = 1 if known.noisy else CLEAR
        if at_jump or hides_f(margin * evidence.noise, evidence):
            return False
    if settings.noise_is_measured or settings.method is Method.BUNDLE:
        return True
    if stop.point.noisy:
        return problem.derivatives.precision > 0
    of_constraints = evidence.noise - stop.point.f_noise
    if feasible and hides_f(CLEAR * of_constraints, evidence):
        return False  # such multipliers come from wrong slopes
    objective = feasible and not vanishes(evidence, DEFAULT_FTOL)
    return differences_hold(problem, stop.point, stop.step, objective)


def _is_settled(task: Task, settings: Settings, found: Findings) -> bool:
    """Whether there is a verdict, or a way to go on."""
    if judge(found.evidence, task.options.gap_tolerance, task.verify) is not None:
        return True
    if found.restoration is not None:
        return found.restoration.improved
    if found.lower is not None:
        return settings.allows(Remedy.LOWER_POINT)
    return found.evidence.measured and settings.allows(Remedy.MEASURED_HESSIAN)


def _with_curvature(task: Task, settings: Settings, stop: Stop, found: Findings) -> Findings:
    progress, ftol, evidence = task.progress, task.options.gap_tolerance, found.evidence
    allowed = tolerance(evidence, max(ftol, DEFAULT_FTOL))
    lower = lower_beyond(found.direction, progress.start, stop.point, stop.step, allowed)
    if lower := lower or _earlier_and_lower(task, stop.point, stop.step, allowed):
        return found._replace(lower=lower, evidence=evidence._replace(refuted=True))
    if not settings.noise_is_measured:
        roughness = Roughness.UNKNOWN
    elif _kinked(settings.problem, stop, stop.point.smoothness):
        roughness = Roughness.KINKED
    else:
        roughness = Roughness.SMOOTH
    levels = _levels(task, evidence, roughness, faint=Remedy.LOWER_POINT not in settings.tried)
    try:
        direction, measurement = _measure(task, settings, stop, levels)
    except np.linalg.LinAlgError:  # H is singular to rounding, and a restart will mend that
        return found
    if not measurement.complete:
        return found
    point, step, lower = measurement.point, measurement.step, measurement.lower
    evidence = progress.evidence(point, step)
    if stop.reason is Reason.STALLED and point.infeasibility and measurement.hessian:
        gap = _gap_without_violation(direction, point, measurement.hessian)
        evidence = evidence._replace(gap=min(evidence.gap, gap))
    noise = evidence.noise + measurement.rounding
    flat, changes_further_away = flat_variables(direction.problem, progress, stop.point)
    refuted = lower is not None or changes_further_away
    evidence = evidence._replace(measured=True, refuted=refuted, noise=noise)
    return Findings(
        evidence, direction, point, step, measurement=measurement, lower=lower, flat=flat
    )


def _measure(
    task: Task, settings: Settings, stop: Stop, levels: Levels
) -> tuple[Direction, Measurement]:
    problem, (_, parts, point, step, _) = settings.problem, stop
    direction = parts.direction
    if isinstance(direction, BarrierDirection) and direction.knows_curvature:
        return direction, Measurement(point, step, complete=True)
    if settings.method is not Method.SQP and problem.n > SMALL:
        return direction, measure_by_factors(direction, point, step, levels)
    hessian = parts.hessian.dense_form()
    if problem.sparse:
        problem = replace(problem, sparse=False)
        direction = dense_direction(task, problem, DenseSolver())
        point = problem.derivatives.with_derivatives_of(point, point)
        step = direction.solve(point, hessian)
    return direction, measure_in_frames(direction, point, step, hessian, levels)


def _gap_without_violation(direction: Direction, point: Point, hessian: DenseForm) -> float:
    """To remove a violation that is within its allowance is no gain in f."""
    g = point.g - np.copysign(point.violation, point.g)
    exact = replace(point, g=g, violation=0 * g, infeasibility=0.0)
    return Direction(direction.problem, DenseSolver()).solve(exact, hessian).gap


def _earlier_and_lower(task: Task, point: Point, step: Step, allowed: float) -> Point | None:
    """An iterate that uses up the tolerance on the constraints is a little lower anyway."""
    best = task.progress.best
    explained = abs(step.multipliers).dot(best.violation + abs(point.g)) + step.gap
    margin = explained + allowed + DEFAULT_FTOL * abs(point.f)
    return best if point.f - best.f > margin / _EXPLAINED else None


def _with_smoothness(settings: Settings, stop: Stop, found: Findings) -> Findings:
    problem, point = settings.problem, stop.point
    stalled = stop.reason is not Reason.ROUGH
    place = _where_tangents_meet(problem, stop.secant) if stop.secant and not stalled else point
    smoothness = measure_smoothness(problem, place, NEARBY, to_rounding=stalled)
    if point.smoothness and point.smoothness.holds_at(point.x):  # a new line may miss a known jump
        kinds = np.where(point.smoothness.are(Kind.JUMP), Kind.JUMP, smoothness.kinds)
        smoothness = smoothness._replace(kinds=kinds)
    kinked = settings.allows(Remedy.KINK) and _kinked(problem, stop, smoothness)
    found = found._replace(smoothness=smoothness, kinked=kinked)
    if kinked or not (stalled or smoothness.noisy):
        return found
    if affordable(problem) and not smoothness.noisy and found.evidence.violation <= 1:
        found = found._replace(coarse=coarse_differences(problem, point))
    if point.accuracy.steps is None and not found.coarse:
        return found
    known = problem.revised(smoothness=smoothness)
    weights = _weights(problem, point, stop.step)
    return found._replace(steps=fit_steps(known, replace(point, smoothness=smoothness), weights))


def _where_tangents_meet(problem: Problem, secant: Secant) -> Point:
    """If the step has crossed a kink, that is where the kink lies."""
    if 0 < secant.excess < secant.curvature:
        share = 1 - secant.excess / secant.curvature
        if (at := problem.evaluate(problem.clip(secant.before.x + share * secant.s))).finite:
            return problem.derivatives.with_derivatives_of(secant.after, at)
    return secant.after


def _kinked(problem: Problem, stop: Stop, smoothness: Smoothness | None) -> bool:
    if smoothness is None or smoothness.noisy:  # the bundle method needs exact values
        return False
    kinks = smoothness.are(Kind.KINK)
    supplied = any(function.supplied for function in problem.functions)
    if (
        supplied
        and stop.reason is Reason.STALLED
        and stop.step.length
        and not smoothness.kinds.any()
    ):
        kinks = gradient_jumps(problem, stop.point, stop.step.p)
    return bool((kinks & in_penalty(problem, stop)).any())


def _weights(problem: Problem, point: Point, step: Step) -> Array:
    """Of the values in the Lagrangian. A violated constraint counts as much as f does."""
    usual = (point.gradient_norm or abs(point.f) or 1) / point.constraint_scales
    sizes = np.where(
        point.violation > 0, usual, np.minimum(abs(step.multipliers), usual / _LIGHTEST)
    )
    return problem.constraints.sizes(sizes)
