"""The algorithm of the paper's section 2."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .._problem.point import Point
from .._problem.problem import Problem
from .direction import Direction
from .hessian.model import HessianModel
from .line_search import LineSearch
from .penalty import Penalty
from .status import Ending, Status
from .step import Move, Secant, Step
from .stopping.endings import Stopping


@dataclass(slots=True)
class Method:
    """The parts in which `han_1975` and `han_sqp` differ, and the problem that they work on."""

    problem: Problem
    direction: Direction
    hessian: HessianModel
    penalty: Penalty
    line_search: LineSearch
    stopping: Stopping
    recoveries: Sequence[Recovery]


# What to do when no step lowers theta_r: end, go on from a point, or pass (None) to the next rule.
Recovery = Callable[[Method, Point, Step], Ending | Point | None]
Observer = Callable[[Point, Step, float], Ending | None]


def iterate(method: Method, point: Point, observe: Observer) -> Ending:
    """Run from `point` to an ending. The observer sees each iterate, and may end the run."""
    fraction = 0.0
    while True:
        step = method.direction.solve(point, method.hessian)  # Step 3: Q(x, H)
        method.penalty.adjust(point, step)  # r >= |u|, Theorem 3.2
        if ending := observe(point, step, fraction) or method.stopping.check(point, step):
            return ending
        move = method.line_search.search(method.penalty, point, step)  # Step 4
        if move:
            secant = Secant.along(point, step, move)
            method.hessian.update(secant)  # Step 5
            method.stopping.remember(secant)
        else:
            outcome = _recover(method, point, step)
            if isinstance(outcome, Ending):
                if outcome.point:
                    observe(outcome.point, method.direction.rest(outcome.point, step.program), 0.0)
                return outcome
            move = Move(outcome, 0.0)
        point, fraction = move
        method.problem.move_to(point)


def _recover(method: Method, point: Point, step: Step) -> Ending | Point:
    for rule in method.recoveries:
        if outcome := rule(method, point, step):
            return outcome
    return Ending(Status.NO_PROGRESS, "the model may have a kink, a jump or noise near x.")
