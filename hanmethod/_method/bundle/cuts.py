"""The bundle. Each cut in it is a linearisation of f or of an inequality at some point."""

from __future__ import annotations

import numpy as np

from ..._problem.point import Evaluation, Point
from ..._util.arrays import Array, Indices, Mask, as_dense

_SAME = 1e-6  # of a function's scale: cuts with slopes this close come from one piece
_SAFETY = 2  # over the worst concavity that has been seen
_ROUNDING = 1e-7  # of the change along a cut: the error of its slope


def values_at(point: Evaluation) -> Array:
    """The objective, then the constraints. A cut's owner is a place in this vector."""
    return np.concatenate(([point.f], point.g))


def scales_at(point: Point) -> Array:
    return np.concatenate(([point.gradient_norm], point.constraint_scales))


class Bundle:
    """A cut of a convex function lies below it everywhere.

    One that is found above its function shows concavity, and is lowered with its squared distance,
    so that it can certify a point only from nearby. So are all of a function's cuts once a fair
    share has been. A few may merely be differences that crossed a kink.
    """

    def __init__(self, point: Point) -> None:
        n = len(point.x)
        self.owners: Indices = np.zeros(0, np.intp)
        self.places, self.slopes, self.values = np.zeros((0, n)), np.zeros((0, n)), np.zeros(0)
        self.concavity = np.zeros(0)
        self._most = 4 * n + 40

    def add(self, point: Point, owners: Indices, active: Mask) -> Mask:
        """A new cut replaces one with the same slope. With too many, the oldest inactive ones go.

        It returns `active` for the cuts as they then stand.
        """
        rows = as_dense(point.jacobian[owners[owners > 0] - 1])
        slopes = np.vstack((point.gradient, rows)) if owners[0] == 0 else rows
        keep = np.ones(len(self.owners), bool)
        for owner, slope, size in zip(owners, slopes, scales_at(point)[owners], strict=True):
            own = (self.owners == owner).nonzero()[0]
            keep[own] = abs((self.slopes[own] - slope) * point.scales).max(axis=1) > _SAME * size
        spare = (keep & ~active).nonzero()[0]
        keep[spare[: max(int(np.count_nonzero(keep)) - self._most, 0)]] = False
        self.owners = np.concatenate((self.owners[keep], owners))
        self.places = np.vstack((self.places[keep], np.tile(point.x, (len(owners), 1))))
        self.slopes = np.vstack((self.slopes[keep], slopes))
        self.concavity = np.concatenate((self.concavity[keep], np.zeros(len(owners))))
        self.values = np.concatenate((self.values[keep], values_at(point)[owners]))
        return np.concatenate((active[keep], np.ones(len(owners), bool)))

    def lowered(self, point: Point) -> Array:
        """Each cut's value at the point, once it has been brought below its function."""
        self.check(point, point)
        shortfalls, distances = self._shortfalls(point.x, values_at(point), point.scales)
        concavity = self.concavity.copy()
        for owner in np.unique(self.owners[concavity > 0]):
            own = self.owners == owner
            concavity[own] = np.maximum(
                concavity[own], np.quantile(concavity[own], 0.75, method="lower")
            )
        shifts = np.maximum(shortfalls, concavity * distances**2)
        lowered: Array = values_at(point)[self.owners] - shifts
        return lowered

    def check(self, point: Evaluation, like: Point) -> None:
        """Compare every cut with the values at a point, whose scales are those of `like`."""
        shortfalls, distances = self._shortfalls(point.x, values_at(point), like.scales)
        errors = (_ROUNDING * distances + 1e-13) * (scales_at(like) + abs(values_at(like)))[
            self.owners
        ]
        above = shortfalls < -10 * errors
        seen = np.where(above, -_SAFETY * shortfalls / distances**2, 0)
        self.concavity = np.maximum(self.concavity, seen)

    def _shortfalls(self, x: Array, values: Array, scales: Array) -> tuple[Array, Array]:
        moves = x - self.places
        shortfalls = values[self.owners] - self.values - (self.slopes * moves).sum(axis=1)
        return shortfalls, np.linalg.norm(moves / scales, axis=1)
