"""Large sparse models from applications, with exact first and second derivatives.

COPS is Dolan, Moré and Munson, "Benchmarking optimization software with COPS 3.0" (2004).
Each model has about n variables.
"""

import numpy as np
from scipy import sparse

from .problem import Problem


def _matrix(shape, *triples):
    """The sum of (rows, columns, values) triples. It keeps its zeros, so its pattern is fixed."""
    parts = zip(*(np.broadcast_arrays(*triple) for triple in triples), strict=True)
    rows, columns, values = (np.concatenate([each.ravel() for each in part]) for part in parts)
    return sparse.csr_array((values.astype(float), (rows, columns)), shape)


def _both(rows, columns, values):
    return (rows, columns, values), (columns, rows, values)


def _laplacian(side):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csr_array(sparse.kronsum(line, line))


def torsion(n):
    """COPS: the stress in a twisted elastic-plastic bar. It has only bounds."""
    side = round(n**0.5)
    stiffness, t = _laplacian(side), np.arange(1, side + 1) / (side + 1)
    edge = np.minimum(t, 1 - t)
    room, load = np.minimum.outer(edge, edge).ravel(), 5 / (side + 1) ** 2
    return Problem(
        lambda v: v @ (stiffness @ v / 2 - load),
        lambda v: stiffness @ v - load,
        lambda v: np.zeros(0),
        lambda v: sparse.csr_array((0, len(v))),
        *np.zeros((2, 0)),
        *(-room, room, room),
        lambda v, of_f, of_c: of_f * stiffness,
    )


def catalyst(n):
    """COPS: mix two catalysts along a reactor, with a singular arc. The least is -0.04806."""
    k = n // 3
    a, b, u = np.arange(3 * k).reshape(3, k)
    h, first, second = 0.5 / (k - 1), np.arange(k - 1), np.arange(k - 1, 2 * k - 2)
    last = np.zeros(3 * k)
    last[[a[-1], b[-1]]] = 1

    def defects(x):
        exchange = x[u] * (10 * x[b] - x[a])
        rates = np.array([exchange, -exchange - (1 - x[u]) * x[b]])
        return (np.diff(x[: 2 * k].reshape(2, k)) - h * (rates[:, 1:] + rates[:, :-1])).ravel()

    def jacobian(x):
        triples = []
        for sign, end in ((-1, slice(-1)), (1, slice(1, None))):
            i, j, m = a[end], b[end], u[end]
            triples += [(first, i, sign + h * x[m]), (first, j, -10 * h * x[m])]
            triples += [(second, i, -h * x[m]), (second, j, sign + h * (9 * x[m] + 1))]
            triples += [(first, m, h * (x[i] - 10 * x[j])), (second, m, h * (9 * x[j] - x[i]))]
        return _matrix((2 * k - 2, 3 * k), *triples)

    def hessian(x, of_f, of_c):
        p, q = (h * np.convolve(of_c[rows], [1, 1]) for rows in (first, second))
        return _matrix((3 * k,) * 2, *_both(u, a, p - q), *_both(u, b, 9 * q - 10 * p))

    lower, upper = np.repeat([-np.inf, -np.inf, 0], k), np.repeat([np.inf, np.inf, 1], k)
    lower[[0, k]] = upper[[0, k]] = 1, 0
    limits = np.zeros((2, 2 * k - 2))
    start = np.repeat([1.0, 0, 0], k)
    return Problem(
        lambda x: last @ x - 1,
        lambda x: last,
        defects,
        jacobian,
        *limits,
        lower,
        upper,
        start,
        hessian,
    )


