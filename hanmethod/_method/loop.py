"""The algorithm of the paper's section 2."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from .._problem.point import Point
from .._problem.problem import Problem
from .direction import Direction
from .hessian.model import HessianModel
from .penalty import Penalty
from .search.base import LineSearch
from .status import STALLED, Ending, Status
from .step import Secant, Step
from .stopping.endings import Stopping


@dataclass(slots=True)
class Method:
    """The parts that plug into the loop, and the problem that they work on."""

    problem: Problem
    direction: Direction
    hessian: HessianModel
    penalty: Penalty
    line_search: LineSearch
    stopping: Stopping
    rules: Rules
    rules_at_kinks: Rules


# A rule ends the run, names a point to go on from, or passes (None) to the next rule.
Rule = Callable[[Method, Point, Step], Ending | Point | None]
Rules = Mapping[Status | None, Sequence[Rule]]  # for each ending, and for an ordinary iterate
Observer = Callable[[Point, Step, float], Ending | None]


def iterate(method: Method, point: Point, observe: Observer) -> Ending:
    """Run from `point` to an ending. The observer sees each iterate, and may end the run."""
    fraction = 0.0
    while True:
        step = method.direction.solve(point, method.hessian)  # Step 3: Q(x, H)
        method.penalty.adjust(point, step)  # r >= |u|, Theorem 3.2
        ending = method.stopping.check(point, step)
        outcome = observe(point, step, fraction) or _review(method, point, step, ending)
        if outcome is None:
            if move := method.line_search.search(method.penalty, point, step):  # Step 4
                secant = Secant.along(point, step, move)
                method.hessian.update(secant)  # Step 5
                method.stopping.trail.add(secant)
                point, fraction = move.point, move.fraction
                continue
            outcome = _review(method, point, step, STALLED)
        if not isinstance(outcome, Point):
            return outcome or STALLED
        point, fraction = method.direction.admit(outcome), 0.0


def _review(
    method: Method, point: Point, step: Step, ending: Ending | None
) -> Ending | Point | None:
    """An ending stands once the rules for its status have all passed."""
    status = ending and ending.status
    for rule in method.rules.get(status, ()):
        outcome = rule(method, point, step)
        if isinstance(outcome, Ending) and outcome.status != status and not outcome.final:
            return _review(method, point, step, outcome)
        if isinstance(outcome, Point) and outcome is not point and method.stopping.exhausted:
            return Ending(Status.ITERATION_LIMIT)
        if outcome:
            return outcome
    return ending
