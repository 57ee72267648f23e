"""The speed-up from `workers` on a model without derivatives that computes for 20 ms."""

import os
import time

import numpy as np

from hanmethod import han_sqp


def slow(x):
    done = time.thread_time() + 0.02
    while time.thread_time() < done:
        pass
    return np.cosh(x - np.linspace(0, 1, len(x))).sum()


def timed(workers):
    start = time.perf_counter()
    han_sqp(slow, np.zeros(24), workers=workers)
    return time.perf_counter() - start


def main():
    from distributed import Client

    serial, cores = timed(None), os.cpu_count()
    print(f"serial: {serial:.2f} s")
    print(f"{cores} processes: {serial / timed(cores):.2f} times as fast")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with Client(n_workers=cores, **settings) as client:
        spread = client.get_executor().map
        timed(spread)  # the workers' first imports are no part of a solve
        print(f"{cores} Dask workers: {serial / timed(spread):.2f} times as fast")


if __name__ == "__main__":
    main()
