"""The parts that make the loop a proximal bundle method."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._problem.smoothness import Kind
from ..._qp.program import DenseForm, Diagonal
from ..feasibility import Feasibility
from ..parts import Parts
from ..penalty import AdaptivePenalty
from ..step import Secant
from .direction import BundleDirection
from .search import BundleSearch

MOST_VARIABLES = 300  # a bundle needs about as many cuts, each from a gradient


def bundle_parts(
    problem: Problem, point: Point, feasibility: Feasibility, gtol: float, decrease: float
) -> Parts:
    """`decrease` is that of f so far. The problem's smoothness must have been measured."""
    assert point.smoothness is not None
    # If the kink is small beside the smooth part of f, take the tolerance on f from that part.
    variation = point.smoothness.variation[0]
    f = max(abs(point.f), variation / 10 * point.smoothness.are(Kind.KINK)[0])
    least_scale = min(variation, f, decrease) / 10
    direction = BundleDirection(problem, point, feasibility, gtol, least_scale)
    penalty = SteadyPenalty(np.zeros(len(point.g)))
    return Parts(direction, _NoHessian(point), penalty, BundleSearch(direction))


class SteadyPenalty(AdaptivePenalty):
    """The multipliers change with the cuts, so the weights stay well above and fall slowly."""

    margin, memory = 2.0, 0.8


class _NoHessian:
    """The cuts take the place of H. What the smooth steps learnt is only kept for later."""

    def __init__(self, point: Point) -> None:
        self._form = Diagonal(1.0, point.scales).dense_form()
        self._saved: dict[str, Any] = {"kind": "exact"}

    def dense_form(self) -> DenseForm:
        return self._form

    def update(self, secant: Secant) -> None:
        pass

    def adopt(self, form: DenseForm) -> None:
        self._form = form

    def save(self) -> dict[str, Any]:
        return self._saved

    def load(self, saved: dict[str, Any]) -> None:
        self._saved = saved
