"""Step 3: the direction p from Q(x, H)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem.point import Point
from ..._problem.problem import Problem
from ..._qp.dense import DenseSolver
from ..._qp.elastic import solve_least_squares
from ..._qp.program import Diagonal, Hessian, Program, Solution
from ..._qp.whitened import ActiveSet
from ..._util.arrays import Array, all_finite, as_dense, largest, max_norm
from ..hessian.model import HessianModel
from ..step import Step

INSIDE = 1e-12  # of a row's size: ten times what the solvers may miss a limit by
_PULLS = 8  # of a trial point, towards the inside of the kept rows
_MOST_PULLED = 300  # variables of a sparse problem: a pull is a dense program
_FURTHER = 0.1  # of the excess: each pull aims this much past the limit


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

    def solve(self, point: Point, hessian: HessianModel) -> Step:
        program = self.program(point, hessian)
        return self._step(point, program, self.solver.solve(program))

    @property
    def saw_convexity(self) -> bool:
        """Whether solving Q showed that the last point is no saddle."""
        return False

    def admit(self, point: Point) -> Point:
        """The point to go on from, for one that a rule has found."""
        return point

    def least_squares(self, program: Program, units: Array) -> Array | None:
        """The step with the least sum of p'Hp and the squared violations, each in its units."""
        solution = solve_least_squares(self.solver, program, units)
        return solution.p if solution else None

    def zero_step(self, point: Point, program: Program) -> Step:
        """No step, and no multipliers."""
        return self._step(point, program, None)

    def estimate(self, point: Point, hessian: Hessian) -> Step | None:
        """Multipliers and an active set, before H is known at the point."""
        program = self.program(point, hessian)
        solution = self._moderate(point, program)
        return self._step(point, program, solution) if solution else None

    def corrected(self, point: Point, step: Step, trial: Point) -> Array | None:
        """p again, with each row shifted by the curvature that the trial point revealed."""
        curvature = trial.g - point.g - point.jacobian.dot(trial.x - point.x)
        program = replace(step.program, values=step.program.values + curvature)
        solution = self._solve_like(step, program)
        return solution.p if solution and all_finite(solution.p) else None

    def trial(self, point: Point, move: Array) -> Point:
        """The values at x + move, drawn back inside the kept rows by calls of those alone."""
        problem = self.problem
        trial = problem.evaluate(problem.moved(point, move))
        if not problem.constraints.keep_feasible or (problem.sparse and problem.n > _MOST_PULLED):
            return trial
        kept, worst = problem.constraints.kept, np.inf
        for _ in range(_PULLS):
            excess = np.where(kept, np.maximum(trial.g, 0), 0)
            if not 0 < (now := largest(excess / point.constraint_scales)) < worst:
                break
            # The other rows keep their linearised values, as far as they hold at all.
            linear = np.minimum(point.g + point.jacobian.dot(trial.x - point.x), 0)
            linear[: problem.constraints.equalities] = 0
            margins = _FURTHER * excess + (excess > 0) * INSIDE * point.constraint_magnitudes
            program = replace(
                self.program(point, Diagonal(1.0, point.scales)),
                gradient=np.zeros(problem.n),
                jacobian=as_dense(point.jacobian),
                values=np.where(kept, trial.g + margins, linear),
                lower=problem.lower - trial.x,
                upper=problem.upper - trial.x,
            )
            pull = DenseSolver().solve(program)
            if (
                pull is None
                or max_norm(pull.p / point.scales)
                > max_norm(move / point.scales) / 2 + INSIDE * 100
            ):
                break
            move, worst = trial.x - point.x + pull.p, now
            trial = problem.evaluate(problem.moved(point, move))
        return trial

    def projection(self, point: Point, step: Step) -> Array | None:
        """The shortest move that mends the rows, as the step's program has them."""
        metric = Diagonal(1.0, point.scales)
        program = replace(step.program, gradient=np.zeros(len(point.x)), hessian=metric)
        held = step.bound_multipliers != 0
        program.lower, program.upper = (
            np.where(held, 0, program.lower),
            np.where(held, 0, program.upper),
        )
        solution = self.solver.solve(program)
        return solution.p if solution else None

    def restart(self) -> None:
        """Forget what was learnt about the multipliers' sizes."""

    def _moderate(self, point: Point, program: Program) -> Solution | None:
        return self.solver.solve(program)

    def _solve_like(self, step: Step, program: Program) -> Solution | None:
        return self.solver.solve(program)

    def _step(self, point: Point, program: Program, solution: Solution | None) -> Step:
        if solution is not None:
            p, multipliers, bound_multipliers = solution
            length = max_norm(p / point.scales)
            if length < np.inf:
                gradient = point.lagrangian_gradient(multipliers)
                return Step(p, multipliers, bound_multipliers, gradient, length, program)
        zeros = np.zeros(len(point.x))
        return Step(zeros, np.zeros(len(point.g)), zeros, point.gradient, 0.0, program, found=False)
