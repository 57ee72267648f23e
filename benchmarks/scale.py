"""Time and peak memory at two sizes, and from poor starts, beside IPOPT."""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from scipy import sparse

from .large_models import catalyst, polygon, reaction, torsion
from .models import heating, robust_fit
from .solvers import SOLVERS, ipopt

SPARSE = {  # the model, its smaller size, and the order of its derivatives
    "heating": (heating, 10_000, 2),
    "heating, no Hessians": (heating, 2_000, 1),
    "catalyst": (catalyst, 3_000, 2),
    "torsion": (torsion, 3_000, 2),
    "reaction": (reaction, 3_000, 2),
    "polygon": (polygon, 500, 2),
}


def patterns(problem):
    """The places of the nonzeros, from a point and multipliers that hide none."""
    rng = np.random.default_rng(0)
    x, weights = rng.uniform(1, 2, len(problem.x0)), rng.uniform(1, 2, len(problem.low))
    return problem.jacobian(x).nonzero(), sparse.tril(problem.hessian(x, 1, weights)).nonzero()


def started(problem, start):
    """From zeros, or from a random point about the model's own start."""
    x0 = problem.x0
    spread = (1 + abs(x0)) * np.random.default_rng(0).uniform(-1, 1, len(x0))
    x0 = {"own": x0, "zeros": 0 * x0, "random": x0 + spread}[start]
    return replace(problem, x0=x0.clip(problem.lower, problem.upper))


def measure(solver, build, n, order, origin="own"):
    problem = started(build(n), origin)
    places = patterns(problem) if solver == "IPOPT" else ()
    start = time.perf_counter()
    if places:
        x, success = ipopt(problem, order, *places)
    else:
        x, success = SOLVERS[solver](problem, order)
    elapsed = time.perf_counter() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # as Linux counts
    text = f"{solver} {elapsed:6.2f} s, {megabytes:4.0f} MB, f = {problem.f(x):.7g}"
    return (elapsed, text) if success else (np.inf, f"{text}, failed")


def alone(*job):
    """In a fresh process, so that the peak is this run's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *job).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dense", action="store_true", help="also a dense model; a minute more")
    dense = parser.parse_args().dense
    for title, (build, n, order) in SPARSE.items():
        for size in (n, 10 * n):
            ours, theirs = (alone(each, build, size, order) for each in ("han_sqp-sparse", "IPOPT"))
            print(f"{title}, n = {size}: {ours[1]}; {theirs[1]}; ratio {ours[0] / theirs[0]:.2f}")
        for start in ("zeros", "random"):
            ours, theirs = (
                alone(each, build, n, order, start) for each in ("han_sqp-sparse", "IPOPT")
            )
            print(f"{title}, n = {n}, from {start}: {ours[1]}; {theirs[1]}")
    for size in (500, 5000) * dense:
        print(f"dense, n = {size}: {alone('han_sqp', robust_fit, size, 1)[1]}")


if __name__ == "__main__":
    main()
