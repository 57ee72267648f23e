"""The words that say how a run ended. They may call the model, but never move x."""

from __future__ import annotations

from contextlib import suppress

from .._method.status import Exit, Status
from .._problem.evaluation.budget import OutOfEvaluations, OutOfTime
from .._problem.model.constraints import listed
from .._problem.model.forms import warn
from .._problem.point import Point
from .._problem.problem import Problem
from .._problem.smoothness import Kind
from .._util.arrays import Mask
from .._verify.across import degenerate
from .._verify.derivatives import compare_derivatives
from .._verify.steps import affordable
from .examine import Findings, in_penalty
from .flat import flat_variables
from .options import Purpose
from .settings import Stop, Task

_ROUNDED = "at the step of the differences, and changes further away: is it rounded?"


def qualified_success(task: Task, stop: Stop, found: Findings) -> Exit:
    """What a success does not show."""
    if not (found.evidence.measured or found.evidence.certified):
        return Exit(Status.SUCCESS, "x passed the stop test, but was not verified.")
    if noise := _noise(found.direction.problem, stop):
        return Exit(Status.SUCCESS, f"x is stationary within {noise}.")
    if name := _first(found.direction.problem, stop, Kind.JUMP):
        return Exit(Status.SUCCESS, f"{name} jumps beside x.")
    if found.flat is not None and found.flat.any():
        return Exit(Status.SUCCESS, f"fun is flat in {_variables(found.flat)} near x.")
    return Exit(Status.SUCCESS)


def conflict(problem: Problem, least: Point, unmet: Mask) -> Exit:
    shares, rows = least.violation / least.constraint_scales, unmet.nonzero()[0].tolist()
    worst_first = sorted(rows, key=lambda each: -shares[each]) if problem.sparse else rows
    names = listed([problem.constraints.describe(each) for each in worst_first])
    return Exit(Status.INFEASIBLE, f"the least violation found leaves {names} unmet.", tuple(rows))


def no_progress(task: Task, stop: Stop, found: Findings) -> Exit:
    """With the likely cause."""
    if task.purpose is not Purpose.RESTORATION:
        with suppress(OutOfEvaluations, OutOfTime):
            return Exit(Status.NO_PROGRESS, _cause(task, found.direction.problem, stop))
    return Exit(Status.NO_PROGRESS)


def _cause(task: Task, problem: Problem, stop: Stop) -> str:
    progress, point, describe = task.progress, stop.point, problem.constraints.describe
    if task.purpose is Purpose.PAPER and not stop.step.found:
        return "Q(x, H) has no solution here. han_sqp goes on from such a point with an elastic Q."
    if (flat := flat_variables(problem, progress, point)).changes_further_away:
        warn(cause := f"fun is flat in {_variables(flat.variables)} {_ROUNDED}")
        return f"{cause} Or is x on a plateau?"
    if name := _first(problem, stop, Kind.JUMP):
        return (
            f"{name} jumps beside x. Solve on each side of the jump, with its edge as a constraint."
        )
    if affordable(problem) and (wrong := compare_derivatives(problem, point)[0]):
        return f"{wrong[0]}."
    if noise := _noise(problem, stop):
        return f"{noise}, hides the slope. Tighten its inner tolerances, or fix its random seed."
    if not progress.feasibility.holds(progress.best):
        unmet = point.violation > progress.feasibility.allowance(point)
        if (stuck := unmet & point.without_slope()).any():
            return f"{describe(int(stuck.argmax()))} is not met, and has no slope {_ROUNDED}"
        return "no feasible point was found, nor any evidence that there is none."
    if (suspects := degenerate(progress.start, point, stop.step)).any():
        name = describe(int(suspects.argmax()))
        return f"the gradient of {name} vanishes at x, or depends on others. Is it a square?"
    if name := _first(problem, stop, Kind.KINK):
        return f"{name} has a kink at x. State each piece as a constraint."
    return "no step lowers the penalty function."


def _variables(which: Mask) -> str:
    return listed([f"x[{index}]" for index in which.nonzero()[0]])


def _first(problem: Problem, stop: Stop, kind: Kind) -> str | None:
    """The name of a function of this kind that has a part in the penalty function."""
    found = stop.point.smoothness
    if found is None or not (values := found.are(kind) & in_penalty(problem, stop)).any():
        return None
    return problem.constraints.describe_entry(int(values.argmax()))


def _noise(problem: Problem, stop: Stop) -> str | None:
    found = stop.point.smoothness
    if found is None or not (name := _first(problem, stop, Kind.NOISY)):
        return None
    size = found.noise[found.are(Kind.NOISY) & in_penalty(problem, stop)][0]
    return f"the noise of {name}, about {size:.1g}"
