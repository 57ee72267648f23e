"""The parts that make the loop a proximal bundle method."""

from __future__ import annotations

from ..._problem.point import Point
from ..._qp.program import Diagonal
from ..hessian.model import HessianModel
from ..parts import Kind, Parts
from ..penalty import AdaptivePenalty
from ..step import Secant
from ..stopping.claim import Claim
from .direction import BundleDirection
from .search import BundleSearch

_MOST_VARIABLES = 300  # a bundle needs about as many cuts, each from a gradient


def can_cut(smooth: Parts) -> bool:
    small = smooth.direction.problem.n <= _MOST_VARIABLES
    return small and smooth.kind is not Kind.PAPER and isinstance(smooth.penalty, AdaptivePenalty)


def cut_parts(smooth: Parts, point: Point, claim: Claim, least_unit: float) -> Parts:
    direction = BundleDirection(smooth.direction, point, claim, least_unit)
    search = BundleSearch(direction)
    penalty = SteadyPenalty(smooth.penalty.weights)
    return Parts(Kind.CUTS, direction, _Kept(smooth.hessian), penalty, search)


class SteadyPenalty(AdaptivePenalty):
    """The multipliers jump about with the cuts, so the weights keep well above and fall slowly."""

    margin, memory = 2.0, 0.8


class _Kept:
    """The H of the smooth steps, which only a warm start will use again."""

    fresh = True

    def __init__(self, hessian: HessianModel) -> None:
        self.dense_form = hessian.dense_form
        self.save, self.load = hessian.save, hessian.load

    def update(self, secant: Secant) -> None:
        pass

    def reset(self, point: Point, measured: Diagonal | None = None) -> None:
        pass
