import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal

from benchmarks.models import hs71
from hanmethod import han_sqp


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
        assert {len(value) for value in values} == {3}
        sizes.append(len(points))
        return values

    sizes = []
    with ThreadPoolExecutor(2) as pool:
        assert_same_bits(counting)
    assert set(sizes) == {4}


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
