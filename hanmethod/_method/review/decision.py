"""What a rule reads, and what it may return."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from ..._problem.model.functions import Function
from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._problem.scaling.scales import Ranges
from ..._problem.smoothness.findings import Diagnosis
from ..._qp.program import Diagonal
from ..._util.arrays import Array, Mask, Matrix
from ..parts import Parts
from ..status import Exit
from ..step import Step
from ..stopping.endings import Stopping


class Situation(NamedTuple):
    """An iterate, and the run that led to it. A rule may call the model, but changes none of it."""

    problem: Problem
    parts: Parts
    stopping: Stopping
    point: Point
    step: Step
    ending: Exit | None = None  # that is under review


class Reset(Enum):
    """How much of what the parts have learnt is to be forgotten."""

    NOTHING = auto()
    HESSIAN = auto()
    ALL = auto()  # the multipliers and the penalty too


class GoOn(NamedTuple):
    """Run the loop again from this point."""

    point: Point
    reset: Reset = Reset.NOTHING
    parts: Parts | None = None  # in place of the present ones
    hessian: Diagonal | None = None  # what H is reset to, if better than a guess
    diagnosis: Diagnosis | None = None  # in place of the present one
    ranges: Ranges | None = None  # better sizes
    typical: Array | None = None  # larger sizes
    patterns: dict[Function, Matrix] | None = None  # of Jacobians, in place of wrong guesses
    refresh: Mask | None = None  # the variables whose inherited differences are to be taken


class Note(NamedTuple):
    """A finding that leaves the step as it is. The rules are asked again, knowing it."""

    diagnosis: Diagnosis


Decision = Exit | GoOn | Note
Rule = Callable[[Situation], Decision | None]  # None passes to the next rule
