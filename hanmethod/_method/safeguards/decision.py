"""What a safeguard reads, and what it returns."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._qp.program import Diagonal
from ..._util.arrays import Array, Mask
from ..evidence import unconfirmed
from ..history import History
from ..parts import Parts
from ..status import Exit
from ..step import Step
from ..termination import TerminationTest


class State(NamedTuple):
    """An iterate, the solution of Q there, and the run that led to it."""

    problem: Problem
    parts: Parts
    test: TerminationTest
    history: History
    point: Point
    step: Step

    @property
    def feasible(self) -> bool:
        return self.test.feasible(self.point)

    @property
    def curvature(self) -> Array:
        return self.history.curvature(self.point, self.step)

    @property
    def unconfirmed(self) -> Mask:
        return unconfirmed(self.problem, self.point, self.step, self.curvature)

    @property
    def noise(self) -> float:
        """Of the penalty function."""
        return self.parts.line_search.noise(self.parts.penalty.weights, self.point)


class Reset(Enum):
    """How much of what the parts have learnt is to be forgotten."""

    NOTHING = auto()
    HESSIAN = auto()
    ALL = auto()  # the multipliers and the penalty weights too


class Resume(NamedTuple):
    """Run the loop again from this point."""

    point: Point
    reset: Reset = Reset.NOTHING
    parts: Parts | None = None  # in place of the present ones
    hessian: Diagonal | None = None  # what H is reset to, if that has been measured


Decision = Exit | Resume
