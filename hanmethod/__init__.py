"""Han's SQP method for constrained nonlinear optimisation: a drop-in for SciPy's SLSQP."""

from ._api.methods import han_1975, han_sqp, minimize
from ._method.status import Status

__all__ = ["Status", "han_1975", "han_sqp", "minimize"]
