"""Trajectories and networks as dicts with no derivatives, beside SLSQP: time, calls and memory."""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.optimize import minimize

from hanmethod import han_sqp

SECONDS = 30


def oscillator(n):
    """Bring a Van der Pol oscillator to rest with a limited force, by the trapezoid rule."""
    k = n // 3
    step = 5 / (k - 1)

    def dynamics(z):
        x, v, u = z.reshape(3, k)
        rates = np.array([v, (1 - x * x) * v - x + u])
        defects = np.diff([x, v]) - step * (rates[:, 1:] + rates[:, :-1]) / 2
        return np.r_[x[0] - 1, v[0], defects.ravel()]

    bounds = [(None, None)] * k + [(-0.4, None)] * k + [(-1, 1)] * k
    return lambda z: step * z @ z, np.zeros(3 * k), bounds, dynamics


def tanks(n):
    """Predictive control of two tanks in series, which drain by Torricelli's law."""
    k = n // 3
    step = 20 / k

    def balances(z):
        upper, lower, pump = z.reshape(3, k)
        first, second = 0.5 * np.sqrt(upper), 0.4 * np.sqrt(lower)
        rises = np.diff([upper, lower], prepend=0.5)
        return (rises - step * np.array([pump - first, first - second])).ravel()

    def cost(z):
        return step * (np.sum((z[k : 2 * k] - 2) ** 2) + 0.1 * np.sum(np.diff(z[2 * k :]) ** 2))

    return cost, np.full(3 * k, 0.5), [(0.01, 2.5)] * (2 * k) + [(0, 1)] * k, balances


def gas_line(n):
    """Compressors along a pipeline keep up the pressure, with least work."""
    k = n // 3
    offtake = np.random.default_rng(0).uniform(0.5, 1.5, k) / k

    def laws(z):
        pressure, flow, boost = z.reshape(3, k)
        inlet = np.r_[5.0, pressure[:-1]] + boost
        return np.r_[inlet**2 - pressure**2 - 60 / k * flow**2, -np.diff(flow, append=0) - offtake]

    def work(z):
        _, flow, boost = z.reshape(3, k)
        return flow @ boost + k * boost @ boost

    start = np.repeat([5.0, 0.5, 0.0], k)
    return work, start, [(4, 6)] * k + [(0, 2)] * k + [(0, 1)] * k, laws


def measure(build, n, solver):
    fun, x0, bounds, rows = build(n)
    start, calls = time.perf_counter(), [0]

    def counted(z):
        calls[0] += 1
        if time.perf_counter() - start > SECONDS:
            raise TimeoutError
        return rows(z)

    given = {"bounds": bounds, "constraints": {"type": "eq", "fun": counted}}
    method = han_sqp if solver == "han_sqp" else solver
    try:
        result = minimize(fun, x0, method=method, options={"maxiter": 1000}, **given)
    except TimeoutError:
        return f"{solver} over {SECONDS} s"
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # as Linux counts
    return (
        f"{solver} {time.perf_counter() - start:.2f} s, {result.nfev} / {calls[0]} calls, "
        f"{megabytes:.0f} MB, status {result.status}, f = {result.fun:.6g}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=int, default=(150, 600, 1500))
    print("The calls are of the objective / of the constraints.")
    for n in parser.parse_args().sizes:
        for build in (oscillator, tanks, gas_line):
            cells = []
            for solver in ("han_sqp", "SLSQP"):  # each in a fresh process, for its own peak
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    cells.append(pool.submit(measure, build, n, solver).result())
            print(f"{build.__name__}, n = {n}:", "; ".join(cells), flush=True)


if __name__ == "__main__":
    main()
