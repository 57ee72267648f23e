"""Time and peak memory at one size and at ten times that size, beside IPOPT where sparse."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from .models import heating, robust_fit
from .solvers import SOLVERS, ipopt


def measure(solver, build, n, order):
    problem = build(n)
    start = time.perf_counter()
    if solver == "IPOPT":
        x, success = ipopt(
            problem, order, problem.jacobian(problem.x0).nonzero(), (np.arange(n),) * 2
        )
    else:
        x, success = SOLVERS[solver](problem, order)
    elapsed = time.perf_counter() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # as Linux counts
    text = f"{solver} {elapsed:6.2f} s, {megabytes:4.0f} MB, f = {problem.f(x):.7g}"
    return elapsed if success else np.inf, text


def alone(*job):
    """In a fresh process, so that the peak is this run's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *job).result()


def main():
    for title, order, n in (("sparse, Hessians", 2, 10_000), ("sparse, no Hessians", 1, 10_000)):
        for size in (n, 10 * n):
            ours, theirs = (alone(solver, heating, size, order) for solver in ("han_sqp", "IPOPT"))
            print(f"{title}, n = {size}: {ours[1]}; {theirs[1]}; ratio {ours[0] / theirs[0]:.2f}")
    for size in (500, 5000):
        print(f"dense, n = {size}: {alone('han_sqp', robust_fit, size, 1)[1]}")


if __name__ == "__main__":
    main()
