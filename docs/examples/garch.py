import matplotlib.pyplot as plt
import numpy as np
from arch import arch_model
from arch.data import sp500

from hanmethod import replace_slsqp

returns = sp500.load()["Adj Close"].pct_change().dropna()
model = arch_model(returns, rescale=False)

theirs = model.fit(disp="off", show_warning=False)
with replace_slsqp():
    ours = model.fit(disp="off")

# SLSQP does well on returns in percent. That change of units shifts the likelihood by n log 100.
percent = arch_model(100 * returns, rescale=False).fit(disp="off")
assert abs(ours.loglikelihood - percent.loglikelihood - len(returns) * np.log(100)) < 0.01

figure, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
axes.plot(100 * abs(returns), color="0.85", linewidth=0.5, label="size of the return")
for name, fit in (("SLSQP", theirs), ("han_sqp", ours)):
    label = f"{name}: status {fit.convergence_flag}, log-likelihood {fit.loglikelihood:.1f}"
    axes.plot(100 * fit.conditional_volatility, linewidth=0.8, label=label)
axes.set(ylabel="daily volatility, %", ylim=(0, 7))
axes.legend()
