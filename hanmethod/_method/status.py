"""The ways a run can end."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple


class Status(IntEnum):
    """Why a run ended. Codes that SLSQP also has keep its meaning.

    ``result.status`` is a plain ``int``, which compares equal to these members.

    Examples
    --------
    >>> from hanmethod import Status
    >>> Status(4)
    <Status.INFEASIBLE: 4>
    """

    SUCCESS = 0
    INFEASIBLE = 4
    NO_PROGRESS = 8
    ITERATION_LIMIT = 9
    UNBOUNDED = 10
    EVALUATION_LIMIT = 11
    TIME_LIMIT = 12
    NOT_FINITE = 13
    STOPPED = 99


# The same endings in the numbers of SciPy's least_squares. The first with a number stands for it.
FIT_STATUS = {
    Status.SUCCESS: 1,
    Status.EVALUATION_LIMIT: 0,
    Status.ITERATION_LIMIT: 0,
    Status.TIME_LIMIT: 0,
    Status.STOPPED: -2,
    Status.NO_PROGRESS: -3,
    Status.UNBOUNDED: -3,
    Status.NOT_FINITE: -3,
    Status.INFEASIBLE: -4,
}


class Wording(NamedTuple):
    message: str
    remedy: str


WORDING = {
    Status.SUCCESS: Wording(
        "Optimization terminated successfully",
        "This is a local solution. If the problem is not convex, multistart looks for others.",
    ),
    Status.INFEASIBLE: Wording(
        "The constraints cannot be satisfied near this point",
        "Relax or remove one of the constraints in conflict, or start somewhere else.",
    ),
    Status.NO_PROGRESS: Wording(
        "No further progress is possible",
        "Run check_derivatives, and look for kinks, jumps or noise in the model near x.",
    ),
    Status.ITERATION_LIMIT: Wording(
        "Iteration limit reached",
        "Go on from result.x with warm_start=result, or raise maxiter.",
    ),
    Status.UNBOUNDED: Wording(
        "The problem appears to be unbounded",
        "Look for a missing bound or constraint, or a wrong sign in the objective.",
    ),
    Status.EVALUATION_LIMIT: Wording(
        "Function evaluation limit reached",
        "Go on from result.x with warm_start=result, raise maxfev, or supply derivatives.",
    ),
    Status.TIME_LIMIT: Wording(
        "Time limit reached",
        "Go on from result.x with warm_start=result, or raise maxtime.",
    ),
    Status.NOT_FINITE: Wording(
        "The model is not finite at or near the start",
        "Start where every function is defined, and use bounds to keep x there.",
    ),
    Status.STOPPED: Wording(
        "`callback` raised `StopIteration`.",
        "Go on from result.x with warm_start=result.",
    ),
}


class Exit(NamedTuple):
    status: Status
    cause: str = ""
    conflict: tuple[int, ...] = ()  # the constraints that cannot hold together
    gap: float = math.nan  # a bound on the decrease in f that is left, if it was measured
    interrupted: bool = False

    @property
    def message(self) -> str:
        message = "Interrupted" if self.interrupted else WORDING[self.status].message
        return f"{message}: {self.cause}" if self.cause else message


SUCCESS = Exit(Status.SUCCESS)
NO_PROGRESS = Exit(Status.NO_PROGRESS)
