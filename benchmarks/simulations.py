"""The runs of a simulator whose outputs have seven digits, beside SLSQP's at default options."""

import warnings

import numpy as np
from scipy.optimize import minimize

from hanmethod import Simulation, han_sqp

DRAWS, CLOSE = 10, 1e-3


def column(x):
    """A tube's diameter and wall: its cost, and its margins against yielding and buckling."""
    diameter, wall = x
    stress = 2500 / (np.pi * diameter * wall)
    buckling = np.pi**2 * 0.85e6 * (diameter**2 + wall**2) / (8 * 250**2)
    return 9.82 * diameter * wall + 2 * diameter, [1 - stress / 500, 1 - stress / buckling]


def beam(widths):
    return widths.sum(), [1 - np.array([61, 37, 19, 7, 1]) @ widths**-3.0]


def coolers(areas):
    """Eight coolers in series, each with colder and dearer water than the last."""
    temperature, water = 150.0, np.linspace(60, 10, 8)
    for area, coolant in zip(areas, water, strict=True):
        temperature -= (temperature - coolant) * area / (1 + area)
    return np.linspace(1, 3, 8) @ (areas + areas**2), [30 - temperature]


MODELS = {column: ([2, 0.2], [14, 0.8]), beam: ([2] * 5, [10] * 5), coolers: ([0] * 8, [2] * 8)}
VARIANTS = {  # the method, the digits and the options
    "han_sqp, exact": (han_sqp, 17, {}),
    "rounded": (han_sqp, 7, {}),
    "declared": (han_sqp, 7, {"precision": 1e-6}),
    "SLSQP, rounded": ("SLSQP", 7, {}),
}


def solve(model, x0, method, digits, options):
    """The true cost, which is inf unless x is a feasible success, and the runs."""

    def run(x):
        cost, margins = model(x)
        printed = [float(f"{value:.{digits}g}") for value in (cost, *margins)]
        return {"cost": printed[0], "margins": printed[1:]}

    simulation = Simulation(run)
    result = minimize(
        simulation["cost"],
        x0,
        method=method,
        bounds=np.transpose(MODELS[model]),
        constraints={"type": "ineq", "fun": simulation["margins"]},
        options=options,
    )
    cost, margins = model(result.x)
    return cost if result.success and min(margins) > -CLOSE else np.inf, simulation.runs


def main():
    warnings.simplefilter("ignore")
    print(f"Of {DRAWS}: right with success / median runs")
    for model, box in MODELS.items():
        starts = np.random.default_rng(0).uniform(*box, (DRAWS, len(box[0])))
        outcomes = [[solve(model, x0, *each) for x0 in starts] for each in VARIANTS.values()]
        costs, runs = np.moveaxis(outcomes, 2, 0)
        right = (costs <= (1 + CLOSE) * costs.min()).sum(axis=1)
        cells = zip(VARIANTS, right, np.median(runs, axis=1), strict=True)
        print(f"{model.__name__:8}", *(f"{name}: {k} / {median:.0f};" for name, k, median in cells))


if __name__ == "__main__":
    main()
