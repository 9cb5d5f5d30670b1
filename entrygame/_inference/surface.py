"""A quadratic model of the mean moment bounds over the confidence set.

It stands in for the simulation wherever many minimisations are needed. What it proposes as a
member of the set is always confirmed by a real evaluation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize

from entrygame._arrays import Floats
from entrygame._inference.criterion import Evaluation, Space, violation, weigh

_TRUSTED = 2.5  # how far from the origin a minimum is sought; the set's edge is near 1


@dataclass(frozen=True, eq=False)
class Surface:
    """At the point ``origin + axes @ z`` the means are ``constant + linear z + z' quadratic z``.

    ``constant`` is (2, moments), and the others have one and two more axes, for z.
    """

    space: Space
    weights: Floats
    origin: Floats
    axes: Floats
    constant: Floats
    linear: Floats
    quadratic: Floats

    def point(self, z: Floats) -> Floats:
        return self.space.clip(self.origin + self.axes @ z)

    def locate(self, point: Floats) -> Floats:
        return np.asarray(np.linalg.solve(self.axes, point - self.origin), np.float64)

    def means(self, z: Floats) -> Floats:
        return self._means(z)[0]

    def value(self, z: Floats) -> float:
        return violation(self.weights, self.means(z))[0]

    def through(self, evaluation: Evaluation) -> "Surface":
        """Shifted to agree with a real evaluation."""
        z = self.locate(evaluation.point)
        fitted = self.constant + (self.linear + self.quadratic @ z) @ z
        return replace(self, constant=self.constant + evaluation.means - fitted)

    def minimum(
        self, start: Floats, scale: float, held: tuple[Floats, Floats] | None = None
    ) -> tuple[float, Floats]:
        """The least value and its z. ``scale`` is the rise in value at distance 1.

        ``held = (a, z0)`` confines the search to a'(z - z0) = 0.
        """
        constraints = list(self._box)
        if held is not None:
            normal, level = held[0] / np.linalg.norm(held[0]), held[1]
            constraints.append(
                {"type": "eq", "fun": lambda z: normal @ (z - level), "jac": lambda z: normal}
            )

        def objective(z: Floats) -> tuple[float, Floats]:
            value, gradient = self._slope(z)
            return value / (2 * scale), gradient / (2 * scale)

        z = _slsqp(objective, start, np.zeros_like(start), _TRUSTED, constraints)
        return self.value(z), z

    def support(
        self, direction: Floats, level: float, scale: float, start: Floats, reach: float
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
        return _slsqp(lambda z: (-unit @ z, -unit), start, start, reach, [*self._box, inside])

    def _means(self, z: Floats) -> tuple[Floats, Floats]:
        """The means, and the part of their Jacobian that the quadratic term makes."""
        bend = (self.quadratic.reshape(-1, len(z)) @ z).reshape(self.linear.shape)
        means = self.constant + (self.linear + bend) @ z
        crossed = means[0] > means[1]  # a fit can cross where the bounds are nearly equal
        return np.where(crossed, 0.5 * (means[0] + means[1]), means), bend

    def _slope(self, z: Floats) -> tuple[float, Floats]:
        means, bend = self._means(z)
        value, nearest = violation(self.weights, means)
        pull = 2 * weigh(self.weights, nearest)
        on_low = np.where(means[0] == means[1], 0.5 * pull, np.maximum(pull, 0.0))
        slopes = self.linear + 2 * bend
        return value, on_low @ slopes[0] + (pull - on_low) @ slopes[1]

    @cached_property
    def _box(self) -> list[dict[str, Any]]:
        """The limits of the space, as linear constraints on z."""
        rows = np.vstack([self.axes, -self.axes])
        room = np.concatenate([self.origin - self.space.lower, self.space.upper - self.origin])
        finite = np.isfinite(room)
        lengths = np.linalg.norm(rows[finite], axis=1)
        rows, room = rows[finite] / lengths[:, None], room[finite] / lengths
        limits = {"type": "ineq", "fun": lambda z: room + rows @ z, "jac": lambda z: rows}
        return [limits] if finite.any() else []


def _slsqp(objective: Any, start: Floats, centre: Floats, reach: float, constraints: Any) -> Floats:
    ball = {
        "type": "ineq",
        "fun": lambda z: (reach**2 - (z - centre) @ (z - centre)) / (2 * reach),
        "jac": lambda z: (centre - z) / reach,
    }
    limits: Any = [*constraints, ball]
    options: Any = {"ftol": 1e-5, "maxiter": 60}
    result = minimize(
        objective, start, jac=True, method="SLSQP", constraints=limits, options=options
    )
    return np.asarray(result.x)


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits surfaces around ``origin``, where ``level`` is the value of n Q at the set's edge."""

    space: Space
    origin: Evaluation
    axes: Floats
    level: float
    curved: bool = True

    def fit(self, evaluations: Sequence[Evaluation], weights: Floats) -> Surface:
        size = len(self.axes)
        means = np.array([evaluation.means for evaluation in evaluations])
        terms = np.tensordot(means, self._projector(evaluations, self.curved), (0, 1))
        quadratic = np.zeros((*terms.shape[:2], size, size))
        if self.curved:
            quadratic[:, :, *np.triu_indices(size)] = terms[..., size + 1 :] / 2
            quadratic = quadratic + quadratic.swapaxes(2, 3)
        constant, linear = terms[..., 0].copy(), terms[..., 1 : size + 1].copy()
        return Surface(
            self.space, weights, self.origin.point, self.axes, constant, linear, quadratic
        )

    def fit_subsamples(
        self, evaluations: Sequence[Evaluation], whole: Surface, shares: Floats
    ) -> list[Surface]:
        """A surface for each subsample, which holds the given share of the markets.

        Each has its own level and slopes, but the whole sample's curvature. Its own would be
        mostly simulation noise, with false minima far away.
        """
        projector = self._projector(evaluations, curved=False)
        surfaces = []
        for s, share in enumerate(shares):
            gaps = np.array([each.subsample_means[s] - each.means for each in evaluations])
            terms = np.tensordot(gaps, projector, (0, 1))
            constant, linear = whole.constant + terms[..., 0], whole.linear + terms[..., 1:]
            surfaces.append(
                replace(whole, weights=share * whole.weights, constant=constant, linear=linear)
            )
        return surfaces

    def _projector(self, evaluations: Sequence[Evaluation], curved: bool) -> Floats:
        """(terms, evaluations): the weighted least-squares fit, as a linear map."""
        points = np.array([evaluation.point for evaluation in evaluations])
        z = np.linalg.solve(self.axes, (points - self.origin.point).T).T
        terms = [np.ones((len(z), 1)), z]
        if curved:
            first, second = np.triu_indices(z.shape[1])
            terms.append(z[:, first] * z[:, second])
        # The model's error grows with the cube of the distance, so far points count for little.
        rise = np.array([evaluation.value for evaluation in evaluations]) - self.origin.value
        outside = np.sqrt(np.abs(rise) / (self.level - self.origin.value))
        trust = np.maximum(np.maximum(np.linalg.norm(z, axis=1), outside), 1.5) ** -3
        design = np.hstack(terms) * trust[:, None]
        ridge = np.where(np.arange(design.shape[1]) > z.shape[1], 1e-6, 1e-12)
        return np.asarray(np.linalg.solve(design.T @ design + np.diag(ridge), design.T * trust))
