import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import LinearConstraint, minimize

from hanmethod import han_sqp

n, rng = 8, np.random.default_rng(0)
returns = 0.005 * rng.normal(size=(250, 1)) + rng.normal(size=(250, n)) * np.linspace(0.01, 0.02, n)
covariance = 250 * np.cov(returns.T)
eye, ones, zeros = np.eye(n), np.ones(n), np.zeros(n)


def at_most(k):
    """x holds the weights, and then a switch for each asset."""
    return minimize(
        lambda x: x[:n] @ covariance @ x[:n],
        np.r_[ones / n, ones],
        jac=lambda x: np.r_[2 * covariance @ x[:n], zeros],
        method=han_sqp,
        bounds=[(0.1, 1)] * n + [(0, 1)] * n,  # a holding is zero, or at least 10%
        constraints=[
            LinearConstraint(np.r_[ones, zeros], 1, 1),
            LinearConstraint(np.c_[eye, -eye], ub=0),  # no weight without its switch
            LinearConstraint(np.r_[zeros, ones], ub=k),
        ],
        options={"integrality": [2] * n + [1] * n},
    )


counts = range(1, 6)
results = [at_most(k) for k in counts]
figure, (risk, holdings) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
risk.plot(counts, [result.fun**0.5 for result in results], "o-")
risk.set(xlabel="most assets", ylabel="volatility", xticks=counts)
weights = np.array([result.x[:n] for result in results])
for asset in np.flatnonzero(weights.any(axis=0)):
    below = weights[:, :asset].sum(axis=1)
    holdings.bar(counts, weights[:, asset], bottom=below, label=f"asset {asset}")
holdings.set(xlabel="most assets", ylabel="weight")
holdings.legend(loc="center left", bbox_to_anchor=(1, 0.5))
