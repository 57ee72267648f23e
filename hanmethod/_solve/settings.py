"""What passes from one round to the next. All of it is frozen."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from .._method.parts import Parts
from .._method.status import Exit
from .._method.step import Secant, Step
from .._problem.point import Evaluation, Point
from .._problem.problem import Problem
from .._qp.program import DenseForm
from .._util.arrays import Array, Matrix
from .options import Options, Purpose
from .progress import Progress

# It sees each iterate and the fraction of the step that led there, and may end the run.
Observer = Callable[[Parts, Point, Step, float], Exit | None]


class Task(NamedTuple):
    """What stays the same in every round."""

    options: Options
    purpose: Purpose
    progress: Progress
    observe: Observer

    @property
    def verify(self) -> bool:
        """Whether a success must be verified. A start only has to be feasible."""
        return self.options.verify and self.purpose is not Purpose.START


class Method(Enum):
    SQP = auto()  # with a dense H
    LIMITED = auto()  # with limited memory, for many variables and only bounds
    BARRIER = auto()  # the sparse path
    BUNDLE = auto()  # for kinks


class Remedy(Enum):
    """The rows of `revise`."""

    PATTERN = auto()
    LOWER_POINT = auto()
    MEASURED_HESSIAN = auto()
    KINK = auto()
    DIFFERENCES = auto()
    FALSE_ALARM = auto()
    LARGER_SCALES = auto()
    RESTORATION = auto()
    RESTART = auto()


# How often each may be used without progress, where that is not once.
_MOST_USES = {
    Remedy.FALSE_ALARM: 10,
    Remedy.KINK: 2,
    Remedy.RESTORATION: 2,
    Remedy.LOWER_POINT: 3,
    Remedy.MEASURED_HESSIAN: 3,
    Remedy.LARGER_SCALES: 3,
}


class Memory(NamedTuple):
    """What the parts have learnt, in an earlier round or an earlier run."""

    hessian: dict[str, Any]
    weights: Array
    active: Array | None
    multipliers: Array | None
    inherited: bool = False  # from an earlier run


class Settings(NamedTuple):
    problem: Problem
    method: Method
    start: Point | Evaluation | Array  # as much as is known there
    memory: Memory | None = None
    hessian: DenseForm | None = None  # a given or measured H, in place of the remembered one
    pattern: Matrix = None  # of the constraints, if their Hessians are to be differenced
    strictness: float = 1.0  # the method goes on until the stop test holds with ftol over this
    alarms: int = 0  # how often the method was stopped for nothing
    tried: tuple[Remedy, ...] = ()  # since the last progress
    level: tuple[float, float] = (math.inf, math.inf)  # the best f and violation at that time

    @property
    def noise_is_measured(self) -> bool:
        """Since the last progress."""
        return Remedy.DIFFERENCES in self.tried

    def allows(self, remedy: Remedy) -> bool:
        return self.tried.count(remedy) < _MOST_USES.get(remedy, 1)


class Reason(Enum):
    """Why a method stops."""

    CONVERGED = auto()  # the stop test holds with the method's own H
    STALLED = auto()  # the line search fails, or the steps gain nothing
    ROUGH = auto()  # the values contradict the slopes
    BLOCKED = auto()  # the bounds cut short each step towards distant linear constraints
    DIVERGED = auto()
    STALE = auto()  # a step would rest on differences that were taken at an earlier point


class Stop(NamedTuple):
    reason: Reason
    parts: Parts
    point: Point
    step: Step
    secant: Secant | None = None  # the step that led there

    @property
    def memory(self) -> Memory:
        parts, step = self.parts, self.step
        multipliers = np.concatenate((step.multipliers, step.bound_multipliers))
        weights = parts.penalty.weights.copy()
        return Memory(parts.hessian.save(), weights, parts.direction.active_set, multipliers)
