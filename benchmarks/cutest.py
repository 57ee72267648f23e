"""Solvers side by side on CUTEst, each returned point judged on its own merits."""

import argparse
import re
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from .runner import ORDERS, run_all
from .s2mpj import NAMES
from .solvers import SOLVERS

FEASIBLE, OPTIMAL = 1e-5, 1e-4
GROSS = 100  # a success is called false only if it misses those limits by this factor


def is_solved(run, lowest, factor=1):
    """Feasible, and either critical or as low as the lowest feasible value of any run."""
    limit, best = factor * OPTIMAL, lowest.get(run.name, -np.inf)
    low = np.isfinite(best) and run.f - best <= limit * max(1, abs(best))
    return run.violation <= factor * FEASIBLE and (low or run.criticality <= limit)


def print_table(variant, by_solver, lowest):
    peer = {run.name: run for run in by_solver.get("SLSQP", ()) if is_solved(run, lowest)}
    print(f"\n{variant:15} solved  false success  false failure  broke   nfev   njev")
    for solver, runs in by_solver.items():
        solved = [run for run in runs if is_solved(run, lowest)]
        claims = sum(run.success and not is_solved(run, lowest, GROSS) for run in runs)
        modest = sum(not run.success for run in solved)
        ratios = [np.divide(run[-2:], peer[run.name][-2:]) for run in solved if run.name in peer]
        means = np.exp(np.log(ratios).mean(axis=0)) if ratios else (np.nan, np.nan)
        print(
            f"{solver:14} {len(solved):3}/{len(runs):<3} {claims:14} {modest:14}"
            f" {sum(not run.nfev for run in runs):6} {means[0]:6.2f} {means[1]:6.2f}"
        )
    ours = by_solver.get("han_sqp", ())
    print("han_sqp leaves unsolved:", *(run.name for run in ours if not is_solved(run, lowest)))
    modest = (run.name for run in ours if is_solved(run, lowest) and not run.success)
    print("han_sqp solves without saying so:", *modest)


def draw_profiles(grouped, lowest, path):
    """The share of problems solved within a factor of the fewest calls (Dolan and Moré, 2002)."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3 * ((len(grouped) + 1) // 2)), layout="constrained")
    factors = np.geomspace(1, 64, 200)
    for index, (variant, by_solver) in enumerate(grouped.items()):
        axes = figure.add_subplot((len(grouped) + 1) // 2, min(len(grouped), 2), index + 1)
        calls = np.array(
            [
                [run.nfev if is_solved(run, lowest) else np.nan for run in runs]
                for runs in by_solver.values()
            ]
        )
        for solver, ratios in zip(by_solver, calls / np.fmin.reduce(calls), strict=True):
            axes.plot(factors, (ratios <= factors[:, None]).mean(axis=1), label=solver)
        axes.set_xscale("log", base=2)
        axes.set(title=variant, xlabel="evaluations over the fewest", ylabel="solved", ylim=(0, 1))
        axes.grid(alpha=0.3)
    figure.axes[0].legend(loc="lower right")
    figure.savefig(path, dpi=100)


def compare(solvers, variants, names, processes=2, log=None, profile=None):
    jobs = [(s, v, name) for v in variants for s in solvers for name in names]
    with tempfile.TemporaryDirectory() as scratch:
        runs = run_all(jobs, processes, log or Path(scratch, "runs.jsonl"))
    lowest, grouped = {}, defaultdict(lambda: defaultdict(list))
    for run in runs:
        grouped[run.variant][run.solver].append(run)
        if run.violation <= FEASIBLE:
            lowest[run.name] = min(run.f, lowest.get(run.name, np.inf))
    for variant, by_solver in grouped.items():
        print_table(variant, by_solver, lowest)
    if profile:
        draw_profiles(grouped, lowest, profile)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    peers = ["han_sqp", "SLSQP", "trust-constr", "IPOPT"]
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=peers)
    parser.add_argument("--variants", nargs="+", choices=ORDERS, default=list(ORDERS))
    parser.add_argument("--match", default=".*", help="a regular expression for problem names")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--log", type=Path, help="a file of runs to go on from, and to add to")
    parser.add_argument("--profile", type=Path, help="where to save the performance profiles")
    given = parser.parse_args()
    names = [name for name in NAMES if re.fullmatch(given.match, name)]
    compare(given.solvers, given.variants, names, given.processes, given.log, given.profile)


if __name__ == "__main__":
    main()
