"""One solver on one variant of one CUTEst problem, in a process that can be stopped."""

import json
import multiprocessing
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .s2mpj import load
from .solvers import SOLVERS

ORDERS = {"plain": 1, "units": 1, "moved": 1, "nojac": 0, "hess": 2}  # of the derivatives given
SECONDS = 30
_MOST_DIFFERENCED = 20  # variables


class Run(NamedTuple):
    solver: str
    variant: str
    name: str
    success: bool = False
    f: float = np.inf
    violation: float = np.inf
    criticality: float = np.inf
    nfev: int = 0  # distinct points; 0 if the solver raised, crashed or ran out of time
    njev: int = 0


def run_all(jobs, processes, log):
    """The runs for (solver, variant, name) jobs. Those already in the log are not repeated."""
    lines = log.read_text().splitlines() if log.exists() else []
    known = {tuple(row[:3]): Run(*row) for row in map(json.loads, lines)}
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])

    def isolated(job):
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(target=_report, args=(job, sender))
        child.start()
        sender.close()
        try:
            return receiver.recv()
        except EOFError:
            return Run(*job)
        finally:
            child.join()

    log.parent.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(processes) as pool, log.open("a") as file:
        for run in filter(None, pool.map(isolated, [job for job in jobs if job not in known])):
            known[run[:3]] = run
            print(json.dumps(run), file=file, flush=True)
    return [known[job] for job in jobs if job in known]


def _report(job, sender):
    warnings.simplefilter("ignore")
    solver, variant, name = job
    problem, counts = load(name)
    if variant == "nojac" and len(problem.x0) > _MOST_DIFFERENCED:
        return sender.send(None)
    posed, of_x = _pose(problem, variant, np.random.default_rng(list(name.encode())))
    signal.alarm(SECONDS)  # unhandled, it ends the process even inside compiled code
    try:
        x, success = SOLVERS[solver](posed, ORDERS[variant])
    except Exception:
        return sender.send(Run(*job))
    calls, x = [max(count, 1) for count in counts()], x / of_x
    return sender.send(Run(*job, bool(success), problem.f(x), *problem.judge(x), *calls))


def _pose(problem, variant, rng):
    """The problem as the solver sees it, and the units of its variables."""
    n, m = len(problem.x0), len(problem.low)
    if variant == "units":
        of_f, of_c, of_x = (10 ** rng.uniform(-d, d, k) for d, k in ((6, None), (3, m), (2, n)))
        return problem.in_units(of_f, of_c, of_x), of_x
    if variant == "moved":
        move = (1 + abs(problem.x0)) * rng.uniform(-1, 1, n)
        for share in (1, 0.3, 0.1, 0.01):  # as far as the model stays defined
            x0 = np.clip(problem.x0 + share * move, problem.lower, problem.upper)
            if np.isfinite(problem.judge(x0)).all():
                return replace(problem, x0=x0), 1
    return problem, 1
