"""A problem in one plain form, and a judge of points that owes nothing to any solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, linprog


@dataclass
class Problem:
    """min f(x) subject to low <= c(x) <= high and lower <= x <= upper."""

    f: Callable
    gradient: Callable
    c: Callable
    jacobian: Callable
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    x0: np.ndarray
    hessian: Callable | None = None  # (x, weight of f, weights of c) -> the weighted sum's

    def arguments(self, order=1):
        """For `minimize`, with derivatives up to this order."""
        first = {"jac": self.jacobian} if order else {}
        second = {"hess": lambda x, v: self.hessian(x, 0, v)} if order == 2 else {}
        return {
            "fun": self.f,
            "x0": self.x0,
            "jac": self.gradient if order else None,
            "hess": (lambda x: self.hessian(x, 1, np.zeros(len(self.low)))) if second else None,
            "bounds": Bounds(self.lower, self.upper),
            "constraints": NonlinearConstraint(self.c, self.low, self.high, **first, **second),
        }

    def in_units(self, of_f, of_c, of_x):
        """The same problem with each of f, c and x multiplied by its factor."""
        of_c = of_c * np.ones(len(self.low))
        return replace(
            self,
            f=lambda x: of_f * self.f(x / of_x),
            gradient=lambda x: of_f * self.gradient(x / of_x) / of_x,
            c=lambda x: of_c * self.c(x / of_x),
            jacobian=lambda x: of_c[:, None] * self.jacobian(x / of_x) / of_x,
            low=of_c * self.low,
            high=of_c * self.high,
            lower=of_x * self.lower,
            upper=of_x * self.upper,
            x0=of_x * self.x0,
            hessian=None,
        )

    def from_origin(self, origin):
        """The same problem with `origin` added to x."""
        moved = {name: getattr(self, name) + origin for name in ("lower", "upper", "x0")}
        for name in ("f", "gradient", "c", "jacobian"):
            moved[name] = lambda x, function=getattr(self, name): function(x - origin)  # noqa: B008
        return replace(self, **moved, hessian=None)

    def judge(self, x):
        """The violation at x, and its criticality: both zero exactly at a Kuhn-Tucker point.

        Criticality is the most that the linearised f can fall within a unit box, with no
        linearised constraint made worse than it may be. It is relative to the gradient if that
        exceeds 1, and so is each row's violation.
        """
        values, gradient, jacobian = self.c(x), self.gradient(x), self.jacobian(x)
        if not np.isfinite(np.r_[x, self.f(x), values]).all():
            return np.inf, np.inf
        norms = np.nan_to_num(abs(jacobian).max(axis=1), posinf=1) + 1e-150
        room, both = np.r_[self.high - values, values - self.low], np.tile(norms, 2)
        violation = max(0, -np.r_[room / np.maximum(both, 1), self.upper - x, x - self.lower].min())
        if not (np.isfinite(gradient).all() and np.isfinite(jacobian).all()):
            return violation, np.inf
        rows, room = jacobian / norms[:, None], room / both
        near = room < len(x)
        box = np.c_[np.clip(self.lower - x, -1, 0), np.clip(self.upper - x, 0, 1)]
        slope = gradient / max(abs(gradient).sum(), 1)
        best = linprog(slope, np.r_[rows, -rows][near], room[near].clip(0), bounds=box)
        return violation, -best.fun if best.success else np.inf
