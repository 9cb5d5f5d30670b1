"""Probing the criterion around its minimum, to fit surfaces for the sample and its subsamples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from entrygame._arrays import Floats
from entrygame._inference import search
from entrygame._inference.criterion import Criterion, Evaluation, Space
from entrygame._inference.fitter import Fitter
from entrygame._inference.lockstep import together
from entrygame._inference.outward import edge_along
from entrygame._inference.subsampling import Subsamples
from entrygame._inference.surface import Surface

_LONGEST_AXIS = 3.0  # in units of the frame
_PAIRS_FOR_DIP = 8


class Survey:
    """Around the lowest point that the criterion has seen, which becomes ``centre``.

    After a fit, ``surface`` has its least value ``lowest`` at ``minimiser``, and n Q rises by
    about ``scale`` at distance 1.
    """

    def __init__(
        self, criterion: Criterion, space: Space, membership: Floats, rng: np.random.Generator
    ) -> None:
        self.criterion, self.space, self.rng = criterion, space, rng
        self._membership = membership
        self._probes: list[Evaluation] = []
        self.centre = centre = self._probe([criterion.lowest.point])[0]
        steps = search.SHORTEST_STEP * space.frame
        slopes = search.jacobian(search.stencil(criterion.many, space, centre, steps))
        steps = search.difference_steps(slopes, criterion.weights, space, centre.value)
        slopes = search.jacobian(search.stencil(self._probe, space, centre, steps))
        self._units, self._curvature = search.principal_axes(slopes, criterion.weights, space)

    def fit_plane(self, cutoff: float) -> None:
        self._fit(self._units * self._lengths(cutoff), cutoff, curved=False)

    def fit_quadratic(self, cutoff: float) -> None:
        """Measure the set along its axes, then probe it all over."""
        size, level = len(self._units), self.centre.value + cutoff
        guesses = self._lengths(cutoff)
        searches = [
            edge_along(
                self.space, self.centre, sign * guess * unit, level, _LONGEST_AXIS / guess, 0.3
            )
            for sign in (1, -1)
            for guess, unit in zip(guesses, self._units.T, strict=True)
        ]
        found = together(self.criterion, searches, "Measuring the set", self._probe)
        reach = np.maximum([length for length, _ in found], 0.02).reshape(2, size) * guesses
        # In opposite pairs, and about twice as many as a quadratic has coefficients.
        points = []
        for _ in range(size * (size + 1) // 2 + 5):
            z = self.rng.normal(size=size)
            z *= self.rng.uniform(0.8, 1.5) / np.linalg.norm(z)
            for way in (z, -z):
                step = self._units @ (way * np.where(way > 0, reach[0], reach[1]))
                points.append(self.space.clip(self.centre.point + step))
        self._probe(points, "Mapping the set")
        self._fit(self._units * reach.max(axis=0), cutoff, curved=True)
        self.criterion(self.surface.point(self.minimiser))

    def refit(self) -> None:
        """Bring the whole sample's surface up to date with every evaluation so far."""
        self.surface = self._fitter.fit(self.criterion.history, self.criterion.weights)

    def dip(self, rise: float) -> float:
        """How far the centre lies below the smooth criterion, judged where that has risen by
        about ``rise``. A search ends in a lucky dip among the jumps that simulation makes."""
        ways = self.rng.normal(size=(_PAIRS_FOR_DIP, len(self.minimiser)))
        ways *= np.sqrt(rise / self.scale) / np.linalg.norm(ways, axis=1, keepdims=True)
        smooth = self.surface.through(self.centre)
        found = self.criterion.many([smooth.point(sign * z) for z in ways for sign in (1, -1)])
        gaps = [each.value - smooth.value(smooth.locate(each.point)) for each in found]
        valid = [gap for gap in gaps if np.isfinite(gap)]
        return max(float(np.median(valid)), 0.0) if valid else 0.0

    def plane_at(self, evaluation: Evaluation) -> Surface:
        """The tangent plane at a point, for where the quadratic fits badly."""
        steps = 2 * search.SHORTEST_STEP * self.space.frame
        slopes = search.jacobian(search.stencil(self.criterion.many, self.space, evaluation, steps))
        linear = np.moveaxis(slopes @ self.surface.axes, 2, 0).copy()
        return replace(self.surface, linear=linear, curvature=linear[:0])

    def edges_towards(self, places: Floats, cutoff: float) -> list[Evaluation]:
        """The set's real edge in the direction of each z."""
        steps = [self.surface.point(z) - self.centre.point for z in places]
        level = self.centre.value + cutoff
        searches = [edge_along(self.space, self.centre, step, level, 2.0, 0.08) for step in steps]
        return [edge for _, edge in together(self.criterion, searches, evaluator=self._probe)]

    def _probe(self, points: Sequence[Floats], step: str = "") -> list[Evaluation]:
        """Real evaluations with all the subsamples' means, kept for fitting."""
        evaluations = self.criterion.many(points, self._membership, step)
        self._probes += [each for each in evaluations if np.isfinite(each.value)]
        return evaluations

    def _lengths(self, cutoff: float) -> Floats:
        return np.asarray(np.minimum(np.sqrt(cutoff / self._curvature), _LONGEST_AXIS))

    def _fit(self, axes: Floats, cutoff: float, curved: bool) -> None:
        self.scale = cutoff
        self._fitter = Fitter(self.space, self.centre, axes, self.centre.value + cutoff, curved)
        self.surface = self._fitter.fit(self._probes, self.criterion.weights)
        self.lowest, self.minimiser = self.surface.minimum(np.zeros(len(axes)), cutoff)
        gaps, shares = self._fitter.fit_gaps(self._probes), self._membership.mean(axis=1)
        workers = self.criterion.workers
        self.subsamples = Subsamples(self.surface, gaps, shares, self.minimiser, cutoff, workers)
