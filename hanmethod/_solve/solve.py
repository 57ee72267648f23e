"""Solve, then verify. A method takes the steps, and a measurement where it stops decides."""

from __future__ import annotations

from .._method.status import Exit, Status
from .._verify.judge import judge
from .examine import examine
from .explanation import no_progress
from .finish import conclude
from .methods import run_method
from .revise import after_progress, revise
from .settings import Settings, Task

_MOST_ROUNDS = 60  # most runs need one or two; a run that needs this many is creeping


def solve(task: Task, settings: Settings) -> Exit:
    for _ in range(_MOST_ROUNDS):
        outcome = run_method(task, settings)  # Han's loop; it knows no remedy
        if isinstance(outcome, Exit):  # a budget is spent, or the callback has ended the run
            return outcome
        stop = outcome
        settings = after_progress(task, settings, stop)
        found = examine(task, settings, stop, solve)  # measures, and decides nothing
        status = judge(found.evidence, task.options.gap_tolerance, task.verify)
        if status is not None:
            return conclude(task, stop, found, status)
        if task.progress.iterations_left <= 0:
            return Exit(Status.ITERATION_LIMIT)
        if (revised := revise(task, settings, stop, found)) is None:
            break
        settings = revised
    return no_progress(task, stop, found)
