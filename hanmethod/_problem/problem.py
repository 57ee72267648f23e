"""The one gate to the user's functions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .arrays import EPS, Array, Matrix, all_finite, as_dense, largest, max_norm
from .budget import Budget
from .derivatives.differences import Differences, share_differences
from .functions import Function, Stack
from .point import Point
from .rows import Rows
from .sizes import Scaling
from .workers import Workers

_ON_BOUND = 1e-13  # sizes: what the solvers of Q may miss a bound by
_NEARBY = 0.1  # sizes: how far a measurement of the noise holds
_RESOLVED = 1e-3  # of the slope; the error itself is known only to a factor of ten or so
_MOST_PRODUCTS = 500  # variables: each costs a call of hessp, and a dense column


class Problem:
    """min f(x) subject to h(x) = 0, g(x) <= 0 and lower <= x <= upper.

    Building it evaluates the functions at x0, which is how their lengths become known. The method
    runs with floating-point warnings off; the user's functions run with `user_errors`, the
    settings that were in force when the problem was built.
    """

    def __init__(
        self,
        functions: Sequence[Function],
        x0: Array,
        bounds: tuple[Array, Array],
        scaling: Scaling,
        budget: Budget,
        workers: Workers,
    ) -> None:
        self.functions, self.objective = functions, functions[0]
        self.lower, self.upper = bounds
        self.n = len(x0)
        self._bounded = np.count_nonzero(np.isfinite(bounds))
        self.scaling, self.budget, self._workers = scaling, budget, workers
        self.user_errors = np.geterr()
        self.sparse = False  # whether `differentiate` gives sparse Jacobians
        budget.spend(1)
        first = [np.array(function.value(x0), ndmin=1) for function in functions]
        self.stack = Stack(functions)
        self.rows = Rows(self.stack)
        self.differences = share_differences(functions, *bounds)
        self.noise: Array | None = None  # of each entry of the stack, once it has been measured
        self._noisy_x = x0
        self._places = dict(self.stack.parts)
        self._constant_blocks = [function.matrix for function in functions]
        self._linear = all(function.matrix is not None for function in functions[1:])
        self._constant_jacobian: Matrix = None
        with np.errstate(all="ignore"):
            self.start = self._point(x0, np.concatenate(first))

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def settle(self, x: Array, sizes: Array) -> Array:
        """Put each variable that is beyond a bound, or within rounding of one, exactly on it."""
        if self._bounded:
            near = _ON_BOUND * sizes
            np.putmask(x, x - self.lower < near, self.lower)
            np.putmask(x, self.upper - x < near, self.upper)
        return x

    def scattered(self, point: Point, distance: float, seed: int) -> Array:
        """A repeatable random place within the bounds, about `distance` sizes from the point."""
        rng = np.random.default_rng(seed)
        move = distance * self.scaling.sizes(point.x) * rng.uniform(0.5, 1, self.n)
        move *= rng.choice([-1, 1], self.n)
        ahead, behind = self.clip(point.x + move), self.clip(point.x - move)
        return np.where(abs(ahead - point.x) >= abs(behind - point.x) / 2, ahead, behind)

    def evaluate(self, x: Array) -> Point:
        """The values at x, which must lie within the bounds."""
        if x.tobytes() == self._latest_key:
            return self.latest
        self.budget.spend(1)
        with np.errstate(**self.user_errors):
            stack = self.stack(x)
        return self._point(x, stack)

    def call_jacobians(self, point: Point) -> None:
        """Get the derivatives that the user supplies."""
        blocks = point.blocks
        with np.errstate(**self.user_errors):
            for index, function in enumerate(self.functions):
                if blocks[index] is None and function.jac is not None:
                    self.budget.njev += index == 0
                    blocks[index] = function.jacobian(point.x)

    def differentiate(self, point: Point) -> bool:
        """Fill in the derivatives and sizes at a point. False if they are not all finite."""
        self.call_jacobians(point)
        self.budget.njev += self.objective.jac is None
        for differences in self.differences:
            self._take_differences(differences, point)
        self._assemble(point)
        return all_finite(point.row_sizes) and point.slope < np.inf

    def move_to(self, point: Point) -> None:
        """Noise that was measured where the model was steep would excuse too much here."""
        if self.noise is not None and max_norm((point.x - self._noisy_x) / point.sizes) > _NEARBY:
            self.noise = None

    def sharpen(self, point: Point, noise: Array, relative_noise: Array) -> None:
        """Take the noise measured at a point into account, in differences too."""
        self.noise, self._noisy_x = noise, point.x
        for differences in self.differences:
            differences.sharpen(largest(self._share(differences, relative_noise)))

    def redifferentiate(self, point: Point) -> bool:
        """Take the differences again, and keep the old ones if the new are not finite."""
        blocks = point.blocks.copy()
        if self.differentiate(point):
            return True
        point.blocks = blocks
        self._assemble(point)
        return False

    def has_hessian(self, function: Function) -> bool:
        """A Hessian known only by its products is dense, so a sparse problem cannot afford it."""
        if function.by_products and self.sparse and self.n > _MOST_PRODUCTS:
            return False
        return callable(function.hess)

    def hessian(self, index: int, point: Point, weights: Array) -> Matrix:
        """The second derivatives that a function adds to the Lagrangian with these weights."""
        if index == 0 and point.objective_hessian is not None:
            return point.objective_hessian
        function, rows = self.stack.parts[index]
        with np.errstate(**self.user_errors):
            matrix = function.hessian(point.x, weights[rows])
        if index == 0 and point is self.start:  # its sparsity is looked at before its values
            point.objective_hessian = matrix
        return matrix

    def rounding(self, point: Point) -> Array:
        """The error in each entry of the stack: measured noise, or else that of the last digit."""
        last_digit = EPS * abs(point.stack)
        return last_digit if self.noise is None else np.maximum(last_digit, self.noise)

    def unproven_differences(self, slopes: Array) -> bool:
        """A difference of exactly zero may mean only that the step was lost in the rounding."""
        if self.noise is not None or not self.differences:
            return False
        return bool(np.count_nonzero((slopes == 0) & (self.lower < self.upper)))

    def forward_steps(self, point: Point) -> Array | None:
        """The steps of forward differences, if any are in use."""
        forward = (each for each in self.differences if each.kind == "2-point")
        return next((each.steps(point.sizes) for each in forward), None)

    def resolves(self, point: Point, multipliers: Array, slope: float) -> bool:
        """Whether the Jacobian is accurate enough for these multipliers to balance this slope.

        Errors make dependent rows independent, and huge multipliers on those balance anything.
        """
        error = max([EPS, *(differences.relative_error for differences in self.differences)])
        return error * max_norm(multipliers * point.row_sizes) <= _RESOLVED * slope

    def difference_error(self, point: Point, multipliers: Array) -> Array:
        """How far rounding and noise may move each component of the Lagrangian's gradient."""
        error = np.zeros(self.n)
        weighted = abs(self.rows.weights(multipliers)) * self.rounding(point)
        for differences in self.differences:
            if differences.kind != "cs":
                error += self._share(differences, weighted).sum() / differences.steps(point.sizes)
        return error

    def sample(self, stack: Stack, points: list[Array]) -> Array:
        """The values of some of the functions at many points, through the workers."""
        self.budget.spend(len(points) if stack.parts[0][0] is self.objective else 0)
        self._latest_key = b""
        with np.errstate(**self.user_errors):
            return np.array(self._workers(stack, points))

    def _point(self, x: Array, stack: Array) -> Point:
        g = self.rows.values(stack)
        blocks = self._constant_blocks.copy()
        blocks[0] = self.objective.paired_gradient
        finite = all_finite(stack)
        self.latest = Point(x, stack.item(0), g, self.rows.violation(g), finite, stack, blocks)
        self._latest_key = x.tobytes()
        return self.latest

    def _share(self, differences: Differences, stack: Array) -> Array:
        if differences.stack.size == len(stack):
            return stack
        return np.concatenate([stack[self._places[part[0]]] for part in differences.stack.parts])

    def _take_differences(self, differences: Differences, point: Point) -> None:
        values, sizes = self._share(differences, point.stack), self.scaling.sizes(point.x)
        jacobian = differences.jacobian(self.sample, point.x, values, sizes)
        for function, rows in differences.stack.parts:
            point.blocks[self.functions.index(function)] = jacobian[rows]

    def _assemble(self, point: Point) -> None:
        point.gradient = as_dense(point.blocks[0])[0]
        point.jacobian = self._constant_jacobian
        if point.jacobian is None:
            blocks = point.blocks[1:] or [np.zeros((0, self.n))]
            if self.sparse:
                joined = sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
            elif len(blocks) == 1:
                joined = as_dense(blocks[0])
            else:
                joined = np.concatenate([as_dense(block) for block in blocks])
            point.jacobian = self.rows.jacobian(joined)
            if self._linear:
                self._constant_jacobian = point.jacobian
        self.scaling.measure(point)
