"""A small quadratic programme over a box.

SciPy's bounded least squares solves the same problem, but a confidence set needs about
100,000 solutions, and this takes microseconds where that takes milliseconds.
"""

import math

import numpy as np

from entrygame._arrays import Floats, Ints
from entrygame._elementary import dot
from entrygame._kernel import inlined, kernel


@inlined
def _move(hessian: Floats, x: Floats, gradient: Floats, i: int, to: float) -> float:
    """Set x[i] and update the gradient. Returns the change in the objective."""
    step = to - x[i]
    if step == 0.0:
        return 0.0
    change = step * (gradient[i] + 0.5 * step * hessian[i, i])
    x[i] = to
    row = hessian[i]
    for k in range(len(x)):
        gradient[k] += step * row[k]
    return float(change)


@kernel
def _newton_step(hessian: Floats, gradient: Floats, free: Ints) -> Floats:
    """Minus the free block's inverse times its gradient, by Cholesky."""
    size = len(free)
    factor, step = np.empty((size, size)), np.empty(size)
    for i in range(size):
        for j in range(i + 1):
            rest = hessian[free[i], free[j]] - dot(factor[i, :j], factor[j, :j])
            if j < i:
                factor[i, j] = rest / factor[j, j]
            else:
                factor[i, i] = math.sqrt(max(rest, 1e-15 * hessian[free[i], free[i]]))
        step[i] = (-gradient[free[i]] - dot(factor[i, :i], step[:i])) / factor[i, i]
    for i in range(size - 1, -1, -1):
        step[i] /= factor[i, i]
        for k in range(i):
            step[k] -= factor[i, k] * step[i]
    return step


@kernel
def solve_box_qp(hessian: Floats, linear: Floats, lower: Floats, upper: Floats) -> Floats:
    """The x in [lower, upper] that minimises x'Hx/2 + c'x, for a positive definite H.

    Coordinate sweeps find which bounds bind, and projected Newton steps settle the rest.
    """
    size = len(linear)
    x, gradient, free = np.zeros(size), linear.copy(), np.empty(size, np.int64)
    travelled = 0.0
    for i in range(size):
        travelled += abs(_move(hessian, x, gradient, i, min(max(0.0, lower[i]), upper[i])))
    for sweep in range(2000):
        gain, count = 0.0, 0
        for i in range(size):
            best = min(max(x[i] - gradient[i] / hessian[i, i], lower[i]), upper[i])
            gain -= _move(hessian, x, gradient, i, best)
            if lower[i] < best < upper[i]:
                free[count] = i
                count += 1
        travelled += gain
        if gain <= 1e-15 * travelled and (sweep > 3 or count == 0):
            break
        if sweep >= 3 and count:
            step, before, length = _newton_step(hessian, gradient, free[:count]), x.copy(), 1.0
            change = 0.0
            for _ in range(40):
                for k in range(count):
                    i = free[k]
                    to = min(max(before[i] + length * step[k], lower[i]), upper[i])
                    change += _move(hessian, x, gradient, i, to)
                if change <= 1e-17 * travelled:
                    break
                length *= 0.25
    return x
