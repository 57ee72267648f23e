import matplotlib.pyplot as plt
import numpy as np

from hanmethod import curve_fit


def mixture(t, fast, slow, rate):
    return fast * np.exp(-rate * t) + slow * np.exp(-t)


t, sigma = np.linspace(0.3, 3, 15), 0.015
y = mixture(t, 0.6, 0.4, 4) + sigma * np.random.default_rng(1).normal(size=len(t))
whole = {"type": "eq", "fun": lambda p: p[0] + p[1] - 1}

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.errorbar(t, y, sigma, fmt="k.", label="data")
grid = np.linspace(0, 3, 100)
for label, constraints in (("free", ()), ("shares sum to 1", whole)):
    popt, pcov = curve_fit(mixture, t, y, [0.5, 0.5, 3], sigma, constraints=constraints)
    curve = mixture(grid, *popt)
    slopes = np.array([(mixture(grid, *(popt + h)) - curve) / 1e-6 for h in 1e-6 * np.eye(3)])
    band = 2 * np.sqrt(abs(np.sum(slopes * (pcov @ slopes), axis=0)))
    axes.plot(grid, curve, label=f"{label}: rate {popt[2]:.1f} ± {pcov[2, 2] ** 0.5:.1f}")
    axes.fill_between(grid, curve - band, curve + band, alpha=0.25)
axes.set(xlabel="time", ylabel="share left", title="Fits, with bands of two standard errors")
axes.legend()
