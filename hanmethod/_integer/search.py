"""What the two searches are handed, and what they report."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from scipy.optimize import OptimizeResult

from .._util.arrays import Array
from .variables import Box


class Stop(Exception):
    """A budget or the callback ends the search. Its argument is the status."""


class Sample(NamedTuple):
    """f, and then each constraint as h = 0 or g <= 0."""

    values: Array
    equalities: int


class Solver(Protocol):
    """The continuous method. Any call may raise `Stop`."""

    best: Any  # the result at the best valid point so far, or None

    def relaxation(
        self, x: Array, box: Box, warm: OptimizeResult | None, thorough: bool = False
    ) -> OptimizeResult: ...

    def complete(self, x: Array, warm: OptimizeResult | None) -> OptimizeResult:
        """Fix the discrete choices of x, solve for the rest, and keep the point if it is best."""

    def sample(self, x: Array) -> Sample: ...

    def slopes(self, x: Array, box: Box) -> Array:
        """The Jacobian of a sample. It calls the model only within the box."""

    def count_node(self) -> None: ...
