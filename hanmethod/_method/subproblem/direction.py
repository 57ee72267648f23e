"""Step 3: the direction p from Q(x, H)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem.point import Evaluation, Point
from ..._problem.problem import Problem
from ..._qp.dense import DenseSolver
from ..._qp.program import Diagonal, Hessian, Program, Solution
from ..._qp.whitened import ActiveSet
from ..._util.arrays import Array, Mask, all_finite, as_dense, largest, max_norm
from ..step import Step

_INSIDE = 100  # times the rounding of a constraint
_KEPT_INSIDE = 1e-12  # of a constraint's scale: ten times what the QP solvers may violate it by
_PROJECTIONS = 8  # of a trial point on the keep_feasible constraints
_MOST_PROJECTED = 300  # variables of a sparse problem: a projection is a dense program
_OVERSHOOT = 0.1  # of the violation: each projection aims this much further inside


class Direction:
    """The paper's Q(x, H) and nothing else."""

    def __init__(self, problem: Problem, solver: DenseSolver) -> None:
        self.problem, self.solver = problem, solver

    def program(self, point: Point, hessian: Hessian) -> Program:
        problem = self.problem
        return Program(
            point.gradient,
            hessian,
            point.g,
            point.jacobian,
            problem.constraints.equalities,
            problem.lower - point.x,
            problem.upper - point.x,
            point.scales,
            point.constraint_scales,
        )

    def solve(self, point: Point, hessian: Hessian) -> Step:
        program = self.program(point, hessian)
        return self._step(point, program, self.solver.solve(program))

    def zero_step(self, point: Point, program: Program) -> Step:
        """No step, and no multipliers."""
        return self._step(point, program, None)

    def estimate(self, point: Point, hessian: Hessian) -> Step | None:
        """Multipliers and an active set, before H is known at the point."""
        program = self.program(point, hessian)
        solution = self._solve_regular(point, program)
        return self._step(point, program, solution) if solution else None

    def corrected(self, point: Point, step: Step, trial: Evaluation) -> Array | None:
        """p with a second-order correction, for the constraints' curvature at the trial point."""
        curvature = trial.g - point.g - point.jacobian.dot(trial.x - point.x)
        program = replace(step.program, values=step.program.values + curvature)
        solution = self._solve_like(step, program)
        return solution.p if solution and all_finite(solution.p) else None

    def projection(self, point: Point, at: Evaluation, held: Mask | None = None) -> Array | None:
        """The shortest move from `at` to just inside the constraints, by the point's Jacobian.

        It ends on the inequalities that are `held`. Variables stay on their bounds if they can.
        """
        problem = self.problem
        if problem.sparse and problem.n > _MOST_PROJECTED:
            return None
        equal = np.zeros(len(point.g), bool) if held is None else held.copy()
        equal[: problem.constraints.equalities] = True
        order = np.argsort(~equal, kind="stable")  # Q has its equalities first
        program = replace(
            self.program(point, Diagonal(1.0, point.scales)),
            gradient=np.zeros(problem.n),
            values=(at.g + self.inside(point))[order],
            jacobian=as_dense(point.jacobian)[order],
            equalities=int(equal.sum()),
            constraint_scales=point.constraint_scales[order],
        )
        below, above = problem.lower - at.x, problem.upper - at.x
        for free in ((below < 0) & (above > 0), problem.free):
            program.lower, program.upper = np.where(free, (below, above), 0)
            if solution := DenseSolver().solve(program):
                return solution.p
        return None

    def inside(self, point: Point) -> Array:
        """How far inside each inequality to aim, so that rounding does not leave it violated."""
        margins = _INSIDE * point.g_noise if point.smoothness is None else np.zeros(len(point.g))
        margins[: self.problem.constraints.equalities] = 0
        return margins

    def trial(self, point: Point, move: Array) -> Evaluation:
        """The values at x + move, once that is projected inside the keep_feasible constraints."""
        problem, constraints = self.problem, self.problem.constraints
        trial = problem.evaluate(problem.moved(point, move))
        if not constraints.keep_feasible or (problem.sparse and problem.n > _MOST_PROJECTED):
            return trial
        worst = np.inf
        for _ in range(_PROJECTIONS):
            violation = np.where(constraints.kept, np.maximum(trial.g, 0), 0)
            if not 0 < (now := largest(violation / point.constraint_scales)) < worst:
                break
            # The other constraints keep their linearised values, as far as they hold at all.
            linear = np.minimum(point.g + point.jacobian.dot(trial.x - point.x), 0)
            linear[: constraints.equalities] = 0
            least = _KEPT_INSIDE * point.constraint_scales + point.g_noise
            margins = _OVERSHOOT * violation + (violation > 0) * least
            program = replace(
                self.program(point, Diagonal(1.0, point.scales)),
                gradient=np.zeros(problem.n),
                jacobian=as_dense(point.jacobian),
                values=np.where(constraints.kept, trial.g + margins, linear),
                lower=problem.lower - trial.x,
                upper=problem.upper - trial.x,
            )
            back, longest = DenseSolver().solve(program), max_norm(move / point.scales) / 2
            if back is None or max_norm(back.p / point.scales) > longest + 100 * _KEPT_INSIDE:
                break
            move, worst = trial.x - point.x + back.p, now
            trial = problem.evaluate(problem.moved(point, move))
        return trial

    def respond(self, step: Step, force: Array) -> Array | None:
        """inverse(H) @ force, along the step's active bounds. For a problem with no others."""
        room = np.where(step.bound_multipliers != 0, 0, np.inf)
        room[~self.problem.free] = 0
        solution = self.solver.solve(
            replace(step.program, gradient=-force, lower=-room, upper=room)
        )
        return solution.p if solution else None

    @property
    def active_set(self) -> Array | None:
        active = self.solver.active_sets.get(self.problem.constraints.count + self.problem.n)
        return None if active is None else active.sides

    def resume(self, active: Array | None, multipliers: Array | None) -> None:
        """Start from what an earlier run ended with."""
        if active is not None:
            problem, m = self.problem, self.problem.constraints.count
            bounded = np.isfinite(np.where(active[m:] > 0, problem.upper, problem.lower))
            sides = np.sign(np.concatenate((abs(active[:m]), active[m:] * bounded)))
            self.solver.active_sets[len(active)] = ActiveSet(sides)

    def _solve_regular(self, point: Point, program: Program) -> Solution | None:
        return self.solver.solve(program)

    def _solve_like(self, step: Step, program: Program) -> Solution | None:
        return self.solver.solve(program)

    def _step(self, point: Point, program: Program, solution: Solution | None) -> Step:
        if solution is not None and (length := max_norm(solution.p / point.scales)) < np.inf:
            p, multipliers, bound_multipliers = solution
            gradient = point.lagrangian_gradient(multipliers)
            step = Step(p, multipliers, bound_multipliers, gradient, length, program)
            np.putmask(p, bound_multipliers != 0, step.to_bounds)  # without the solver's rounding
            # By the Kuhn-Tucker conditions of Q, the residual is -Hp.
            step.gap = abs(step.residual.dot(p)) + abs(multipliers).dot(abs(program.values))
            step.gap += float(bound_multipliers.dot(p))
            return step
        zeros, gap = np.zeros(len(point.x)), np.inf if point.gradient_norm else 0.0
        multipliers = np.zeros(len(point.g))
        return Step(zeros, multipliers, zeros, point.gradient, 0.0, program, found=False, gap=gap)
