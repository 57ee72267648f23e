"""The limits on evaluations and on time."""

from __future__ import annotations

import math
import time


class OutOfEvaluations(Exception):
    """The next calls would pass `maxfev`."""


class OutOfTime(Exception):
    """`maxtime` has passed."""


class Budget:
    """Counts the calls of the objective and of its gradient."""

    def __init__(self, maxfev: float = math.inf, maxtime: float = math.inf) -> None:
        self.nfev = self.njev = 0
        self._maxfev = maxfev
        self._deadline = time.monotonic() + maxtime

    def spend(self, calls: int) -> None:
        """Ask before calling. The first call is always granted, so that there is a result."""
        if self.nfev + calls > self._maxfev:
            raise OutOfEvaluations
        if self.nfev and time.monotonic() > self._deadline:
            raise OutOfTime
        self.nfev += calls
