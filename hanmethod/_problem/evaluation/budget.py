"""The limits on evaluations and on time."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import monotonic


class OutOfEvaluations(Exception):
    """The next calls would pass `maxfev`."""


class OutOfTime(Exception):
    """`maxtime` has passed."""


class Budget:
    """Counts the calls of the objective and of its gradient.

    `maxfev` also covers the points at which only the constraints are evaluated, where those may
    cost as much: the runs of a simulation, and the search for a start. One call is held back, so
    that the model can be left at the answer.
    """

    def __init__(self, maxfev: float = math.inf, maxtime: float = math.inf) -> None:
        self.nfev = self.njev = 0
        self.failures = 0  # points at which some value was not finite
        self.listener: Callable[[int], None] | None = None  # is told nfev as it grows
        self._left = maxfev - 1
        self._deadline = monotonic() + maxtime
        self._limited = min(maxfev, maxtime) < math.inf

    def afford(self, calls: int) -> None:
        """Ask before calling. The first call is always granted, so that there is a result."""
        if self._limited and self.nfev:
            if calls > max(self._left, 0):
                raise OutOfEvaluations
            self.check_time()

    def count(self, calls: int) -> None:
        self.nfev += calls
        self._left -= calls
        if self.listener:
            self.listener(self.nfev)

    def spend(self, points: int) -> None:
        """On the constraints alone, so they are no part of nfev."""
        self._left -= points

    def for_constraints(self) -> Budget:
        """What is left, for a problem without the objective. Afterwards, `spend` its nfev."""
        return Budget(self._left + 1, self._deadline - monotonic())

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - monotonic(), 0)

    def check_time(self) -> None:
        if monotonic() > self._deadline:
            raise OutOfTime
