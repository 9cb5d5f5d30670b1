"""Cutoffs by subsampling, after Chernozhukov, Hong and Tamer (2007).

T_s(θ) = b (Q_s(θ) - min Q_s) on subsamples of b = n/4 markets. A subsample is a re-weighting of
the same contributions, and is re-minimised on its own surface.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2

from entrygame._arrays import Floats, Ints
from entrygame._inference.criterion import violation
from entrygame._inference.surface import Surface

FRACTION = 0.25


def draw_subsamples(clusters: Ints, count: int, rng: np.random.Generator) -> Floats:
    """(count, markets) weights of 1/b on each subsample's markets.

    ``clusters`` numbers each market's cluster. Whole clusters are drawn, without replacement.
    """
    units = int(clusters.max()) + 1
    chosen = np.array([rng.permutation(units) < round(FRACTION * units) for _ in range(count)])
    members = chosen[:, clusters]
    return np.ascontiguousarray(members / members.sum(axis=1, keepdims=True))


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
    def minimised(cls, surfaces: Sequence[Surface], start: Floats, scale: float) -> "Subsamples":
        found = [surface.minimum(start, FRACTION * scale) for surface in surfaces]
        minima, minimisers = zip(*found, strict=True)
        return cls(surfaces, np.array(minima), np.array(minimisers), FRACTION * scale)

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
        held = [
            surface.minimum(z - unit * (unit @ (z - minimiser)), self.scale, (unit, minimiser))[0]
            for surface, z in zip(self.surfaces, self.minimisers, strict=True)
        ]
        return max(float(quantile(np.array(held) - self.minima, level)) / (1 - FRACTION), floor)
