"""What plugs into the loop."""

from __future__ import annotations

from copy import deepcopy
from enum import IntEnum, auto
from typing import NamedTuple

from .hessian.model import HessianModel
from .penalty import Penalty
from .search.base import LineSearch
from .subproblem.direction import Direction


class Kind(IntEnum):
    """The sets of parts. Each has its own rules."""

    PAPER = auto()
    SMOOTH = auto()
    CUTS = auto()
    BARRIER = auto()


class Parts(NamedTuple):
    """One function builds each set whole, and no part is ever exchanged alone."""

    kind: Kind
    direction: Direction
    hessian: HessianModel
    penalty: Penalty
    line_search: LineSearch

    def copy(self) -> Parts:
        """For a run whose lessons may be thrown away. Only the problem is shared."""
        problem = self.direction.problem
        return deepcopy(self, {id(shared): shared for shared in (problem, problem.scales)})
