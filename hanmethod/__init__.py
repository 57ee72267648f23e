"""Han's SQP method for constrained nonlinear optimisation: a drop-in for SciPy's SLSQP."""

from ._api.methods import han_1975, han_sqp, minimize
from ._fitting.curve_fit import curve_fit
from ._fitting.least_squares import least_squares
from ._method.status import Status
from ._simulation.simulation import PendingRuns, Simulation
from ._tools.check import DerivativeReport, check_derivatives
from ._tools.explain import Explanation, explain
from ._tools.multistart import multistart
from ._tools.plot import plot
from ._tools.replace import replace_slsqp
from ._tools.sensitivity.report import Sensitivity, sensitivity

__version__ = "0.4.0"

__all__ = [
    "DerivativeReport",
    "Explanation",
    "PendingRuns",
    "Sensitivity",
    "Simulation",
    "Status",
    "check_derivatives",
    "curve_fit",
    "explain",
    "han_1975",
    "han_sqp",
    "least_squares",
    "minimize",
    "multistart",
    "plot",
    "replace_slsqp",
    "sensitivity",
]
