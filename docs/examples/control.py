import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from hanmethod import han_sqp, plot

k, dt = 1000, 0.01  # x holds k angles, k speeds and k torques
identity = sparse.eye_array(k)
change = identity - sparse.eye_array(k, k=-1)  # the pendulum starts at rest, hanging down


def defects(x):
    """Backward Euler steps of angle' = speed, speed' = torque - sin(angle)."""
    angle, speed, torque = x.reshape(3, k)
    return np.r_[change @ angle - dt * speed, change @ speed - dt * (torque - np.sin(angle))]


def jacobian(x):
    gravity = sparse.diags_array(dt * np.cos(x[:k]))
    return sparse.block_array([[change, -dt * identity, None], [gravity, change, -dt * identity]])


def hessian(x, v):
    return sparse.diags_array(np.r_[-dt * np.sin(x[:k]) * v[k:], np.zeros(2 * k)])


weights = np.repeat([0, 0, dt], k)
upper = np.repeat([np.inf, np.inf, 0.6], k)
lower = -upper
for place, value in ((k - 1, np.pi), (2 * k - 1, 0)):  # it must end upright and at rest
    lower[place] = upper[place] = value

result = minimize(
    lambda x: weights @ x**2,
    np.r_[np.linspace(0, np.pi, k), np.zeros(2 * k)],
    method=han_sqp,
    jac=lambda x: 2 * weights * x,
    hess=lambda x: sparse.diags_array(2 * weights),
    bounds=Bounds(lower, upper),
    constraints=NonlinearConstraint(defects, 0, 0, jacobian, hessian),
)
assert result.success

figure, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
axes.plot(dt * np.arange(1, k + 1), result.x.reshape(3, k).T, label=["angle", "speed", "torque"])
axes.set(xlabel="time")
axes.legend()
plot(result)
