"""The pooled moments: φ = Σ over entrants of h(j) ψ(j), and the number of entrants."""

from typing import ClassVar

import numpy as np

from entrygame._arrays import Floats, Ints
from entrygame._game.enumeration import Equilibria
from entrygame._kernel import kernel
from entrygame._model.economy import Draws, Economy
from entrygame._model.parameters import Parameters
from entrygame._moments.instruments import build_instruments
from entrygame._parallel import Workers

# The ψ, in the order that `_add_structure` fills them. The first three get every instrument.
_FEATURES = (
    "entry",
    "demand shock",
    "cost shock",
    "demand shock^2",
    "demand shock x cost shock",
    "cost shock^2",
    "demand shock x rivals' demand shocks",
    "rivals entering",
)
_LINEAR = 3
_CLIP = 4.0  # in units of the shock; this also gives η = -∞ a finite effect
_RARE = 30  # numbers of entrants are pooled from where fewer markets than this could reach them


class PooledMoments:
    """``settings`` are the units of ξ and η."""

    full_weights: ClassVar[bool] = True

    @staticmethod
    def tune(economy: Economy, parameters: Parameters, draws: Draws, workers: Workers) -> Floats:
        return np.asarray(np.maximum(np.linalg.norm(parameters.loading[:2], axis=1), 0.02))

    def __init__(self, economy: Economy, settings: Floats) -> None:
        self.settings = settings
        self._panel = economy.panel
        instruments = build_instruments(economy)
        self._instruments = instruments.values
        self._widths = np.full(len(_FEATURES), instruments.basic)
        self._widths[:_LINEAR] = len(instruments.names)
        potential = np.sort(np.diff(self._panel.starts))
        self._largest = int(potential[-min(_RARE, len(potential))])
        if economy.model.exogenous_entry:  # these would be zero whatever the parameters
            self._widths[[_FEATURES.index("entry"), _FEATURES.index("rivals entering")]] = 0
            self._largest = 0
        self.names = [
            feature if instrument == "1" else f"{feature} | {instrument}"
            for feature, width in zip(_FEATURES, self._widths, strict=True)
            for instrument in instruments.names[:width]
        ] + [f"markets with {count} entrants" for count in range(self._largest)]

    def bounds(self, block: range, equilibria: Equilibria, shocks: Floats) -> Floats:
        return _bounds(
            equilibria.offsets,
            equilibria.structures,
            shocks,
            self.settings,
            self._panel.local_starts(block),
            self._instruments[self._panel.rows(block)],
            self._widths,
            self._largest,
        )


@kernel
def _add_structure(
    structure: int, demand: Floats, cost: Floats, sums: Floats, sizes: Floats
) -> None:
    """Add each entrant's ψ to its row of ``sums``, and count the structure's size."""
    entrants, total = 0, 0.0
    for j in range(len(sums)):
        inside = (structure >> j) & 1
        entrants += inside
        total += inside * demand[j]
    for j in range(len(sums)):
        inside = (structure >> j) & 1
        xi, eta = inside * demand[j], inside * cost[j]
        sums[j, 0] += inside
        sums[j, 1] += xi
        sums[j, 2] += eta
        sums[j, 3] += xi * xi
        sums[j, 4] += xi * eta
        sums[j, 5] += eta * eta
        sums[j, 6] += xi * (total - xi)
        sums[j, 7] += inside * (entrants - 1)
    if entrants < len(sizes):
        sizes[entrants] += 1.0


@kernel
def _weigh(sums: Floats, sizes: Floats, instruments: Floats, widths: Ints, phi: Floats) -> None:
    """Turn sums of ψ into φ, and clear them for the next use."""
    phi.fill(0.0)
    at = 0
    for feature in range(len(widths)):
        for j in range(len(sums)):
            for h in range(widths[feature]):
                phi[at + h] += sums[j, feature] * instruments[j, h]
            sums[j, feature] = 0.0
        at += widths[feature]
    for n in range(len(sizes)):
        phi[at + n] = sizes[n]
        sizes[n] = 0.0


@kernel
def _bounds(
    offsets: Ints,
    structures: Ints,
    shocks: Floats,
    scales: Floats,
    starts: Ints,
    instruments: Floats,
    widths: Ints,
    largest: int,
) -> Floats:
    draws, moments = shocks.shape[2], widths.sum() + largest
    out = np.zeros((len(starts) - 1, 2, moments))
    phi, least, most = np.empty(moments), np.empty(moments), np.empty(moments)
    sizes, one_size = np.zeros(largest), np.zeros(largest)
    per_demand, per_cost = 1.0 / scales[0], 1.0 / scales[1]
    for m in range(len(starts) - 1):
        first, firms = starts[m], starts[m + 1] - starts[m]
        own = instruments[first : first + firms]
        sums, one = np.zeros((firms, len(widths))), np.zeros((firms, len(widths)))
        demand, cost = np.empty(firms), np.empty(firms)
        for r in range(draws):
            for j in range(firms):
                demand[j] = min(max(shocks[0, first + j, r] * per_demand, -_CLIP), _CLIP)
                cost[j] = min(max(shocks[1, first + j, r] * per_cost, -_CLIP), _CLIP)
            begin, end = offsets[m * draws + r], offsets[m * draws + r + 1]
            if end - begin == 1:  # instruments wait until all such draws are summed
                _add_structure(structures[begin], demand, cost, sums, sizes)
                continue
            least.fill(np.inf)
            most.fill(-np.inf)
            for e in range(begin, end):
                _add_structure(structures[e], demand, cost, one, one_size)
                _weigh(one, one_size, own, widths, phi)
                for i in range(moments):
                    least[i], most[i] = min(least[i], phi[i]), max(most[i], phi[i])
            for i in range(moments):
                out[m, 0, i] += least[i]
                out[m, 1, i] += most[i]
        _weigh(sums, sizes, own, widths, phi)
        for i in range(moments):
            out[m, 0, i] = (out[m, 0, i] + phi[i]) / draws
            out[m, 1, i] = (out[m, 1, i] + phi[i]) / draws
    return out
