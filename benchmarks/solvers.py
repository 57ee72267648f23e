"""Each solver at its default tolerances, as (problem, order of derivatives) -> (x, success)."""

from functools import partial

import numpy as np
from scipy.optimize import approx_fprime, minimize

from hanmethod import han_1975, han_sqp

ITERATIONS = 500


def _through_scipy(method, problem, order, **options):
    result = minimize(
        method=method, options={"maxiter": ITERATIONS, **options}, **problem.arguments(order)
    )
    return result.x, result.success


def ipopt(problem, order, jacobian_places=None, hessian_places=None):
    """The places are those of the nonzeros, as (rows, columns); by default, all."""
    import ipyopt

    n, m = len(problem.x0), len(problem.low)
    jacobian_places = jacobian_places or tuple(np.indices((m, n)).reshape(2, -1))
    hessian_places = hessian_places or np.tril_indices(n)
    gradient = problem.gradient if order else partial(approx_fprime, f=problem.f)
    jacobian = problem.jacobian if order else lambda x: approx_fprime(x, problem.c).reshape(m, n)

    def filling(function, places=...):
        def fill(*arguments):
            *inputs, out = arguments
            if len(out):
                out[:] = function(*inputs)[places]
            return out

        return fill

    nlp = ipyopt.Problem(
        *(n, problem.lower, problem.upper, m, problem.low, problem.high),
        *(jacobian_places, hessian_places, problem.f, filling(gradient), filling(problem.c)),
        filling(jacobian, jacobian_places),
        filling(lambda x, of_c, of_f: problem.hessian(x, of_f, of_c), hessian_places),
        ipopt_options={
            "max_iter": ITERATIONS,
            "hessian_approximation": "exact" if order == 2 else "limited-memory",
            "print_level": 0,
            "sb": "yes",
        },
    )
    x, _, status = nlp.solve(problem.x0.copy())
    return x, status in (0, 1)  # solved, or solved to an acceptable level


SOLVERS = {
    "han_sqp": partial(_through_scipy, han_sqp),
    "han_sqp-sparse": partial(_through_scipy, han_sqp, subproblem="sparse"),
    "han_1975": partial(_through_scipy, han_1975),
    "SLSQP": partial(_through_scipy, "SLSQP"),
    "trust-constr": partial(_through_scipy, "trust-constr"),
    "IPOPT": ipopt,
}
