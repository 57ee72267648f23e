"""Batches, ask and tell, failed runs, and a declared precision."""

import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hanmethod import PendingRuns, Simulation, minimize

LOADS = np.array([61, 37, 19, 7, 1])
LEAST = np.sum(LOADS**0.25) ** (4 / 3)


def cantilever(x):
    return {"mass": x.sum(), "sag": LOADS @ x**-3.0}


def printed(x):
    return {name: float(f"{value:.7g}") for name, value in cantilever(x).items()}


def solve(model, kept=False, jac=None, **options):
    stiff = {"type": "ineq", "fun": lambda x: 1 - model["sag"](x), "keep_feasible": kept}
    given = {"bounds": [(1, 10)] * 5, "constraints": stiff, "options": options}
    return minimize(model["mass"], np.full(5, 5.5), jac=jac, **given)


@pytest.mark.parametrize("kept", [False, True])
@pytest.mark.parametrize("workers", [None, 2, "threads"])
def test_each_point_is_run_once_and_journalled(tmp_path, workers, kept):
    def run(x):
        with (tmp_path / "log").open("a") as log:
            log.write(x.tobytes().hex() + "\n")
        return cantilever(x)

    model = Simulation(run, journal=tmp_path / "runs")
    with ThreadPoolExecutor(2) as pool:
        result = solve(model, kept, workers=pool.map if workers == "threads" else workers)
    assert result.success and result.x.tobytes() == solve(Simulation(cantilever), kept).x.tobytes()
    made, stored = ((tmp_path / name).read_text().splitlines() for name in ("log", "runs"))
    assert len(made) == len(set(made)) == len(stored) == model.runs


def test_dask_makes_the_runs():
    distributed = pytest.importorskip("distributed")
    model = Simulation(cantilever)
    with distributed.Client(processes=False, dashboard_address=None) as client:
        result = solve(model, workers=lambda task, items: client.gather(client.map(task, items)))
    assert result.fun == pytest.approx(LEAST) and model.runs <= result.nfev


@pytest.mark.parametrize(("jac", "batch"), [(None, 5), ("3-point", 10)])
def test_ask_and_tell_gives_whole_gradients(jac, batch):
    model, sizes = Simulation(), []
    while True:
        try:
            result = solve(model, jac=jac)
            break
        except PendingRuns as pending:
            sizes.append(len(pending.points))
            for x in pending.points:
                model.tell(x, cantilever(x))
    direct = Simulation(cantilever)
    assert result.x.tobytes() == solve(direct, jac=jac).x.tobytes()
    assert (sizes[:2], sum(sizes), model.runs) == ([1, batch], direct.runs, 0)


def test_failed_runs_are_stepped_around():
    def run(x):
        if model.runs and zlib.crc32(x.tobytes()) % 12 == 0:
            raise RuntimeError("no mesh")
        return printed(x)

    model = Simulation(run, catch=RuntimeError)
    result = solve(model, precision=1e-6)
    assert result.success and result.fun == pytest.approx(LEAST, rel=1e-4)
    assert {text for _, text in model.failures} == {"RuntimeError: no mesh"}


def test_the_first_point_and_other_exceptions_are_raised():
    with pytest.raises(ZeroDivisionError):
        Simulation(lambda x: 1 / 0, catch=ZeroDivisionError)["f"]([1.0])
    model = Simulation(lambda x: cantilever(x) if x[1] == 5.5 else {}[0], catch=RuntimeError)
    with pytest.raises(KeyError):
        solve(model, workers=2)
    assert model.runs == 5  # the rest of that batch is kept


def test_a_failure_counts_the_values_that_were_not_finite():
    calls = []

    def rows(x):
        calls.append(x)
        return 5 - x if len(calls) < 4 else np.nan  # one NaN stands for all the rows

    result = minimize(lambda x: x @ x, [1, 2], constraints={"type": "ineq", "fun": rows})
    assert result.status == 8
    assert result.message.split(": ")[1].startswith("the model gave NaN or inf at ")


def test_a_declared_precision_saves_runs():
    exact, measured, declared = Simulation(cantilever), Simulation(printed), Simulation(printed)
    for result in solve(exact), solve(measured), solve(declared, precision=1e-6):
        assert result.success
        assert_allclose(result.fun, LEAST, rtol=1e-4)
    assert declared.runs < min(1.4 * exact.runs, measured.runs)


def test_progress_counts_evaluations(capsys):
    result = solve(Simulation(cantilever), progress=True)
    assert f"evaluations={result.nfev}" in capsys.readouterr().err
