"""The eigenvalues of the true Hessian relative to H, from as few products as will show them.

A *force* is a change in the gradient, and its direction is the move that H would answer it with.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from .probes import Probes

FLAT = 1e-3  # of the curvature that H expects: a probe that shows less was too short
_UNSEEN = 3e-4  # about the chance of missing a flat direction
_EXHAUSTED = 1e-6  # a shorter new vector is rounding, so the earlier ones span an invariant space


class Curvature(NamedTuple):
    """Along directions that H takes to be orthonormal. It expects a curvature of 1 along each."""

    values: Array  # in increasing order
    axes: Array  # a row for each


def spanned(probes: Probes, size: int) -> Curvature:
    """All of the Hessian, from a product with each direction of a frame."""
    axes = np.eye(size)
    return _eigenpairs(axes, np.array([probes.product(axis, axis) for axis in axes]))


def lanczos(probes: Probes, starts: list[Array], most: int, least: float) -> Curvature:
    """Lanczos's method, with up to `most` products. The first of the `starts` is a random force.

    Its residual keeps all that the start has of any flat direction. So once the residual is small,
    there is very probably none. It stops there, unless it has met a curvature below `least`: then
    H is no guide to the rest. Each time that the space is exhausted, it takes the next start.
    """
    (force, *others), size = starts, len(starts[0])
    directions, forces, products = np.zeros((3, min(size, most), size))
    residual, pivot = 1.0, math.inf
    for count in range(len(directions)):
        direction, force, length = _next(probes, force, directions[:count], forces[:count])
        if count:
            residual *= length / pivot if pivot > FLAT else math.inf
        if residual**2 * size < _UNSEEN**2:
            found = _eigenpairs(directions[:count], products[:count])
            if found.values[0] >= least:
                return found
            residual = math.inf
        while not length > _EXHAUSTED:
            if not others:
                return _eigenpairs(directions[:count], products[:count])
            direction, force, length = _next(
                probes, others.pop(0), directions[:count], forces[:count]
            )
        directions[count], forces[count] = direction / length, force / length
        products[count] = force = probes.product(directions[count], forces[count])
        pivot = directions[count].dot(force) - length**2 / pivot
    return _eigenpairs(directions, products)


def _next(
    probes: Probes, force: Array, directions: Array, forces: Array
) -> tuple[Array, Array, float]:
    """The part of a force that is new, its direction, and its length in H."""
    for _ in range(2):  # the second pass removes the rounding of the first
        force = force - directions.dot(force).dot(forces)
    direction = probes.respond(force)
    return direction, force, math.sqrt(max(direction.dot(force), 0))


def _eigenpairs(directions: Array, products: Array) -> Curvature:
    reduced = directions.dot(products.T)
    values, vectors = np.linalg.eigh((reduced + reduced.T) / 2)
    return Curvature(values, vectors.T.dot(directions))
