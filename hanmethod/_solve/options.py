"""The options, once they have been checked."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from .._verify.judge import DEFAULT_FTOL


class Purpose(Enum):
    """What a solve is for. It decides which remedies may be used."""

    ANSWER = auto()  # han_sqp: all of them
    PAPER = auto()  # han_1975: the paper's Q, and no other method to fall back on
    NODE = auto()  # of a tree: the tangents of the constraints may show that it is infeasible
    START = auto()  # inside the keep_feasible constraints: any feasible point will do
    RESTORATION = auto()  # it has no restoration of its own


@dataclass(frozen=True, slots=True)
class Options:
    """The defaults of `han_sqp`. docs/options.rst describes each."""

    maxiter: int = 1000
    ftol: float | None = None
    tol: float | None = None
    gtol: float | None = None
    ctol: float = 1e-8
    verify: bool = True
    maxfev: float = math.inf
    maxtime: float = math.inf
    eps: Any = None
    finite_diff_rel_step: Any = None
    precision: float = 0.0
    workers: Any = None
    vectorized: bool = False
    disp: bool = False
    iprint: int = 1
    progress: bool = False
    penalty: float | str | None = "adaptive"
    line_search: str = "armijo"
    max_step: float = 1.0
    hessian_update: Any = None
    initial_hessian: Any = None
    subproblem: str = "auto"
    scaling: bool = True
    x_scale: Any = None
    warm_start: Any = None
    integrality: Any = None
    relax: bool | None = None
    mip_rel_gap: float = 1e-4
    node_limit: float = math.inf

    @property
    def gap_tolerance(self) -> float:
        """The stop test's ftol. Near a minimum, the error in f goes as the slope's square."""
        if self.gtol is not None:
            return min(self.gtol**2, self.gtol / 10)
        return next(value for value in (self.ftol, self.tol, DEFAULT_FTOL) if value is not None)

    @property
    def slope_tolerance(self) -> float:
        """The gtol of the bundle method's certificate."""
        if self.gtol is not None:
            return self.gtol
        ftol = self.gap_tolerance
        return min(max(math.sqrt(ftol) / 100, ftol), 0.1)
