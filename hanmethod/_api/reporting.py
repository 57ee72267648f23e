"""What the user sees while a run lasts: the callback, the table, the bar and the summary."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from .._solve.options import Options
from .._util.arrays import Array
from .._util.extras import import_extra
from .._util.signatures import signature
from .record import Row

_COLUMNS = ("OBJFUN", "VIOLATION", "OPTIMALITY", "WEIGHT R", "STEP")
_NODES_A_LINE = 50


def progress_bar(**settings: Any) -> Any:
    return import_extra("tqdm.auto", "progress", "progress=True").tqdm(**settings)


class Display:
    """As in SLSQP, `disp` switches printing on, and `iprint` says how much."""

    def __init__(self, options: Options, counted: str = "Iterations") -> None:
        self._level = options.iprint if options.disp else 0
        self._bar = progress_bar(desc=counted, miniters=0) if options.progress else None
        self._figures: dict[str, float] = {}  # beside the bar

    def evaluations(self, count: int) -> None:
        self.advance(0, evaluations=count)

    def advance(self, steps: int, **figures: float) -> None:
        if self._bar is not None:
            self._figures |= figures
            self._bar.set_postfix(self._figures, refresh=False)
            self._bar.update(steps)

    def path(self, sparse: bool, reason: str) -> None:
        if self._level >= 2 and reason:
            print(f"The {'sparse' if sparse else 'dense'} path is taken, {reason}.")

    def iterate(self, number: int, row: Row) -> None:
        if self._level >= 2:
            if number == 0:
                print(f"{'NIT':>5} {'FC':>5}", *(f"{name:>13}" for name in _COLUMNS))
            print(f"{number:5} {row.nfev:5}", *(f"{value:13.6E}" for value in row[:5]), flush=True)
        self.advance(number > 0, f=row.fun, violation=row.maxcv)

    def node(self, figures: dict[str, Any], best: float, improved: bool) -> None:
        """Before each node of a search, and at each better point."""
        nodes, bound, gap = (figures[f"mip_{key}"] for key in ("node_count", "dual_bound", "gap"))
        if self._level >= 2 and not nodes:
            print(f"{'NODES':>6} {'FC':>7}", *(f"{name:>13}" for name in ("BEST", "BOUND", "GAP")))
        elif self._level >= 2 and (improved or nodes % _NODES_A_LINE == 0):
            values = (f"{value:13.6E}" for value in (best, bound, gap))
            print(f"{nodes:6} {figures['nfev']:7}", *values, flush=True)
        self.advance(not improved, best=best, gap=gap, evaluations=figures["nfev"])

    def summary(self, result: OptimizeResult) -> None:
        if self._level >= 1:
            print(f"{result.message}    (Exit mode {result.status})")
            print("            Current function value:", result.fun)
            print("            Iterations:", result.nit)
            print("            Function evaluations:", result.nfev)
            print("            Gradient evaluations:", result.njev)
            if "mip_gap" in result:
                print("            Nodes:", result.mip_node_count)
                print("            Gap:", result.mip_gap)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class Callback:
    """Either of SciPy's signatures: `callback(xk)` or `callback(intermediate_result)`."""

    def __init__(
        self, function: Any, restate: Callable[[OptimizeResult], None] | None = None
    ) -> None:
        if not callable(function):
            raise TypeError(f"callback must be callable; got {function!r:.80}.")
        self._function, self._restate = function, restate
        # On the way to its own SLSQP, SciPy wraps the callback in one that takes a result.
        self._wrapped = hasattr(function, "stop_iteration")
        try:
            self._by_name = set(signature(function).parameters) == {"intermediate_result"}
        except (TypeError, ValueError):  # a builtin may have no signature
            self._by_name = False

    def asks_to_stop(self, x: Array, result: Callable[[], OptimizeResult]) -> bool:
        try:
            if not (self._wrapped or self._by_name):
                self._function(x.copy())
                return False
            described = result()
            if self._restate:
                self._restate(described)
            if self._wrapped:
                self._function(described)
            else:
                self._function(intermediate_result=described)
        except StopIteration:
            return True
        return False
