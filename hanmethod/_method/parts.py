"""What plugs into the loop."""

from __future__ import annotations

from copy import deepcopy
from enum import Enum, auto
from typing import NamedTuple

from .hessian.model import HessianModel
from .penalty import Penalty
from .search.base import LineSearch
from .subproblem.direction import Direction


class Mode(Enum):
    """The method that a set of parts makes of the loop."""

    PAPER = auto()  # Han's algorithm as published
    SMOOTH = auto()  # dense SQP
    BUNDLE = auto()  # a proximal bundle method, for kinks
    BARRIER = auto()  # sparse SQP on the barrier problem


class Parts(NamedTuple):
    """One function builds each set whole, and no part is ever exchanged alone."""

    mode: Mode
    direction: Direction
    hessian: HessianModel
    penalty: Penalty
    line_search: LineSearch

    def copy(self) -> Parts:
        """For a run that may be thrown away. Only the problem is shared."""
        problem = self.direction.problem
        return deepcopy(self, {id(shared): shared for shared in (problem, problem.scales)})
