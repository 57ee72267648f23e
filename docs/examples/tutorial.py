import matplotlib.pyplot as plt
import numpy as np

from hanmethod import minimize


def f(x):
    return (x[0] - 2) ** 2 + 4 * (x[1] - 1) ** 2


path = [np.array([-1.0, -0.5])]
disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
result = minimize(f, path[0], constraints=disc, callback=path.append)

figure, (plane, history) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
grid = np.meshgrid(np.linspace(-1.5, 2.3, 200), np.linspace(-1.3, 1.9, 200))
plane.contour(*grid, f(grid), levels=[0.5, 2, 5, 10, 20], colors="0.7")
plane.add_patch(plt.Circle((0, 0), 1, alpha=0.2, label="feasible set"))
plane.plot(*np.transpose(path), "o-", color="C1", label="iterates")
plane.plot(*result.x, "k*", markersize=12, label="solution")
plane.set(xlabel="$x_0$", ylabel="$x_1$", aspect="equal", title="Contours of f")
plane.legend(loc="lower right")
history.plot(result.penalty_history, "o-", label=r"penalty function $\theta$")
history.plot(result.history["fun"], "s--", label="objective f")
history.plot(result.history["maxcv"], "^:", label="violation")
history.set(xlabel="iteration", title="At each iterate")
history.legend()
