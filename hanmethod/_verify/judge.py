"""The one stop test. It calls nothing and changes nothing."""

from __future__ import annotations

from typing import NamedTuple

from .._method.status import Status

DEFAULT_FTOL = 1e-6  # SLSQP's
_LEAST_FTOL = 1e-16  # the rounding of a double
_NOISES = 2  # a gap is twice a decrease, so this allows a decrease of one bound on the noise
_MOST_NOISE = 0.1  # of f or of its range: such a noise leaves nothing to be judged


class Evidence(NamedTuple):
    """What is known at a point x. p and u are the step and the multipliers of Q(x, H)."""

    violation: float  # the worst one, as a multiple of what its constraint is allowed
    gap: float  # p'Hp + sum |u g|, which is at least the decrease in f that Q predicts
    f: float
    f_range: float  # how far the best f has fallen from the first one, or stands above it
    noise: float  # a bound on the error of the Lagrangian's value
    step: float  # the largest component of p, over the distance that its variable has come
    measured: bool = False  # H has been measured at x, and so has any differenced slope
    certified: bool = False  # x is at a kink, and has the bundle method's certificate
    refuted: bool = False  # a lower point is known, or the slopes at x are known to mislead
    conflict: bool = False  # x is a verified minimum of the squared violation
    runaway: bool = False  # f falls without end from x

    @property
    def f_size(self) -> float:
        return max(abs(self.f), self.f_range)


def judge(evidence: Evidence, ftol: float, verify: bool) -> Status | None:
    """The verdict on x, or None if the evidence allows none.

    feasible    violation <= 1
    converged   gap <= tolerance, or f vanishes
    trusted     H is measured, or `verify` is off

    INFEASIBLE  not feasible, and conflict
    UNBOUNDED   feasible, and runaway
    SUCCESS     feasible, not refuted, and either certified, or converged and trusted
    """
    feasible = evidence.violation <= 1
    if not feasible:
        return Status.INFEASIBLE if evidence.conflict else None
    if evidence.runaway:
        return Status.UNBOUNDED
    converged = evidence.gap <= tolerance(evidence, ftol) or vanishes(evidence, ftol)
    trusted = evidence.measured or not verify
    if not evidence.refuted and (evidence.certified or (converged and trusted)):
        return Status.SUCCESS
    return None


def tolerance(evidence: Evidence, ftol: float) -> float:
    """ftol min(|f|, f_range) + 2 noise. A noise that hides f does not count.

    The range of f stands in for |f| where f is mostly a constant.
    """
    noise = 0 if hides_f(evidence.noise, evidence) else evidence.noise
    return ftol * min(abs(evidence.f), evidence.f_range) + _NOISES * noise


def hides_f(noise: float, evidence: Evidence) -> bool:
    """noise > max(|f|, f_range) / 10, unless both are zero."""
    return evidence.f_size > 0 and noise > _MOST_NOISE * evidence.f_size


def vanishes(evidence: Evidence, ftol: float) -> bool:
    """|f| <= 2 gap <= t^2 f_range / 100 and step <= sqrt(t) / 10, for t = ftol in [1e-16, 1e-6].

    An f that tends to zero has no digits to be judged by, so a short step is required instead.
    """
    t = min(max(ftol, _LEAST_FTOL), DEFAULT_FTOL)
    small = abs(evidence.f) <= 2 * evidence.gap <= t**2 / 100 * evidence.f_range
    return small and evidence.step <= t**0.5 / 10
