"""The derivative check as a tool of its own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._api.options import HAN_SQP
from .._api.pose import Model, pose
from .._problem.evaluation.workers import Workers
from .._util.arrays import refuse_dense
from .._verify.derivatives import Entry, compare_derivatives

_SHOWN = 20  # entries in the text; `wrong` has them all


@dataclass(frozen=True, repr=False)
class DerivativeReport:
    """What `check_derivatives` returns; its attributes are described there."""

    wrong: list[Entry]
    unchecked: list[Entry]

    @property
    def ok(self) -> bool:
        return not self.wrong

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        lines = [f"{entry}." for entry in self.wrong[:_SHOWN]]
        if len(self.wrong) > _SHOWN:
            lines.append(f"And {len(self.wrong) - _SHOWN} more.")
        if self.unchecked:
            first = self.unchecked[0]
            lines.append(
                f"Differences could not judge {len(self.unchecked)} of the entries, such as "
                f"component {first.place} of {first.function}: a variable is fixed, a value is "
                "not finite, or rounding hides the slope."
            )
        return "\n".join(lines) or "The derivatives agree with differences at x0."


def check_derivatives(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Any = None,
    constraints: Any = (),
    *,
    args: Any = (),
    bounds: Any = None,
) -> DerivativeReport:
    """Compare each supplied first derivative at `x0` with central differences.

    Each entry gets an error bar from seven step lengths and from the model's noise. It counts as
    wrong only if it lies far outside that bar, so bad scaling raises no alarm. The check takes
    about 14 calls for each variable. A mistake can vanish at a special point such as zero, so
    choose an ordinary one.

    Parameters
    ----------
    fun, x0, jac, constraints, args, bounds
        As for `scipy.optimize.minimize`. No function is called outside the bounds.

    Returns
    -------
    report
        ``report.ok``, and the report's own truth value, is true if nothing was found wrong.
        ``report.wrong`` lists the wrong entries, each with the fields ``function``, ``row``
        (None for the gradient), ``column``, ``supplied`` and ``estimated``. ``report.unchecked``
        lists those that could not be compared, and the text says so.

    Examples
    --------
    >>> from hanmethod import check_derivatives
    >>> check_derivatives(lambda x: x[0] * x[1] ** 2, [2, 3], lambda x: [x[1] ** 2, x[0] * x[1]])
    jac gives 6 for component [1], but differences give 12.
    """
    model = Model(fun, x0, args, jac, bounds=bounds, constraints=constraints)
    problem = pose(model, HAN_SQP, Workers(None))
    if not any(function.supplied for function in problem.functions):
        raise ValueError("There is nothing to check: neither jac nor any constraint's is callable.")
    if problem.evaluator.outside:
        raise ValueError("x0 is outside a constraint with keep_feasible; check at a point inside.")
    if not problem.evaluator.start.finite:
        raise ValueError("The model gives NaN or inf at x0; check at a point where it is finite.")
    refuse_dense(
        (problem.evaluator.vector.size, problem.n),
        "The check compares every entry",
        "Check a smaller instance of the model.",
    )
    with np.errstate(all="ignore"):
        problem.evaluator.call_jacobians(problem.evaluator.start)
        return DerivativeReport(*compare_derivatives(problem, problem.evaluator.start))
