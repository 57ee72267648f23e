"""A point and what is known about the problem there."""

from __future__ import annotations

from dataclasses import dataclass, field

from .arrays import Array, Matrix


@dataclass(slots=True, eq=False)
class Point:
    """`Problem.evaluate` fills the first group of fields, `Problem.differentiate` the second."""

    x: Array
    f: float
    g: Array  # the rows: equalities first
    violation: Array
    finite: bool
    stack: Array  # the values as the user's functions returned them
    blocks: list[Matrix]  # each function's Jacobian, or None until it is known
    objective_hessian: Matrix = None

    gradient: Array = field(init=False)
    jacobian: Matrix = field(init=False)
    sizes: Array = field(init=False)  # of the variables
    row_sizes: Array = field(init=False)  # the change in a row when variables move by their sizes
    slope: float = field(init=False)  # the same for the objective
    infeasibility: float = field(init=False)  # the worst violation over its row's size

    def lagrangian_gradient(self, multipliers: Array) -> Array:
        gradient: Array = self.gradient + self.jacobian.T.dot(multipliers)
        return gradient
