"""Step 3 on the barrier problem: one primal-dual Newton step."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._qp.program import Diagonal, Hessian, Program
from ..._qp.sparse import KKTSystem
from ..._util.arrays import Array, all_finite, max_norm
from ..hessian.model import SparseModel
from ..step import Step
from ..subproblem.direction import Direction
from .hessian import SparseHessian
from .interior import PUSH, Interior

_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e-12, 1e20  # of H, scaled like f and x
_SCALE = 100  # H is scaled down by this, so that the constraints' regularisation matters less
_FLATTEST = 1e-6  # of the objective's first scale: the least for a factorisation
_MOST_REGULARISATION = 1e4  # times the usual regularisation of the factorisation
_INACTIVE = 1e-4  # scales: at the end, a constraint that is further away has no multiplier
_MOST_FIRST, _MOST_GROWTH = 1e3, 1e8  # a multiplier that grows by such a factor is not believed


class Newton(NamedTuple):
    """The changes in x and in the distances, and the multipliers that they lead to."""

    p: Array
    distance_changes: Array
    equality_multipliers: Array
    duals: Array


class BarrierDirection(Direction):
    """The slacks and the bounds' multipliers are eliminated, which leaves a diagonal for each."""

    def __init__(self, problem: Problem, ctol: float) -> None:
        self.problem, self.ctol = problem, ctol
        self.interior = Interior(problem, ctol)
        self._system = KKTSystem(problem.n, problem.constraints.count)
        self._earlier: Array | None = None
        self._last_shift = self._shift = 0.0
        self._nonconvex = False  # the last shift was too large for rounding to explain
        self.newton: Newton

    @property
    def active_set(self) -> None:
        return None

    @property
    def knows_curvature(self) -> bool:
        """Whether H is the true Hessian, and the inertia has shown it to be positive."""
        problem = self.problem
        given = (each.matrix is not None or problem.has_hessian(each) for each in problem.functions)
        return self._shift == 0 and all(given) and isinstance(self._hessian, SparseHessian)

    def resume(self, active: Array | None, multipliers: Array | None) -> None:
        self._earlier = multipliers if multipliers is not None and all_finite(multipliers) else None

    def respond(self, step: Step, force: Array) -> Array | None:
        """inverse(H) @ force along the constraints, where H has the barrier's terms too."""
        solution = self._system.solve(np.concatenate((force, np.zeros(len(step.multipliers)))))
        return None if solution is None else solution[: len(force)]

    def modelled(self, move: Array) -> Array:
        """H @ move, without the barrier's terms."""
        parts, vectors, core = self._form
        product: Array = sum((part @ move + move @ part) / 2 for part in parts) + self._added * move
        if vectors is not None and core is not None:
            product += core.dot(vectors.dot(move)).dot(vectors)
        return product

    def solve(self, point: Point, hessian: Hessian) -> Step:
        interior, program = self.interior, self.program(point, hessian)
        self._hessian = hessian = cast(SparseModel, hessian)
        if interior.x is not point.x:
            self._begin(point, hessian)
        interior.relax_constant_constraints(point)
        interior.update_mu(point)
        self._form = hessian.sparse_form(interior.multipliers)
        self._system.load(self._form, point.jacobian)
        residuals = interior.residuals(point, interior.distances)
        if not (self._factorise(point) and (newton := self.newton_step(point, residuals))):
            return self.zero_step(point, program)
        self.newton = newton
        return self._report(point, program, newton.p)

    def newton_step(self, point: Point, residuals: Array) -> Newton | None:
        """The step that removes these residuals of the constraints, from the present factors."""
        interior, n = self.interior, len(point.x)
        split, equalities = interior.inequalities, interior.equalities
        central = interior.mu / interior.distances
        inverse_sigma = interior.distances / interior.duals
        shortfall = ((central - interior.duals) * inverse_sigma)[:split]
        right = -np.concatenate((interior.residual(point, central), residuals))
        right[n + equalities :] -= shortfall
        if (solution := self._system.solve(right)) is None:
            return None
        p, changes, of_inequalities = np.split(solution, [n, n + equalities])
        # Of the two equations for a slack, each is accurate where its own terms are small.
        held = (
            inverse_sigma[:split] * interior.objective_scale
            < point.constraint_scales[equalities:] ** 2
        )
        from_constraint = -(residuals + point.jacobian.dot(p))[equalities:]
        slack_changes = np.where(
            held, shortfall - of_inequalities * inverse_sigma[:split], from_constraint
        )
        distance_changes = np.concatenate((slack_changes, -interior.signs * p[interior.bounded]))
        # Dependent constraints that disagree have no multipliers, only a least-squares step.
        usual = max(
            interior.objective_scale, max_norm(interior.multipliers * point.constraint_scales)
        )
        if (
            growth := max_norm(changes * point.constraint_scales[:equalities])
        ) > _MOST_GROWTH * usual:
            changes *= usual / growth
        return Newton(
            p,
            distance_changes,
            interior.equality_multipliers + changes,
            central - distance_changes / inverse_sigma,
        )

    def _begin(self, point: Point, hessian: SparseModel) -> None:
        interior, system, earlier, self._earlier = self.interior, self._system, self._earlier, None
        objective_scale = point.gradient_norm
        if not objective_scale:  # then estimate the gradient a short way off
            form = hessian.sparse_form(np.zeros(len(point.g)))
            objective_scale = max_norm(system.load(form, point.jacobian) * point.scales**2) * PUSH
        interior.begin(
            point, objective_scale if 0 < objective_scale < np.inf else abs(point.f) or 1.0, earlier
        )
        if earlier is None and interior.equalities:  # the multipliers of least squares
            system.load(
                Diagonal(interior.objective_scale, point.scales).sparse_form(), point.jacobian
            )
            right = -np.concatenate((interior.residual(point, interior.duals), 0 * point.g))
            if self._factorise(point) and (estimate := system.solve(right)) is not None:
                duals = estimate[len(point.x) :][: interior.equalities]
                if (
                    max_norm(duals * point.constraint_scales[: len(duals)])
                    <= _MOST_FIRST * interior.objective_scale
                ):
                    interior.equality_multipliers = duals

    def _factorise(self, point: Point) -> bool:
        """Shift H until the inertia shows it to be positive on the constraints' null space."""
        interior, split, last = self.interior, self.interior.inequalities, self._last_shift
        sigma = interior.duals / interior.distances
        above = interior.on_variables(sigma[split:])
        below = np.concatenate((np.zeros(interior.equalities), 1 / sigma[:split]))
        # With the scale of a steep start, H would be so small that rounding decides the inertia.
        objective_scale = min(
            max(point.gradient_norm, _FLATTEST * interior.objective_scale), interior.objective_scale
        )
        metric, scales = objective_scale / point.scales**2, point.scales * self.problem.free
        self._shift, regularisation = 0.0, 1.0
        while not self._system.factorise(
            above + self._shift * metric, below, scales, _SCALE * objective_scale, regularisation
        ):
            if not self._shift and regularisation < _MOST_REGULARISATION and not self._nonconvex:
                regularisation *= 100  # rounding alone may have spoilt the inertia
            elif self._shift:
                self._shift *= 8 if last else 100
            else:
                regularisation = 1.0
                self._shift = max(last / 3, _LEAST_SHIFT) if last else _FIRST_SHIFT
            if self._shift > _MOST_SHIFT:
                return False
        self._last_shift, self._nonconvex = self._shift or last, self._shift > _FIRST_SHIFT
        self._added = self._shift * metric
        return True

    def _report(self, point: Point, program: Program, p: Array) -> Step:
        """The step, with the original problem's multipliers: none for an inactive constraint."""
        interior, split = self.interior, self.interior.inequalities
        near = max(_INACTIVE, (interior.mu / interior.objective_scale) ** 0.5)
        active = interior.distances <= near * interior.scales(point)
        multipliers = np.concatenate(
            (interior.equality_multipliers, (interior.duals * active)[:split])
        )
        gradient = point.lagrangian_gradient(multipliers)
        # An active bound cancels a gradient that points out of it, and equal bounds cancel any.
        pushed = active[split:] & (interior.signs * gradient[interior.bounded] < 0)
        held = ~self.problem.free
        held[interior.bounded[pushed]] = True
        step = Step(p, multipliers, -gradient * held, gradient, max_norm(p / point.scales), program)
        step.gap = self._gap(point)
        return step

    def _gap(self, point: Point) -> float:
        """p'Hp + sum |u g|, with a dual for each inequality and bound, however far away."""
        interior, (p, _, of_equalities, duals) = self.interior, self.newton
        multipliers = np.concatenate((of_equalities, duals[: interior.inequalities]))
        of_bounds = interior.on_variables(interior.signs * duals[interior.inequalities :])
        decrement = abs(p.dot(point.lagrangian_gradient(multipliers) + of_bounds))
        products = interior.duals.dot(interior.distances) + abs(multipliers).dot(point.violation)
        # A dual that is about to turn negative is that of an inequality which should be left.
        released = np.maximum(-duals, 0).dot(interior.scales(point))
        return float(decrement + products + released)
