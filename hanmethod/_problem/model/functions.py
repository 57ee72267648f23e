"""One function of the user's, with its derivatives and the checks on what they return."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..._util.arrays import Array, Mask, Matrix, as_dense, refuse_dense
from .inputs import real_array

SCHEMES = ("2-point", "3-point", "cs")
_FLOAT = np.dtype(float)


@dataclass(frozen=True, slots=True)
class Scheme:
    """How to take differences. A step that is None or zero follows its variable's scale."""

    name: str = "2-point"
    absolute_step: tuple[float, ...] | None = None
    relative_step: tuple[float, ...] | None = None


@dataclass(slots=True, eq=False)
class Function:
    """The objective, or one constraint object `lower <= fun(x) <= upper`."""

    label: str  # as the user would write it: "constraints[2]"; empty for the objective
    spelling: str  # how they would write one of its parts: "{}['{}']" or "{}.{}"
    fun: Callable[..., Any]
    args: tuple[Any, ...] = ()
    jac: Callable[..., Any] | None = None
    hess: Any = None  # (x, weights) -> matrix, or a HessianUpdateStrategy
    by_products: bool = False  # hess is built from hessp
    matrix: Matrix = None  # the Jacobian of a linear function
    scheme: Scheme = Scheme()
    precision: float = 0.0  # the relative error of its values, if the user has declared one
    sparsity: Matrix = None
    limits: tuple[Any, Any] | str = ""  # (lb, ub), or a dict's type
    name: str | None = None
    kept: Any = None  # keep_feasible: one flag, or one for each value
    keep_feasible: tuple[KeptConstraint, ...] = ()  # it may be called only where all of these hold
    size: int = -1  # how many values it returns; set by the first call
    called: bool = False  # it has given its values at the start
    boolean: bool = False  # its first value was True or False
    paired: bool = False  # fun returns (value, gradient)
    paired_gradient: Matrix = None

    @property
    def differenced(self) -> bool:
        return not self.supplied and self.matrix is None

    @property
    def supplied(self) -> bool:
        """Whether the user wrote its derivative."""
        return self.jac is not None or self.paired

    @property
    def keeps(self) -> bool:
        """Whether any of its values has `keep_feasible`."""
        return self.kept is not None and bool(np.count_nonzero(self.kept))

    def part(self, key: str) -> str:
        return self.spelling.format(self.label, key)

    def value(self, x: Array) -> Any:
        """A number, or a longer vector. That may be the user's buffer, so copy it at once."""
        raw = self.fun(x.copy(), *self.args)
        if self.paired:
            raw = self._split(raw, len(x))
        if self.size == 1:
            if isinstance(raw, float):
                return raw
        elif type(raw) is np.ndarray and raw.shape == (self.size,) and raw.dtype is _FLOAT:
            return raw
        values = np.ravel(raw) if x.dtype.kind == "c" else self.checked_value(raw)
        return values[0] if len(values) == 1 else values

    def values(self, columns: Array) -> Array:
        """At many points in one call: a column of values for each column of variables."""
        if self.matrix is not None:
            return np.asarray(self.matrix.dot(columns))
        raw, shape = np.asarray(self.fun(columns.copy(), *self.args)), (self.size, columns.shape[1])
        if shape not in (raw.shape, (1, *raw.shape)):
            expected = shape[1:] if self.size == 1 else shape
            raise ValueError(
                f"With vectorized=True, {self.part('fun')} got x of shape {columns.shape} and "
                f"returned shape {raw.shape}; expected {expected}."
            )
        if raw.dtype.kind == "c" and columns.dtype.kind != "c":  # outside the model's domain
            raw = np.where(raw.imag == 0, raw.real, np.nan)
        return raw.reshape(shape)

    def jacobian(self, x: Array) -> Matrix:
        assert self.jac is not None
        return self._checked_jacobian(self.jac(x.copy(), *self.args), len(x))

    def hessian(self, x: Array, weights: Array) -> Matrix:
        """The Hessian of weights @ fun(x)."""
        raw, n = self.hess(x.copy(), weights.copy()), len(x)
        matrix = read_matrix(raw, f"The value of {self.part('hess')}")
        if matrix.shape != (n, n) and not n == 1 == matrix.size:
            raise ValueError(
                f"{self.part('hess')} returned shape {matrix.shape}; expected {(n, n)}."
            )
        return matrix if matrix.shape == (n, n) else matrix.reshape(n, n)

    def _split(self, raw: Any, n: int) -> Any:
        try:
            value, gradient = raw
        except (TypeError, ValueError):
            raise ValueError("With jac=True, fun must return (value, gradient).") from None
        self.paired_gradient = self._checked_jacobian(gradient, n)
        return value

    def checked_value(self, raw: Any) -> Array:
        if type(raw) is np.ndarray and raw.dtype is _FLOAT and raw.size == self.size:
            return raw.ravel()
        if self.called and np.iscomplexobj(raw):  # such as (-1) ** 0.5: outside the model's domain
            raw = np.where(np.imag(raw) == 0, np.real(raw), np.nan)
        values = real_array(raw, f"The value of {self.part('fun')}").ravel()
        if self.size < 0:
            self.boolean = np.asarray(raw).dtype == bool and len(values) > 0
            self.size = len(values)
        if len(values) == self.size:
            return values
        if len(values) == 1 and np.isnan(values[0]):  # all of it has failed
            return values.repeat(self.size)
        if not self.label:
            raise ValueError(
                f"The objective function must return a scalar value; fun returned {len(values)}"
                " values. If it returns (value, gradient), pass jac=True."
            )
        raise ValueError(
            f"{self.part('fun')} returned {len(values)} values, but {self.size} at the start; "
            "a constraint must keep its length."
        )

    def _checked_jacobian(self, raw: Any, n: int) -> Matrix:
        shape = (self.size, n)
        if type(raw) is np.ndarray and raw.dtype is _FLOAT:
            if raw.shape == shape:
                return raw.copy()
            if self.size == 1 and raw.shape == (n,):
                return raw[None].copy()
        matrix = read_matrix(raw, f"The value of {self.part('jac')}")
        if matrix.shape == shape:
            return matrix
        entries = self.size * n
        if min(shape) <= 1 and math.prod(matrix.shape) == entries and entries in (*matrix.shape, 1):
            return matrix.reshape(shape)
        if self.label and matrix.shape in ((self.size, 1), (), (1,)) and matrix.size == self.size:
            return np.broadcast_to(as_dense(matrix), shape).copy()  # one number for a whole row
        expected = f"{shape}: a row for each value of 'fun'" if self.label else f"({n},)"
        raise ValueError(f"{self.part('jac')} returned shape {matrix.shape}; expected {expected}.")


