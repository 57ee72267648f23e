import multiprocessing
import multiprocessing.spawn  # now, or it would keep the get_start_method that a test patches
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import NonlinearConstraint, rosen

from benchmarks.models import hs71
from hanmethod import Status, han_sqp

from ..models import Spy, ineq


def assert_same_bits(workers):
    serial, spread = (han_sqp(**hs71().arguments(0), workers=w) for w in (None, workers))
    assert_array_equal(spread.x, serial.x)
    assert_array_equal(spread.history, serial.history)


@pytest.mark.parametrize("workers", [2, -1, map])
def test_workers_give_the_serial_bits_and_leave_no_process(workers):
    assert_same_bits(workers)
    assert not multiprocessing.active_children()


def test_one_task_holds_the_objective_and_the_constraints():
    def counting(task, points):
        values = list(pool.map(task, points))
        assert {len(value) for value, _ in values} == {3}
        sizes.append(len(points))
        return values

    sizes = []
    with ThreadPoolExecutor(2) as pool:
        assert_same_bits(counting)
    assert max(sizes) == 4


def fails_elsewhere(x, home):
    if os.getpid() != home:
        raise ZeroDivisionError("in a worker")
    return x @ x


def test_a_workers_exception_reaches_the_caller():
    with pytest.raises(ZeroDivisionError, match="in a worker"):
        han_sqp(fails_elsewhere, [1, 2], args=os.getpid(), workers=2)
    assert not multiprocessing.active_children()


def test_a_dask_cluster():
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        spread = client.get_executor().map
        assert_same_bits(spread)
        with pytest.raises(ZeroDivisionError, match="in a worker"):
            han_sqp(fails_elsewhere, [1, 2], args=os.getpid(), workers=spread)
    assert not multiprocessing.active_children()


def test_a_pools_map_needs_only_the_objective_to_pickle():
    disc = ineq(lambda x: 1 - x @ x)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        spread = han_sqp(rosen, [0, 0], constraints=disc, workers=pool.map)
    assert_array_equal(spread.x, han_sqp(rosen, [0, 0], constraints=disc).x)


def test_several_schemes_share_the_processes():
    counts = set()
    han_sqp(
        rosen,
        [0, 0],
        constraints=NonlinearConstraint(np.sum, 0, 1, "3-point"),
        callback=lambda x: counts.add(len(multiprocessing.active_children())),
        workers=2,
    )
    assert counts == {2}


def test_the_chosen_start_method_is_used(monkeypatch):
    asked, get_context = [], multiprocessing.get_context
    monkeypatch.setattr(multiprocessing, "get_start_method", lambda allow_none: "spawn")
    monkeypatch.setattr(multiprocessing, "get_context", lambda m: asked.append(m) or get_context(m))
    assert han_sqp(rosen, [0, 0], workers=2).success
    assert asked == ["spawn"]


def stops_in_a_difference(x):
    if x[0] != 1:
        raise StopIteration("mine")
    return x @ x


@pytest.mark.parametrize("workers", [map, 2])
def test_stop_iteration_is_not_taken_for_the_end_of_a_map(workers):
    with pytest.raises(StopIteration, match="mine"):
        han_sqp(stops_in_a_difference, [1, 2], workers=workers)


@pytest.mark.parametrize("workers", [None, map])
def test_maxtime_is_checked_between_differences(monkeypatch, workers):
    spy = Spy(np.sum)
    monkeypatch.setattr("hanmethod._problem.evaluation.budget.monotonic", lambda: len(spy.points))
    result = han_sqp(spy, np.ones(30), maxtime=4.5, workers=workers)
    assert (result.status, len(spy.points)) == (Status.TIME_LIMIT, 5)


@pytest.mark.skipif(sys.platform != "linux", reason="only there are processes forked")
def test_lambdas_work_beside_a_progress_bar():
    code = "import hanmethod; hanmethod.han_sqp(lambda x: x @ x, [3, 4], workers=2, progress=True)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_a_kept_lambda_is_called_at_home():
    disc = {"type": "ineq", "fun": lambda x: 2 - x @ x, "keep_feasible": True}
    with multiprocessing.Pool(1) as pool:
        result = han_sqp(np.sum, [0, 0], constraints=disc, workers=pool.map)
    assert result.fun == pytest.approx(-2)
