"""From the arguments of `minimize` to a `Problem`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._problem.evaluation.budget import Budget
from .._problem.evaluation.evaluator import Evaluator
from .._problem.evaluation.workers import Workers
from .._problem.model.forms import read_constraints, read_objective, read_step, warn
from .._problem.model.functions import Scheme
from .._problem.model.inputs import Box, one_or_each, read_bounds, read_start
from .._problem.problem import Problem
from .._problem.scales import first_scales
from .._solve.options import Options
from .._util.arrays import Array

_ROUNDING = 1e-14  # a finer precision is only rounding, which is expected anyway


class Model(NamedTuple):
    """The user's problem, as SciPy hands it over."""

    fun: Any
    x0: Any
    args: Any = ()
    jac: Any = None
    hess: Any = None
    hessp: Any = None
    bounds: Any = None
    constraints: Any = ()


def pose(
    model: Model, options: Options, workers: Workers, listener: Callable[[int], None] | None = None
) -> Problem:
    """`listener` is told the number of evaluations as it grows."""
    x0 = read_start(model.x0)
    n = len(x0)
    box = Box(*read_bounds(model.bounds, n))
    x0 = np.minimum(np.maximum(x0, box.lower), box.upper)
    scheme = Scheme(
        absolute_step=read_step(options.eps, n, "eps"),
        relative_step=read_step(options.finite_diff_rel_step, n, "finite_diff_rel_step"),
    )
    objective = read_objective(model.fun, model.args, model.jac, model.hess, model.hessp, scheme)
    functions = [objective, *read_constraints(model.constraints, n, objective.scheme)]
    scales = first_scales(x0, box.widths, _read_scale(options.x_scale, n), options.scaling)
    budget = Budget(options.maxfev, options.maxtime)
    budget.listener = listener
    if options.precision > _ROUNDING:
        for function in functions:
            function.precision = options.precision if function.matrix is None else 0.0
    if options.vectorized and (objective.paired or not workers.serial):
        raise ValueError("The option vectorized cannot be used with jac=True or with workers.")
    evaluator = Evaluator(functions, x0, budget, workers, options.vectorized)
    for function in functions:
        if function.boolean:
            warn(
                f"{function.part('fun')} returns a boolean, which counts as 1 or 0 and has no "
                "slope. Return a difference, such as a - b in place of a >= b."
            )
    return Problem(evaluator, box, scales)


def _read_scale(x_scale: Any, n: int) -> Array | None:
    if x_scale is None:
        return None
    scales = one_or_each(x_scale, n, "x_scale")
    if not np.all((scales > 0) & (scales < np.inf)):
        raise ValueError(f"x_scale must be positive and finite; got {x_scale!r:.80}.")
    return scales
