import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import LinearConstraint, minimize

from hanmethod import han_sqp

rng, n = np.random.default_rng(0), 30  # made-up assets that share three risk factors
exposures = rng.normal(0.05, 0.08, (n, 3))
covariance = exposures @ exposures.T + np.diag(rng.uniform(0.01, 0.09, n))
means = np.linspace(0.02, 0.14, n)


def least_risk(wanted, x0, earlier=None):
    return minimize(
        lambda w: w @ covariance @ w,
        x0,
        jac=lambda w: 2 * covariance @ w,
        method=han_sqp,
        bounds=[(0, 1)] * n,
        constraints=LinearConstraint([np.ones(n), means], [1, wanted], [1, wanted]),
        options={"warm_start": earlier},
    )


returns = np.linspace(0.085, 0.13, 26)
cold = [least_risk(wanted, np.full(n, 1 / n)) for wanted in returns]
warm = cold[:1]
for wanted in returns[1:]:
    warm.append(least_risk(wanted, warm[-1].x, warm[-1]))
assert sum(result.nit for result in warm) < sum(result.nit for result in cold) / 2

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
left.plot([np.sqrt(result.fun) for result in warm], returns, ".-")
left.set(xlabel="risk", ylabel="return")
for label, results in (("cold", cold), ("warm", warm)):
    right.plot(returns, [result.nit for result in results], ".-", label=label)
right.set(xlabel="return", ylabel="iterations", ylim=0)
right.legend()
