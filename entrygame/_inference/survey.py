"""Probing the criterion around its minimum, to fit surfaces for the sample and its subsamples."""

from dataclasses import replace

import numpy as np

from entrygame._arrays import Floats
from entrygame._inference import search
from entrygame._inference.criterion import Criterion, Evaluation, Space
from entrygame._inference.outward import edge_along
from entrygame._inference.subsampling import Subsamples
from entrygame._inference.surface import Fitter, Surface
from entrygame._progress import track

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
        self.centre = centre = self._probe(criterion.lowest.point)
        steps = search.SHORTEST_STEP * space.frame
        slopes = search.jacobian(search.stencil(criterion, space, centre, steps))
        steps = search.difference_steps(slopes, criterion.weights, space, centre.value)
        slopes = search.jacobian(search.stencil(self._probe, space, centre, steps))
        self._units, self._curvature = search.principal_axes(slopes, criterion.weights, space)

    def fit_plane(self, cutoff: float) -> None:
        self._fit(self._units * self._lengths(cutoff), cutoff, curved=False)

    def fit_quadratic(self, cutoff: float) -> None:
        """Measure the set along its axes, then probe it all over."""
        size, level = len(self._units), self.centre.value + cutoff
        guesses, reach = self._lengths(cutoff), np.empty((2, len(self._units)))
        for k in track("Measuring the set", range(size)):
            for side, sign in enumerate((1, -1)):
                step, longest = sign * guesses[k] * self._units[:, k], _LONGEST_AXIS / guesses[k]
                found = edge_along(self._probe, self.space, self.centre, step, level, longest, 0.3)
                reach[side, k] = max(found[0], 0.02) * guesses[k]
        # In opposite pairs, and about twice as many as a quadratic has coefficients.
        for _ in track("Mapping the set", range(size * (size + 1) // 2 + 5)):
            z = self.rng.normal(size=size)
            z *= self.rng.uniform(0.8, 1.5) / np.linalg.norm(z)
            for way in (z, -z):
                step = self._units @ (way * np.where(way > 0, reach[0], reach[1]))
                self._probe(self.space.clip(self.centre.point + step))
        self._fit(self._units * reach.max(axis=0), cutoff, curved=True)
        self.criterion(self.surface.point(self.minimiser))

    def refit(self) -> None:
        """Bring the whole sample's surface up to date with every evaluation so far."""
        self.surface = self._fitter.fit(self.criterion.history, self.criterion.weights)

    def dip(self, rise: float) -> float:
        """How far the centre lies below the smooth criterion, judged where that has risen by
        about ``rise``. A search ends in a lucky dip among the jumps that simulation makes."""
        through_centre, gaps = self.surface.through(self.centre), []
        for z in self.rng.normal(size=(_PAIRS_FOR_DIP, len(self.minimiser))):
            z *= np.sqrt(rise / self.scale) / np.linalg.norm(z)
            for point in (self.surface.point(z), self.surface.point(-z)):
                smooth = through_centre.value(self.surface.locate(point))
                gaps.append(self.criterion(point).value - smooth)
        valid = [gap for gap in gaps if np.isfinite(gap)]
        return max(float(np.median(valid)), 0.0) if valid else 0.0

    def plane_at(self, evaluation: Evaluation) -> Surface:
        """The tangent plane at a point, for where the quadratic fits badly."""
        steps = 2 * search.SHORTEST_STEP * self.space.frame
        slopes = search.jacobian(search.stencil(self.criterion, self.space, evaluation, steps))
        flat = np.zeros_like(self.surface.quadratic)
        return replace(self.surface, linear=slopes @ self.surface.axes, quadratic=flat)

    def edge_towards(self, z: Floats, cutoff: float) -> Evaluation:
        step, level = self.surface.point(z) - self.centre.point, self.centre.value + cutoff
        return edge_along(self._probe, self.space, self.centre, step, level, 2.0, 0.08)[1]

    def _probe(self, point: Floats) -> Evaluation:
        """A real evaluation with all the subsamples' means, kept for fitting."""
        evaluation = self.criterion(point, self._membership)
        if np.isfinite(evaluation.value):
            self._probes.append(evaluation)
        return evaluation

    def _lengths(self, cutoff: float) -> Floats:
        return np.asarray(np.minimum(np.sqrt(cutoff / self._curvature), _LONGEST_AXIS))

    def _fit(self, axes: Floats, cutoff: float, curved: bool) -> None:
        self.scale = cutoff
        self._fitter = Fitter(self.space, self.centre, axes, self.centre.value + cutoff, curved)
        self.surface = self._fitter.fit(self._probes, self.criterion.weights)
        self.lowest, self.minimiser = self.surface.minimum(np.zeros(len(axes)), cutoff)
        shares = (self._membership > 0).mean(axis=1)
        surfaces = self._fitter.fit_subsamples(self._probes, self.surface, shares)
        self.subsamples = Subsamples.minimised(surfaces, self.minimiser, cutoff)
