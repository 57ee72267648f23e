import matplotlib.pyplot as plt
import numpy as np
from arch import arch_model
from arch.data import sp500

from hanmethod import minimize, replace_slsqp, sensitivity

returns = sp500.load()["Adj Close"].pct_change().dropna()
model = arch_model(returns, rescale=False)

theirs = model.fit(disp="off", show_warning=False)
with replace_slsqp():
    ours = model.fit(disp="off")

# SLSQP does well on returns in percent. That change of units shifts the likelihood by n log 100.
percent = arch_model(100 * returns, rescale=False).fit(disp="off")
assert abs(ours.loglikelihood - percent.loglikelihood - len(returns) * np.log(100)) < 0.01

# The classic standard errors, from the curvature of the likelihood in its raw units.
start = model.volatility.backcast(model.resids(model.starting_values()))
limits = model.volatility.variance_bounds(returns.to_numpy())


def misfit(p):
    errors, variances = returns.to_numpy() - p[0], np.empty(len(returns))
    model.volatility.compute_variance(p[1:], errors, variances, start, limits)
    return np.sum(np.log(2 * np.pi * variances) + errors**2 / variances) / 2


box = [(None, None), (1e-9, 1e-3), (0, 1), (0, 1)]
stderr = sensitivity(minimize(misfit, ours.params, bounds=box), misfit, bounds=box).stderr
classic = arch_model(100 * returns, rescale=False).fit(disp="off", cov_type="classic").std_err
classic /= [100, 100**2, 1, 1]
for name, mine, arch in zip(classic.index, stderr, classic, strict=True):
    print(f"{name:10} {mine:10.4g} {arch:10.4g}")
assert np.allclose(stderr, classic, rtol=0.02, atol=0)

figure, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
axes.plot(100 * abs(returns), color="0.85", linewidth=0.5, label="size of the return")
for name, fit in (("SLSQP", theirs), ("han_sqp", ours)):
    label = f"{name}: status {fit.convergence_flag}, log-likelihood {fit.loglikelihood:.1f}"
    axes.plot(100 * fit.conditional_volatility, linewidth=0.8, label=label)
axes.set(ylabel="daily volatility, %", ylim=(0, 7))
axes.legend()
