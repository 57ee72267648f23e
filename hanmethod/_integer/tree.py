"""Nonlinear branch and bound (Dakin, 1965; Gupta and Ravindran, 1985).

It dives to the nearer side until a node is pruned, and then takes the lowest bound. It branches by
pseudo-costs: how much f has risen so far for each unit that a variable was pushed.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from .._method.status import Status
from .._util.arrays import Array
from .search import Solver
from .variables import Box, Variables

_WHOLE = 1e-6  # of the step between allowed values: anything nearer counts as allowed
_RESTARTS = 5  # of a root that fails
_MOST_FAILURES = 4  # a node that fails is split, until so many generations have failed in a row
_NEGLIGIBLE = 1e-9  # of the root's fall in f: a gap for an optimum near zero


class Node(NamedTuple):
    bound: float
    order: int  # the newest comes first among equal bounds
    box: Box
    parent: OptimizeResult | None = None
    push: tuple[int, int, float] | None = None  # the side, the variable and the distance
    failures: int = 0


class Tree:
    def __init__(
        self,
        solver: Solver,
        variables: Variables,
        propagate: Callable[[Box], Box | None],
        gap: float,
    ) -> None:
        self._solver, self._variables, self._propagate, self._gap = (
            solver,
            variables,
            propagate,
            gap,
        )
        self._open: list[Node] = []
        self._diving: Node | None = None  # the node in hand
        self._unsolved: list[float] = []  # the bounds of the nodes that were given up
        self._pruned, self._negligible = np.inf, 0.0  # the lowest bound that the gap has cut off
        self._rises, self._pushes = np.zeros((2, 2, len(variables.whole)))
        self._order = itertools.count(0, -1)
        self.unbounded = False

    @property
    def bound(self) -> float:
        """No point is lower, if the problem is convex."""
        waiting = [node.bound for node in (self._diving, *self._open[:1]) if node]
        best = np.inf if self._solver.best is None else self._solver.best.fun
        return float(min(self._pruned, best, *waiting, *self._unsolved))

    @property
    def unsolved(self) -> int:
        """The nodes that were given up, and may hold a better point."""
        return sum(bound < self._cutoff() for bound in self._unsolved)

    def search(self, x0: Array, box: Box) -> None:
        self._diving = Node(-np.inf, 0, box)
        while (self._diving or self._open) and not self.unbounded:
            self._diving = node = self._diving or heapq.heappop(self._open)
            children = self._visit(node, x0)
            self._diving = children[0] if children else None
            for child in children[1:]:
                heapq.heappush(self._open, child)

    def _cutoff(self) -> float:
        if (best := self._solver.best) is None:
            return np.inf
        return float(best.fun - max(self._gap * abs(best.fun), self._negligible))

    def _prunes(self, bound: float) -> bool:
        if pruned := bound >= self._cutoff():
            self._pruned = min(self._pruned, bound)
        return pruned

    def _visit(self, node: Node, x0: Array) -> list[Node]:
        if self._prunes(node.bound) or (box := self._propagate(node.box)) is None:
            return []
        self._solver.count_node()
        node, variables = node._replace(box=box), self._variables
        if node.parent is not None and variables.split(box, x0) is None:  # no choice is left
            result = self._solver.complete(box.clip(node.parent.x), node.parent)
            if result.status not in (Status.SUCCESS, Status.INFEASIBLE):
                self._unsolved.append(node.bound)
            return []
        if node.parent is None:
            result = self._root(x0, box)
        else:
            result = self._solver.relaxation(node.parent.x, box, node.parent)
        if result.status == Status.UNBOUNDED:
            self.unbounded, self._pruned = True, -np.inf
        if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return []
        if not result.success:
            return self._after_failure(node, result)
        if node.push:
            self._rises[node.push[:2]] += max(result.fun - node.bound, 0) / node.push[2]
            self._pushes[node.push[:2]] += 1
        self._diving = node = node._replace(bound=result.fun, failures=0)
        if self._prunes(node.bound):
            return []
        if children := self._branch(node, result, _WHOLE):
            return children
        fixed = self._solver.complete(variables.nearest(result.x), result)
        if self._prunes(node.bound) or (fixed.success and not self._branch(node, result, 0)):
            return []
        # The rounding mattered after all, as it does beside a large coefficient.
        return self._branch(node, result, 0) or self._after_failure(node, result)

    def _root(self, x0: Array, box: Box) -> OptimizeResult:
        results = [self._solver.relaxation(x0, box, None, thorough=True)]
        reach = np.where(box.upper - box.lower < np.inf, np.inf, 10 * np.maximum(abs(x0), 1))
        lower, upper = np.maximum(box.lower, x0 - reach), np.minimum(box.upper, x0 + reach)
        for seed in range(_RESTARTS):
            if results[-1].status in (Status.SUCCESS, Status.UNBOUNDED):
                break
            start = lower + np.random.default_rng(seed).random(len(x0)) * (upper - lower)
            results.append(self._solver.relaxation(start, box, None))
        result = results[-1] if results[-1].status in (0, Status.UNBOUNDED) else results[0]
        if result.success:
            self._negligible = _NEGLIGIBLE * abs(np.clip(result.x, -1e20, 1e20) * result.jac).sum()
        return result

    def _after_failure(self, node: Node, result: OptimizeResult) -> list[Node]:
        """Its parts inherit its bound, and may be easier."""
        node, split = (
            node._replace(failures=node.failures + 1),
            self._variables.split(node.box, result.x),
        )
        if node.failures >= _MOST_FAILURES or split is None:
            self._solver.complete(node.box.clip(self._variables.nearest(result.x)), None)
            self._unsolved.append(node.bound)
            return []
        children = self._branch(node, result, _WHOLE) or self._children(node, result, *split)
        return [child._replace(push=None) for child in children]

    def _branch(self, node: Node, result: OptimizeResult, tolerance: float) -> list[Node]:
        below, above = self._variables.neighbours(result.x)
        distances = np.array([result.x - below, above - result.x])
        if not (candidates := distances.min(axis=0) > tolerance * self._variables.widths()).any():
            return []
        usual = self._rises.sum() / self._pushes.sum() if self._rises.any() else 1.0
        rates = np.where(self._pushes > 0, self._rises / np.maximum(self._pushes, 1), usual)
        scores = np.prod(np.maximum(rates / usual, 1e-6) * distances, axis=0)
        index = int(np.where(candidates, scores, -1).argmax())
        return self._children(node, result, index, below[index], above[index])

    def _children(
        self, node: Node, result: OptimizeResult, index: int, below: float, above: float
    ) -> list[Node]:
        """The nearer one comes first."""
        (lower, upper), value = node.box, result.x[index]
        chosen = np.arange(len(lower)) == index
        boxes = (
            Box(lower, np.where(chosen, below, upper)),
            Box(np.where(chosen, above, lower), upper),
        )
        pushes = (0, index, value - below), (1, index, above - value)
        children = [
            Node(node.bound, next(self._order), box, result, push, node.failures)
            for box, push in zip(boxes, pushes, strict=True)
        ]
        return children if value - below <= above - value else children[::-1]
