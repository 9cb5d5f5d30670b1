"""The paper's moments: φ = 1{structure = e, every entrant's ξ ≤ t_D and η ≤ t_S} 1{cell}.

Thresholds of +∞ give the Ciliberto-Tamer bounds on the probability of each structure.
"""

from typing import ClassVar

import numpy as np

from entrygame._arrays import Floats, Ints
from entrygame._errors import EntrygameError
from entrygame._game.enumeration import MAX_FIRMS, Equilibria
from entrygame._kernel import kernel
from entrygame._model.draws import Draws
from entrygame._model.economy import Economy
from entrygame._model.parameters import Parameters
from entrygame._moments.cells import market_cells
from entrygame._parallel.workers import Workers

_DEMAND_GRID = np.append(np.arange(-10, 10.1, 2.5), np.inf)
_COST_GRID = np.append(np.arange(-2, 2.1, 0.5), np.inf)
_FEWEST_MARKETS, MOST_MOMENTS = 10.0, 1000


class GridMoments:
    """``settings`` has a row (cell, structure, t_D, t_S) for each moment, sorted by cell.

    Only events that the pilot expects in enough markets get a row. Here bit j of a structure
    is the j-th firm by name.
    """

    full_weights: ClassVar[bool] = False

    @staticmethod
    def tune(economy: Economy, parameters: Parameters, draws: Draws, workers: Workers) -> Floats:
        panel, cells, bits = economy.panel, market_cells(economy), _firm_bits(economy)[1]

        def events(block: range) -> Floats:
            rows = panel.rows(block)
            shocks = draws[block].scaled(parameters)
            found = economy.equilibria(parameters, block, economy.indices(parameters, rows), shocks)
            described = _describe(*found[:2], shocks.firm, panel.local_starts(block), bits[rows])
            return np.column_stack([cells[block.start + found.games // draws.count], described])

        seen = np.concatenate(workers.map(events, draws.count))
        pairs, pair = np.unique(seen[:, :2], axis=0, return_inverse=True)
        bins = np.searchsorted(_DEMAND_GRID, seen[:, 2]), np.searchsorted(_COST_GRID, seen[:, 3])
        expected = np.zeros((len(pairs), len(_DEMAND_GRID), len(_COST_GRID)))
        np.add.at(expected, (pair.ravel(), *bins), 1 / draws.count)
        expected = expected.cumsum(axis=1).cumsum(axis=2)
        # An event also needs enough markets that set it apart from the next wider ones.
        apart = [np.diff(expected, axis=axis, append=np.inf) for axis in (1, 2)]
        support = np.minimum.reduce([expected, *apart])
        if economy.model.exogenous_entry:  # structures themselves fit by construction
            support[:, -1, -1] = 0.0
        least = max(_FEWEST_MARKETS, *np.sort(support.ravel())[::-1][MOST_MOMENTS:][:1])
        kept, demand, cost = np.nonzero(support > least)
        if len(kept) <= len(economy.layout.free):
            raise EntrygameError(
                f"Only {len(kept)} grid moments rest on {_FEWEST_MARKETS:.0f} markets or more, too "
                "few for the parameters. Use the pooled moments."
            )
        return np.column_stack([pairs[kept], _DEMAND_GRID[demand], _COST_GRID[cost]])

    def __init__(self, economy: Economy, settings: Floats) -> None:
        self.settings = settings
        self._panel = economy.panel
        firms, self._bits = _firm_bits(economy)
        cells = market_cells(economy)
        self._spans = np.searchsorted(settings[:, 0], np.column_stack([cells, cells + 1]))
        self.names = [
            f"cell {cell + 1:.0f}: "
            + ("+".join(f for j, f in enumerate(firms) if int(structure) >> j & 1) or "none")
            + (f", demand shocks <= {demand:g}" if demand < np.inf else "")
            + (f", cost shocks <= {cost:g}" if cost < np.inf else "")
            for cell, structure, demand, cost in settings
        ]

    def bounds(
        self, block: range, equilibria: Equilibria, shocks: Floats, residuals: Floats
    ) -> Floats:
        starts, bits = self._panel.local_starts(block), self._bits[self._panel.rows(block)]
        spans = self._spans[block.start : block.stop]
        seen = Equilibria.known(self._panel.structures[block.start : block.stop])
        out = np.zeros((len(block), 2, len(self.names)))
        for found, values, sign in ((equilibria, shocks, 1.0), (seen, residuals[..., None], -1.0)):
            described = _describe(found.offsets, found.structures, values, starts, bits)
            _count_events(found.offsets, described, spans, self.settings, sign, out)
        return out


def _firm_bits(economy: Economy) -> tuple[list[str], Ints]:
    """The firms by name, and each row's bit."""
    firms, places = np.unique(np.array(economy.panel.firm_labels, object), return_inverse=True)
    if len(firms) > MAX_FIRMS:
        raise EntrygameError(
            f"The grid moments follow structures by name, for at most {MAX_FIRMS} firms, and the "
            f"data name {len(firms):,}. Use the pooled moments."
        )
    return list(firms), 1 << places


@kernel
def _describe(offsets: Ints, structures: Ints, shocks: Floats, starts: Ints, bits: Ints) -> Floats:
    """For each equilibrium: its structure by name, and its entrants' largest ξ and η."""
    draws = shocks.shape[2]
    out = np.empty((len(structures), 3))
    for game in range(len(offsets) - 1):
        m, r = game // draws, game % draws
        for e in range(offsets[game], offsets[game + 1]):
            named, demand, cost = 0, -np.inf, -np.inf
            for row in range(starts[m], starts[m + 1]):
                if (structures[e] >> (row - starts[m])) & 1:
                    named |= bits[row]
                    demand, cost = max(demand, shocks[0, row, r]), max(cost, shocks[1, row, r])
            out[e, 0], out[e, 1], out[e, 2] = named, demand, cost
    return out


@kernel
def _count_events(
    offsets: Ints, described: Floats, spans: Ints, events: Floats, sign: float, out: Floats
) -> None:
    draws = (len(offsets) - 1) // len(spans)
    for game in range(len(offsets) - 1):
        m, unique = game // draws, offsets[game + 1] - offsets[game] == 1
        for e in range(offsets[game], offsets[game + 1]):
            for i in range(spans[m, 0], spans[m, 1]):
                same = described[e, 0] == events[i, 1]
                if same and described[e, 1] <= events[i, 2] and described[e, 2] <= events[i, 3]:
                    out[m, 0, i] += sign * unique / draws
                    out[m, 1, i] += sign / draws
