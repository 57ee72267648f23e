"""A result's history as a picture."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._util.extras import import_extra
from .results import require_result

_TITLES = ("objective", r"penalty function $\theta_r$", "violation", "optimality", "penalty $r$")
_DECADES = 3  # a positive curve that spans more of them is drawn on a logarithmic scale


def plot(result: OptimizeResult, axes: Any = None) -> Any:
    """Draw the objective, theta_r, the violation, the optimality and r, by iteration.

    It needs matplotlib, from the ``plot`` extra.

    Parameters
    ----------
    result : scipy.optimize.OptimizeResult
        From `han_sqp`, `han_1975` or `least_squares`, or a callback's ``intermediate_result``.
    axes : array of five matplotlib axes, optional
        Where to draw, for instance over an earlier run. By default, a new figure.

    Returns
    -------
    numpy.ndarray
        The five axes, in the order above.

    Examples
    --------
    >>> from hanmethod import minimize, plot
    >>> axes = plot(minimize(lambda x: (x[0] - 1) ** 4, [3], bounds=[(2, 5)]))
    >>> axes[2].get_title()
    'violation'
    """
    require_result(result)
    pyplot = import_extra("matplotlib.pyplot", "plot", "plot")
    if axes is None:
        figure = pyplot.figure(figsize=(9, 5.5), layout="constrained")
        axes = list(figure.subplot_mosaic("aaabbb;ccddee").values())
    axes = np.ravel(axes)
    if len(axes) != len(_TITLES):
        raise ValueError(f"axes must hold {len(_TITLES)} matplotlib axes; got {len(axes)}.")
    history = result.history
    residuals = (history["maxcv"], history["optimality"], history["r"])
    curves = (history["fun"], result.penalty_history, *residuals)
    for index, (panel, title, values) in enumerate(zip(axes, _TITLES, curves, strict=True)):
        panel.plot(values, marker="." if len(values) < 60 else "")
        panel.set(title=title, xlabel="iteration")
        panel.xaxis.get_major_locator().set_params(integer=True)
        panel.grid(visible=True, alpha=0.3)
        values = np.concatenate([line.get_ydata() for line in panel.lines])  # earlier runs too
        panel.set(yscale="linear", autoscaley_on=True)
        panel.autoscale_view()
        positive = values[(values > 0) & (values < np.inf)]
        if len(positive) and positive.max() > 10**_DECADES * positive.min():
            if len(positive) == len(values):
                panel.set_yscale("log")
            elif index >= 2:  # these reach exactly zero, which a plain logarithm would hide
                least = 10 ** np.floor(np.log10(positive.min()))
                panel.set_yscale("symlog", linthresh=least)
                panel.yaxis.get_major_locator().set_params(numticks=8)
                panel.set_ylim(-least / 2, 3 * positive.max())
    return axes
