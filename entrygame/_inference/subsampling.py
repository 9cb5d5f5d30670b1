"""Cutoffs by subsampling, after Chernozhukov, Hong and Tamer (2007).

T_s(θ) = b (Q_s(θ) - min Q_s) on subsamples of b = n/4 markets. A subsample is a re-weighting of
the same contributions, and is re-minimised on its own surface.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.stats import chi2

from entrygame._arrays import Floats, Ints
from entrygame._inference.criterion import violations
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


class Subsamples:
    """Each subsample's surface, with its least value and where that lies.

    A surface is the ``whole`` sample's plus the subsample's ``gaps``, and its weights shrink by
    the subsample's share of the markets.
    """

    def __init__(
        self,
        whole: Surface,
        gaps: Floats,
        shares: Floats,
        start: Floats,
        scale: float,
        workers: Workers,
    ) -> None:
        self._whole, self._gaps, self._shares, self.scale = whole, gaps, shares, FRACTION * scale
        self.surfaces = [
            replace(
                whole,
                weights=share * whole.weights,
                constant=whole.constant + gap[0],
                linear=whole.linear + gap[1:],
            )
            for share, gap in zip(shares, gaps.swapaxes(0, 1), strict=True)
        ]

        def minimum(surface: Surface) -> Floats:
            return np.append(*surface.minimum(start, self.scale))

        found = np.array(workers.spread([partial(minimum, surface) for surface in self.surfaces]))
        self.minima, self.minimisers = found[:, 0], found[:, 1:]

    def statistics(self, means: Floats) -> Floats:
        """T_s at one point, from each subsample's means there."""
        values = self._shares * violations(self._whole.weights, means)
        return np.asarray(np.maximum(values - self.minima, 0.0))

    def predicted(self, z: Floats) -> Floats:
        means = self._whole.polynomial(z) + np.tensordot(np.append(1.0, z), self._gaps, 1)
        crossed = means[:, :1] > means[:, 1:]
        return self.statistics(np.where(crossed, means.mean(axis=1, keepdims=True), means))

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