def reaction(n):
    """Distributed control of -Laplace(y) - y + y^3 = u, with bounds on both y and u.

    The form of example 1 of Maurer and Mittelmann, Computational Optimization and Applications 18
    (2001), 141-160.
    """
    side = round((n / 2) ** 0.5)
    k, h, t = side**2, 1 / (side + 1), np.arange(1, side + 1) / (side + 1)
    every, grid = np.arange(k), _laplacian(side).tocoo()
    target = np.r_[(1 + 2 * np.add.outer(t * (t - 1), t * (t - 1))).ravel(), np.zeros(k)]
    weights = h**2 * np.repeat([1, 0.001], k)

    def jacobian(x):
        own = (every, every, h**2 * (3 * x[:k] ** 2 - 1))
        return _matrix(
            (k, 2 * k), (grid.row, grid.col, grid.data), own, (every, k + every, -(h**2))
        )

    def hessian(x, of_f, of_c):
        diagonal = of_f * weights + np.r_[6 * h**2 * x[:k] * of_c, np.zeros(k)]
        return _matrix((2 * k,) * 2, (np.arange(2 * k), np.arange(2 * k), diagonal))

    return Problem(
        lambda x: weights @ (x - target) ** 2 / 2,
        lambda x: weights * (x - target),
        lambda x: grid @ x[:k] + h**2 * (x[:k] ** 3 - x[:k] - x[k:]),
        jacobian,
        *np.zeros((2, k)),
        *(np.repeat(pair, k) for pair in ([-np.inf, 1.5], [0.185, 4.5], [0.0, 3.0])),
        hessian,
    )


def polygon(n):
    """COPS: the largest polygon of unit diameter, in polar form. It has about n inequalities."""
    k = round((2 * n) ** 0.5)
    (i, j), r, t = np.triu_indices(k, 1), np.arange(k), np.arange(k, 2 * k)
    pairs, order = np.arange(len(i)), len(i) + np.arange(k - 1)
    shape = (2 * k,) * 2

    def products(x, i, j, turn):
        """r_i r_j cos(t_i - t_j + turn), its slopes, and its second derivatives times weights."""
        cos, sin = np.cos(x[k + i] - x[k + j] + turn), np.sin(x[k + i] - x[k + j] + turn)
        both = x[i] * x[j]
        slopes = [(i, x[j] * cos), (j, x[i] * cos), (k + i, -both * sin), (k + j, both * sin)]
        bends = [
            (i, j, cos),
            (k + i, k + j, both * cos),
            (i, k + i, -x[j] * sin),
            (i, k + j, x[j] * sin),
        ]
        bends += [(j, k + i, -x[i] * sin), (j, k + j, x[i] * sin)]
        bends += [(k + i, k + i, -both * cos / 2), (k + j, k + j, -both * cos / 2)]
        return both * cos, slopes, bends

    def area(x):
        return products(x, r[:-1], r[1:], np.pi / 2)

    def jacobian(x):
        triples = [(pairs, column, -2 * value) for column, value in products(x, i, j, 0)[1]]
        triples += [
            (pairs, i, 2 * x[i]),
            (pairs, j, 2 * x[j]),
            (order, t[:-1], 1),
            (order, t[1:], -1),
        ]
        return _matrix((len(i) + k - 1, 2 * k), *triples)

    def hessian(x, of_f, of_c):
        triples = [(i, i, 2 * of_c[pairs]), (j, j, 2 * of_c[pairs])]
        for weights, bends in (
            (-of_f / 2, area(x)[2]),
            (-2 * of_c[pairs], products(x, i, j, 0)[2]),
        ):
            for row, column, value in bends:
                triples += _both(row, column, weights * value)
        return _matrix(shape, *triples)

    lower, upper = np.zeros(2 * k), np.repeat([1, np.pi], k)
    upper[k - 1], lower[-1] = 0, np.pi
    return Problem(
        lambda x: -area(x)[0].sum() / 2,
        lambda x: -sum(np.bincount(column, value, 2 * k) for column, value in area(x)[1]) / 2,
        lambda x: np.r_[x[i] ** 2 + x[j] ** 2 - 2 * products(x, i, j, 0)[0], -np.diff(x[t])],
        jacobian,
        np.full(len(i) + k - 1, -np.inf),
        np.r_[np.ones(len(i)), np.zeros(k - 1)],
        lower,
        upper,
        np.clip(np.r_[4 * (r + 1) * (k - r) / (k + 1) ** 2, np.pi * (r + 1) / k], lower, upper),
        hessian,
    )
