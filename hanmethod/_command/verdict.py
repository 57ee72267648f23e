"""What two solvers' outcomes on one problem amount to. Both are judged alike."""

from __future__ import annotations

from typing import NamedTuple

SAME = 1e-4  # of the larger objective
NEGLIGIBLE = 1e-6  # of the fall in the objective, for one that ends near zero
FEASIBLE = 1e-5  # of the size of a constraint's terms


class Outcome(NamedTuple):
    success: bool
    ending: str
    fun: float
    violation: float  # relative to the size of the constraint's terms
    calls: int
    seconds: float
    fall: float = 0.0  # of the objective from the start, if it is known
    stopped: bool = False  # by the program's callback, which is no fault of the solver's

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE

    def fault(self, other: Outcome) -> tuple[str, str] | None:
        """What went wrong beside the other, and the figures that show it."""
        if self.stopped:
            return None
        if not self.success:
            return "failed", self.ending
        if not self.feasible:
            return "missed a constraint", f"by {self.violation:.2g} of its size"
        fall = max(self.fall, other.fall)
        least = max(SAME * max(abs(self.fun), abs(other.fun)), NEGLIGIBLE * fall)
        if other.feasible and self.fun - other.fun > least:
            figures = f"{self.fun:.6g} against {other.fun:.6g}"
            return "claimed success above a lower feasible point", figures
        return None


class Pair(NamedTuple):
    ours: Outcome
    theirs: Outcome

    def faults(self) -> list[tuple[str, str]]:
        both = (("SLSQP", self.theirs.fault(self.ours)), ("han_sqp", self.ours.fault(self.theirs)))
        return [(f"{name} {fault[0]}", fault[1]) for name, fault in both if fault]
