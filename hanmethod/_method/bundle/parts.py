"""The parts that make the loop a proximal bundle method."""

from __future__ import annotations

from ..._problem.point import Point
from ..._qp.program import Diagonal
from ..hessian.model import HessianModel
from ..parts import Mode, Parts
from ..penalty import AdaptivePenalty
from ..step import Secant
from ..termination import TerminationTest
from .direction import BundleDirection
from .search import BundleSearch

_MOST_VARIABLES = 300  # a bundle needs about as many cuts, each from a gradient


def can_use_bundle(smooth: Parts) -> bool:
    small = smooth.direction.problem.n <= _MOST_VARIABLES
    return small and smooth.mode is not Mode.PAPER and isinstance(smooth.penalty, AdaptivePenalty)


def bundle_parts(smooth: Parts, point: Point, test: TerminationTest, least_scale: float) -> Parts:
    direction = BundleDirection(smooth.direction.problem, point, test, least_scale)
    search = BundleSearch(direction)
    penalty = SteadyPenalty(smooth.penalty.weights)
    return Parts(Mode.BUNDLE, direction, _Frozen(smooth.hessian), penalty, search)


class SteadyPenalty(AdaptivePenalty):
    """The multipliers change with the cuts, so the weights stay well above and fall slowly."""

    margin, memory = 2.0, 0.8


class _Frozen:
    """The H of the smooth steps, which a warm start will use again."""

    fresh = True

    def __init__(self, hessian: HessianModel) -> None:
        self.dense_form = hessian.dense_form
        self.save, self.load = hessian.save, hessian.load

    def update(self, secant: Secant) -> None:
        pass

    def reset(self, point: Point, measured: Diagonal | None = None) -> None:
        pass
