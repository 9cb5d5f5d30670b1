"""A quadratic model of the mean moment bounds over the confidence set.

It stands in for the simulation wherever many minimisations are needed. What it proposes as a
member of the set is always confirmed by a real evaluation.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize

from entrygame._arrays import Floats
from entrygame._elementary import add_multiple, dot
from entrygame._inference.criterion import Evaluation, Space, violation, weigh
from entrygame._kernel import kernel

_TRUSTED = 2.5  # how far from the origin a minimum is sought; the set's edge is near 1


@dataclass(frozen=True, eq=False)
class Surface:
    """At the point ``origin + axes @ z`` the means are a quadratic polynomial in z.

    ``constant`` is (2, moments). ``linear`` has such an array for each z_i, and ``curvature``
    one for each product z_i z_j with i ≤ j, or none for a plane.
    """

    space: Space
    weights: Floats
    origin: Floats
    axes: Floats
    constant: Floats
    linear: Floats
    curvature: Floats

    def point(self, z: Floats) -> Floats:
        return self.space.clip(self.origin + self.axes @ z)

    def locate(self, point: Floats) -> Floats:
        return np.asarray(np.linalg.solve(self.axes, point - self.origin), np.float64)

    def means(self, z: Floats) -> Floats:
        return _uncrossed(self.polynomial(z))

    def value(self, z: Floats) -> float:
        return violation(self.weights, self.means(z))[0]

    def through(self, evaluation: Evaluation) -> "Surface":
        """Shifted to agree with a real evaluation."""
        fitted = self.polynomial(self.locate(evaluation.point))
        return replace(self, constant=self.constant + evaluation.means - fitted)

    def allows(self, z: Floats) -> bool:
        """Whether `minimum` could end here."""
        rows, room = self._box
        return bool((room + rows @ z >= -1e-9).all() and z @ z <= _TRUSTED**2)

    def minimum(
        self, start: Floats, scale: float, held: tuple[Floats, Floats] | None = None
    ) -> tuple[float, Floats]:
        """The least value and its z. ``scale`` is the rise in value at distance 1.

        ``held = (a, z0)`` confines the search to a'(z - z0) = 0.
        """
        constraints = [self._limits(np.zeros_like(start), _TRUSTED)]
        if held is not None:
            normal, level = held[0] / np.linalg.norm(held[0]), held[1]
            constraints.append(
                {"type": "eq", "fun": lambda z: normal @ (z - level), "jac": lambda z: normal}
            )

        def objective(z: Floats) -> tuple[float, Floats]:
            value, gradient = self._slope(z)
            return value / (2 * scale), gradient / (2 * scale)

        z = _slsqp(objective, start, constraints)
        return self.value(z), z

    def support(
        self,
        direction: Floats,
        level: float,
        scale: float,
        start: Floats,
        reach: float,
        guess: Floats | None = None,
    ) -> Floats:
        """The z farthest in a direction with a value up to ``level``, within reach of ``start``."""
        unit = direction / max(float(np.linalg.norm(direction)), 1e-300)
        last: dict[bytes, tuple[float, Floats]] = {}

        def slope(z: Floats) -> tuple[float, Floats]:
            if z.tobytes() not in last:
                last.clear()
                last[z.tobytes()] = self._slope(z)
            return last[z.tobytes()]

        inside = {
            "type": "ineq",
            "fun": lambda z: (level - slope(z)[0]) / scale,
            "jac": lambda z: -slope(z)[1] / scale,
        }
        first = start if guess is None else guess
        return _slsqp(lambda z: (-unit @ z, -unit), first, [self._limits(start, reach), inside])

    def polynomial(self, z: Floats) -> Floats:
        """The means as fitted, before any that cross are joined."""
        return _polynomial(self.constant, self.linear, self.curvature, np.ascontiguousarray(z))

    def _slope(self, z: Floats) -> tuple[float, Floats]:
        means = self.means(z)
        value, nearest = violation(self.weights, means)
        pull = weigh(self.weights, nearest)
        return value, _gradient(means, pull, self.linear, self.curvature, np.ascontiguousarray(z))

    def _limits(self, centre: Floats, reach: float) -> dict[str, Any]:
        """The space's box and a ball, as one constraint, since each costs SciPy a call."""
        rows, room = self._box
        values, slopes = np.empty(len(room) + 1), np.vstack([rows, centre])

        def fun(z: Floats) -> Floats:
            values[:-1] = room + rows @ z
            values[-1] = (reach**2 - (z - centre) @ (z - centre)) / (2 * reach)
            return values

        def jac(z: Floats) -> Floats:
            slopes[-1] = (centre - z) / reach
            return slopes

        return {"type": "ineq", "fun": fun, "jac": jac}

    @cached_property
    def _box(self) -> tuple[Floats, Floats]:
        """The limits of the space, as room + rows @ z ≥ 0."""
        rows = np.vstack([self.axes, -self.axes])
        room = np.concatenate([self.origin - self.space.lower, self.space.upper - self.origin])
        finite = np.isfinite(room)
        lengths = np.linalg.norm(rows[finite], axis=1)
        return rows[finite] / lengths[:, None], room[finite] / lengths


def _slsqp(objective: Any, start: Floats, constraints: Any) -> Floats:
    options: Any = {"ftol": 1e-5, "maxiter": 60}
    result = minimize(
        objective, start, jac=True, method="SLSQP", constraints=constraints, options=options
    )
    return np.asarray(result.x)


@kernel
def _polynomial(constant: Floats, linear: Floats, curvature: Floats, z: Floats) -> Floats:
    means, pair = constant.copy(), 0
    for i in range(len(z)):
        add_multiple(linear[i].ravel(), z[i], means.ravel())
        for j in range(i, len(z)):
            if pair < len(curvature):
                add_multiple(curvature[pair].ravel(), z[i] * z[j], means.ravel())
            pair += 1
    return means


@kernel
def _uncrossed(means: Floats) -> Floats:
    """A fit can cross where the bounds are nearly equal."""
    for k in range(means.shape[1]):
        if means[0, k] > means[1, k]:
            means[0, k] = means[1, k] = 0.5 * (means[0, k] + means[1, k])
    return means


@kernel
def _gradient(means: Floats, pull: Floats, linear: Floats, curvature: Floats, z: Floats) -> Floats:
    """Of the value in z. Each moment pulls on the bound that holds it."""
    on = np.empty_like(means)
    for k in range(len(pull)):
        on[0, k] = pull[k] if means[0, k] == means[1, k] else 2 * max(pull[k], 0.0)
        on[1, k] = 2 * pull[k] - on[0, k]
    gradient, pair = np.zeros(len(z)), 0
    for i in range(len(z)):
        gradient[i] += dot(linear[i].ravel(), on.ravel())
        for j in range(i, len(z)):
            if pair < len(curvature):
                bend = dot(curvature[pair].ravel(), on.ravel())
                gradient[i] += bend * z[j]
                gradient[j] += bend * z[i]
            pair += 1
    return gradient
