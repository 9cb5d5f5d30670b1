"""Cutoffs by subsampling, after Chernozhukov, Hong and Tamer (2007).

T_s(θ) = b (Q_s(θ) - min Q_s) on subsamples of b = n/4 markets. A subsample is a re-weighting of
the same contributions, and is re-minimised on its own surface.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.stats import chi2

from entrygame._arrays import Floats, Ints
from entrygame._inference.criterion import violation
from entrygame._inference.surface import Surface
from entrygame._parallel.workers import Workers

FRACTION = 0.25


def draw_subsamples(clusters: Ints, count: int, rng: np.random.Generator) -> Floats:
    """(count, markets), with a 1 for each market in a subsample.

    ``clusters`` numbers each market's cluster. Whole clusters are drawn, without replacement.
    """
    units = int(clusters.max()) + 1
    chosen = np.array([rng.permutation(units) < round(FRACTION * units) for _ in range(count)])
    return np.ascontiguousarray(chosen[:, clusters], np.float64)


def quantile(statistics: Floats, level: float) -> Floats:
    """Along the first axis. Rounded up, so that few subsamples err on the wide side."""
    return np.asarray(np.quantile(statistics, level, axis=0, method="higher"))


@dataclass(frozen=True, eq=False)
class Subsamples:
    """Each subsample's surface, with its least value and where that lies."""

    surfaces: Sequence[Surface]
    minima: Floats
    minimisers: Floats
    scale: float

    @classmethod
    def minimised(
        cls, surfaces: Sequence[Surface], start: Floats, scale: float, workers: Workers
    ) -> "Subsamples":
        def minimum(surface: Surface) -> Floats:
            return np.append(*surface.minimum(start, FRACTION * scale))

        found = np.array(workers.spread([partial(minimum, surface) for surface in surfaces]))
        return cls(surfaces, found[:, 0], found[:, 1:], FRACTION * scale)

    def statistics(self, means: Sequence[Floats] | Floats) -> Floats:
        """T_s at one point, from each subsample's means there."""
        values = [violation(s.weights, m)[0] for s, m in zip(self.surfaces, means, strict=True)]
        return np.asarray(np.maximum(np.array(values) - self.minima, 0.0))

    def predicted(self, z: Floats) -> Floats:
        return self.statistics([surface.means(z) for surface in self.surfaces])

    def profile_cutoff(self, direction: Floats, minimiser: Floats, level: float) -> float:
        """The cutoff for one function of the parameters, whose gradient in z is ``direction``.

        Subsamples vary around the full sample's minimiser, not around the truth. That shrinks
        their statistics by 1 - b/n, which is undone here.
        """
        floor = float(chi2.ppf(level, 1))
        if not direction.any():
            return floor
        unit = direction / np.linalg.norm(direction)
        starts = self.minimisers - np.outer((self.minimisers - minimiser) @ unit, unit)
        # The value at a valid start is a ceiling. Only ceilings that could decide the quantile
        # need the minimisation, which gives the same cutoff for a fraction of the work.
        pairs = zip(self.surfaces, starts, strict=True)
        rises = np.array([s.value(z) if s.allows(z) else np.inf for s, z in pairs]) - self.minima
        rough = np.ones(len(rises), np.bool_)
        while (deciding := np.flatnonzero(rough & (rises >= quantile(rises, level)))).size:
            for s in deciding.tolist():
                held = self.surfaces[s].minimum(starts[s], self.scale, (unit, minimiser))[0]
                rises[s], rough[s] = min(held - self.minima[s], rises[s]), False
        return max(float(quantile(rises, level)) / (1 - FRACTION), floor)