class KeptConstraint(NamedTuple):
    """A constraint with `keep_feasible`, the limits of its values, and which of them are kept."""

    function: Function
    lower: Array
    upper: Array
    kept: Mask

    def holds(self, values: Array) -> bool:
        values = values.real
        inside = (self.lower <= values) & (values <= self.upper)
        return bool(np.count_nonzero(inside & self.kept) == np.count_nonzero(self.kept))


def read_matrix(raw: Any, label: str) -> Matrix:
    """A fresh float64 matrix, sparse if `raw` is."""
    if sparse.issparse(raw):
        row = raw.reshape(1, -1) if raw.ndim == 1 else raw
        matrix = sparse.csr_array(row, dtype=float, copy=True)
        matrix.sum_duplicates()
        return matrix
    if isinstance(raw, LinearOperator):
        refuse_dense(raw.shape, f"{label} is a LinearOperator", "Return a scipy.sparse array.")
        raw = np.transpose([raw.matvec(unit) for unit in np.eye(raw.shape[1])])
    return real_array(raw, label)


class FunctionVector:
    """Several functions called in turn at one point, their values end to end.

    It can be pickled if they can, so a worker can evaluate it.
    """

    def __init__(self, functions: Sequence[Function]) -> None:
        self.parts: list[tuple[Function, slice]] = []
        self.size = 0
        for function in functions:
            self.parts.append((function, slice(self.size, self.size + function.size)))
            self.size += function.size
        # One number is stored several times faster at an index than in a slice.
        self._places = [(each, rows.start if each.size == 1 else rows) for each, rows in self.parts]
        self._keep_feasible = functions[0].keep_feasible if functions else ()

    def __call__(self, x: Array) -> tuple[Array, bool]:
        values = np.empty(self.size, x.dtype)
        return values, self.fill(values, x)

    def fill(self, values: Array, x: Array) -> bool:
        """False if x violates a keep_feasible constraint, so that the objective was not called."""
        if self._keep_feasible:
            return self._fill_kept(values, x)
        for function, place in self._places:
            values[place] = function.value(x)
        return True

    def fill_all(self, values: Array, columns: Array) -> int:
        """A row for each column, by one call of each function. It gives the objective's count."""
        inside = np.ones(columns.shape[1], bool)
        for kept in self._keep_feasible:
            inside &= [kept.holds(column) for column in kept.function.values(columns).T]
        values[~inside] = np.nan
        for function, rows in self.parts if inside.any() else ():
            values[inside, rows] = function.values(columns[:, inside]).T
        return int(np.count_nonzero(inside))

    def _fill_kept(self, values: Array, x: Array) -> bool:
        """The keep_feasible constraints come first. If one fails, the other values are NaN."""
        known = {kept.function: np.array(kept.function.value(x)) for kept in self._keep_feasible}
        inside = all(kept.holds(known[kept.function]) for kept in self._keep_feasible)
        for function, rows in self.parts:
            if function in known:
                values[rows] = known[function]
            else:
                values[rows] = function.value(x) if inside else np.nan
        return inside
