import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500, wti
from scipy.optimize import minimize

from hanmethod import han_sqp

prices = pd.DataFrame(
    {
        "S&P 500": sp500.load()["Adj Close"],
        "NASDAQ": nasdaq.load()["Adj Close"],
        "oil": wti.load()["DCOILWTICO"],
        "cash": 1.0,
    }
).dropna()
monthly = prices.resample("MS").first().pct_change().dropna()
returns, held = monthly.to_numpy(), np.full(4, 0.25)


def drawdown(weights):
    """The deepest fall of the summed returns from an earlier peak."""
    gains = np.cumsum(returns @ weights)
    return np.max(np.maximum.accumulate(gains) - gains)


result = minimize(
    lambda w: 0.1 * drawdown(w) - 12 * np.mean(returns @ w),
    held,
    method=han_sqp,
    bounds=[(0, 1)] * 4,
    constraints=[
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "ineq", "fun": lambda w: 0.3 - abs(w - held).sum(), "name": "turnover"},
    ],
)
assert result.success

figure, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
for name, weights in (("held", held), ("rebalanced", result.x)):
    label = f"{name}: {weights.round(2)}, drawdown {drawdown(weights):.2f}"
    axes.plot(monthly.index, np.cumsum(returns @ weights), label=label)
axes.set(ylabel="summed monthly returns", title=", ".join(prices))
axes.legend()
