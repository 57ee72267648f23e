"""What plugs into the loop."""

from __future__ import annotations

from typing import NamedTuple

from .hessian.model import HessianModel
from .penalty import Penalty
from .search.base import LineSearch
from .subproblem.direction import Direction


class Parts(NamedTuple):
    """One function builds each set whole, and no part is ever exchanged alone."""

    direction: Direction
    hessian: HessianModel
    penalty: Penalty
    line_search: LineSearch
