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

    One call is held back, so that the model can be left at the answer.
    """

    def __init__(self, maxfev: float = math.inf, maxtime: float = math.inf) -> None:
        self.nfev = self.njev = 0
        self.failures = 0  # points at which some value was not finite
        self.listener: Callable[[int], None] | None = None  # is told nfev as it grows
        self._maxfev = maxfev - 1
        self._deadline = monotonic() + maxtime
        self._limited = min(maxfev, maxtime) < math.inf

    def afford(self, calls: int) -> None:
        """Ask before calling. The first call is always granted, so that there is a result."""
        if self._limited:
            if calls and self.nfev and self.nfev + calls > self._maxfev:
                raise OutOfEvaluations
            if self.nfev:
                self.check_time()

    def count(self, calls: int) -> None:
        self.nfev += calls
        if self.listener:
            self.listener(self.nfev)

    def of_time_only(self) -> Budget:
        """A budget with the same deadline, whose calls are not the objective's."""
        return Budget(maxtime=self._deadline - monotonic())

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - monotonic(), 0)

    def check_time(self) -> None:
        if monotonic() > self._deadline:
            raise OutOfTime
