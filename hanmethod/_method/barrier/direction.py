"""Step 3 on the barrier problem: one primal-dual Newton step."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._qp.program import Diagonal, Program
from ..._qp.sparse import KKTSystem
from ..._util.arrays import Array, all_finite, max_norm
from ..hessian.model import HessianModel, SparseModel
from ..step import Step
from ..stopping.claim import Claim
from ..subproblem.direction import Direction
from .interior import PUSH, Interior, inside
from .least_squares import least_squares

_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e-12, 1e20  # of H, in units over squared sizes
_SCALE = 100  # units: H is scaled down by this, so that the rows' perturbation matters less
_FLATTEST = 1e-6  # of the first unit: the factorisation's own follows a falling slope this far
_FIRMEST = 1e4  # times the usual perturbations of the factorisation
_INACTIVE = 1e-4  # sizes: at the end, a limit that is further away has no multiplier
_FIRST_WILD, _WILD = 1e3, 1e8  # a multiplier that leaps by such a factor is not believed


class Newton(NamedTuple):
    """The changes in x and in the limits' distances, and the multipliers that they lead to."""

    p: Array
    distance_changes: Array
    equality_multipliers: Array
    duals: Array


class BarrierDirection(Direction):
    """The slacks and the bounds' multipliers are eliminated, which leaves a diagonal for each."""

    def __init__(self, problem: Problem, claim: Claim) -> None:
        self.problem, self._gtol = problem, claim.gtol
        self.interior = Interior(problem, claim.ctol)
        self._system = KKTSystem(problem.n, problem.constraints.count)
        self._earlier: Array | None = None
        self._last_shift = self._shift = 0.0
        self._nonconvex = False  # the last shift was too large for rounding to explain
        self.newton: Newton

    @property
    def active_set(self) -> None:
        return None

    @property
    def saw_convexity(self) -> bool:
        known = (
            f.matrix is not None or self.problem.has_hessian(f) for f in self.problem.functions
        )
        return self._shift == 0 and all(known)

    def resume(self, active: Array | None, multipliers: Array | None) -> None:
        self._earlier = multipliers if multipliers is not None and all_finite(multipliers) else None

    def admit(self, point: Point) -> Point:
        return point if point is self.interior.point else inside(self.problem, point, PUSH / 10)

    def restart(self) -> None:
        self.interior.point = None

    def least_squares(self, program: Program, units: Array) -> Array | None:
        return least_squares(self._system, program, units)

    def solve(self, point: Point, hessian: HessianModel) -> Step:
        interior, program = self.interior, self.program(point, hessian)
        hessian = cast(SparseModel, hessian)
        if interior.point is not point:
            self._begin(point, hessian)
        interior.spare_empty_rows(point)
        interior.tighten(point)
        self._system.load(hessian.sparse_form(interior.multipliers), point.jacobian)
        misses = interior.misses(point, interior.distances)
        if not (self._factorise(point) and (newton := self.towards(point, misses))):
            return self.zero_step(point, program)
        self.newton = newton
        return self._report(point, program, newton.p)

    def towards(self, point: Point, misses: Array) -> Newton | None:
        """The step that removes these misses of the rows, from the present factors."""
        interior, n = self.interior, len(point.x)
        split, equalities = interior.inequalities, interior.equalities
        central = interior.mu / interior.distances
        compliance = interior.distances / interior.duals
        shortfall = ((central - interior.duals) * compliance)[:split]
        right = -np.concatenate((interior.residual(point, central), misses))
        right[n + equalities :] -= shortfall
        if (solution := self._system.solve(right)) is None:
            return None
        p, changes, of_rows = np.split(solution, [n, n + equalities])
        # Of the two equations for a slack, each is accurate where its own terms are small.
        held = compliance[:split] * interior.unit < point.constraint_scales[equalities:] ** 2
        by_row = -(misses + point.jacobian.dot(p))[equalities:]
        slack_changes = np.where(held, shortfall - of_rows * compliance[:split], by_row)
        distance_changes = np.concatenate((slack_changes, -interior.signs * p[interior.bounded]))
        # Dependent rows that disagree have no multipliers, only a least-squares step.
        usual = max(interior.unit, max_norm(interior.multipliers * point.constraint_scales))
        if (leap := max_norm(changes * point.constraint_scales[:equalities])) > _WILD * usual:
            changes *= usual / leap
        return Newton(
            p,
            distance_changes,
            interior.equality_multipliers + changes,
            central - distance_changes / compliance,
        )

    def _begin(self, point: Point, hessian: SparseModel) -> None:
        interior, system, earlier, self._earlier = self.interior, self._system, self._earlier, None
        unit = point.gradient_norm
        if not unit:  # the slope that the curvature gives, a push away
            form = hessian.sparse_form(np.zeros(len(point.g)))
            unit = max_norm(system.load(form, point.jacobian) * point.scales**2) * PUSH
        interior.begin(point, unit if 0 < unit < np.inf else abs(point.f) or 1.0, earlier)
        if earlier is None and interior.equalities:  # the multipliers of least squares
            system.load(Diagonal(interior.unit, point.scales).sparse_form(), point.jacobian)
            right = -np.concatenate((interior.residual(point, interior.duals), 0 * point.g))
            if self._factorise(point) and (estimate := system.solve(right)) is not None:
                duals = estimate[len(point.x) :][: interior.equalities]
                if (
                    max_norm(duals * point.constraint_scales[: len(duals)])
                    <= _FIRST_WILD * interior.unit
                ):
                    interior.equality_multipliers = duals

    def _factorise(self, point: Point) -> bool:
        """Shift H until the inertia shows it to be positive on the null space of the rows."""
        interior, split, last = self.interior, self.interior.inequalities, self._last_shift
        stiffness = interior.duals / interior.distances
        above = interior.on_variables(stiffness[split:])
        below = np.concatenate((np.zeros(interior.equalities), 1 / stiffness[:split]))
        # In the unit of a steep start, H would be so small that rounding decides the inertia.
        unit = min(max(point.gradient_norm, _FLATTEST * interior.unit), interior.unit)
        metric, scales = unit / point.scales**2, point.scales * self.problem.scales.free
        self._shift, firmness = 0.0, 1.0
        while not self._system.factorise(
            above + self._shift * metric, below, scales, _SCALE * unit, firmness
        ):
            if not self._shift and firmness < _FIRMEST and not self._nonconvex:
                firmness *= 100  # rounding alone may have spoilt the inertia
            elif self._shift:
                self._shift *= 8 if last else 100
            else:
                firmness = 1.0
                self._shift = max(last / 3, _LEAST_SHIFT) if last else _FIRST_SHIFT
            if self._shift > _MOST_SHIFT:
                return False
        self._last_shift, self._nonconvex = self._shift or last, self._shift > _FIRST_SHIFT
        return True

    def _report(self, point: Point, program: Program, p: Array) -> Step:
        """The step, with the multipliers of the original problem: none for an inactive limit."""
        interior, split = self.interior, self.interior.inequalities
        reach = max(_INACTIVE, (interior.mu / interior.unit) ** 0.5)
        active = interior.distances <= reach * interior.scales(point)
        multipliers = np.concatenate(
            (interior.equality_multipliers, (interior.duals * active)[:split])
        )
        gradient = point.lagrangian_gradient(multipliers)
        # An active bound takes up whatever pushes against it, and a fixed variable's takes all.
        pushed = active[split:] & (interior.signs * gradient[interior.bounded] < 0)
        held = ~self.problem.scales.free
        held[interior.bounded[pushed]] = True
        step = Step(p, multipliers, -gradient * held, gradient, max_norm(p / point.scales), program)
        # On a fine grid each limit's gap is tiny, so their sum is what must be small.
        gap = interior.duals.dot(interior.distances) + abs(multipliers).dot(point.violation)
        if gap > self._gtol / 10 * max(
            abs(point.f), 1e-2 * point.gradient_norm, 1e-8 * interior.unit
        ):
            step.certified = False
        return step
