"""What happens at each iterate, apart from the method: the record, the display and the callback."""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from .._method.parts import Parts
from .._method.status import Exit, Status
from .._method.step import Step
from .._problem.point import Point
from .._problem.problem import Problem
from .record import Iterate, Record
from .reporting import Callback, Display
from .result import describe
from .warm_start import save_state


class Observer:
    def __init__(self, problem: Problem, display: Display, callback: Callback | None) -> None:
        self._problem, self._display, self._callback = problem, display, callback
        self.record = Record(problem.evaluator.start)
        self.parts: Parts | None = None  # those of the last iterate

    def __call__(self, parts: Parts, point: Point, step: Step, fraction: float) -> Exit | None:
        record, self.parts = self.record, parts
        if not record.add(parts, point, step, fraction):
            return None
        self._display.iterate(record.iterations, record.rows[-1])
        if self._callback and record.iterations:
            with np.errstate(**self._problem.evaluator.user_errors):
                if self._callback.asks_to_stop(point.x, lambda: self.describe(record.latest)):
                    return Exit(Status.STOPPED)
        return None

    def describe(self, iterate: Iterate) -> OptimizeResult:
        with np.errstate(all="ignore"):
            result = describe(self._problem, self.record, iterate)
        result["state"] = self.parts and save_state(self.parts, self.record.latest)
        return result
