"""How the model's simulated markets compare with the observed ones."""

from functools import partial

import numpy as np
import pandas as pd

from entrygame._arrays import Floats, Ints
from entrygame._counterfactual.selection import count_shocks, in_turn, shock_table, shock_width
from entrygame._game.enumeration import MAX_FIRMS, count_firms
from entrygame._kernel import kernel
from entrygame._model.draws import Draws
from entrygame._model.economy import AnyEconomy
from entrygame._model.parameters import Parameters
from entrygame._model.pricing import PricingEconomy, PricingParameters
from entrygame._model.solved import solve
from entrygame._parallel.workers import Workers
from entrygame._progress import count

_TAIL, _FEWEST_DRAWS = 0.025, 39  # with fewer, no observation could fall wholly in a tail


def entry_fit(
    economy: AnyEconomy, draws: Draws, vectors: Floats, workers: Workers
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each firm's entry rate over all markets, and the shares of outcomes predicted."""
    panel, firms = economy.panel, pd.Index(economy.panel.firms)
    firm, width = firms.get_indexer(pd.Index(panel.firm_labels)), len(firms) + 3

    def task(parameters: Parameters, block: range) -> Floats:
        rows = panel.rows(block)
        found = economy.play(parameters, block, draws[block]).equilibria
        observed = panel.structures[block.start : block.stop]
        out = np.zeros((len(block), 2, width))
        _count_entry(*found[:2], observed, panel.local_starts(block), firm[rows], out)
        return out

    tasks = [partial(task, economy.unpack(vector)) for vector in vectors]
    sums = workers.sums(tasks, list(vectors), draws.count, 2 * width)
    each = np.array(list(count("Fit", sums, len(tasks)))).reshape(-1, 2, width) / draws.count
    units = np.array([panel.markets] * (width - 1) + [len(panel.frame)])
    table = pd.DataFrame({"lower": each[:, 0].min(axis=0), "upper": each[:, 1].max(axis=0)})
    table = table.div(units, axis=0)
    data = [*np.bincount(firm, panel.entered, len(firms)), (panel.structures == 0).sum()]
    entry = table[:-2].set_axis(pd.Index([*firms, "none"], name="firm"))
    entry.insert(0, "data", np.array(data) / panel.markets)
    names = pd.Index(["structure", "entry"], name="outcome")
    return entry, table[-2:].set_axis(names).assign(cases=units[-2:])


@kernel
def _count_entry(
    offsets: Ints, structures: Ints, observed: Ints, starts: Ints, firm: Ints, out: Floats
) -> None:
    """Least and greatest counts by market: each firm's entry, no entry, the observed structure,
    and firms that do as observed."""
    draws = (len(offsets) - 1) // len(observed)
    for game in range(len(offsets) - 1):
        m, always, ever, seen = game // draws, -1, 0, False
        firms, fewest, most = starts[m + 1] - starts[m], MAX_FIRMS, 0
        for e in range(offsets[game], offsets[game + 1]):
            always, ever = always & structures[e], ever | structures[e]
            right = firms - count_firms(structures[e] ^ observed[m])
            fewest, most, seen = min(fewest, right), max(most, right), seen or right == firms
        for j in range(firms):
            out[m, 0, firm[starts[m] + j]] += (always >> j) & 1
            out[m, 1, firm[starts[m] + j]] += (ever >> j) & 1
        out[m, 0, -3] += ever == 0
        out[m, 1, -3] += structures[offsets[game] : offsets[game + 1]].min() == 0
        out[m, 0, -2] += fewest == firms
        out[m, 1, -2] += seen
        out[m, 0, -1] += fewest
        out[m, 1, -1] += most


def outcome_fit(
    economy: PricingEconomy, draws: Draws, parameters: PricingParameters, workers: Workers
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The shares of observed prices and shares inside the model's central 95% for that entrant,
    and histograms of the shocks. Each game plays its equilibria in turn."""
    panel = economy.panel

    def task(block: range) -> Floats:
        rows, shocks = panel.rows(block), draws[block].scaled(parameters)
        games = solve(economy, parameters, block, economy.indices(parameters, rows), shocks)
        market = panel.market[rows] - block.start
        cells = in_turn(games.equilibria, len(block))[market], panel.slot[rows, None]
        inside = games.prices[cells] > 0
        sizes, columns = inside.sum(axis=1), []
        judged = panel.entered[rows] & (sizes >= _FEWEST_DRAWS)
        for simulated, observed in ((games.prices, panel.price), (games.shares, panel.share)):
            rank = (inside & (simulated[cells] < observed[rows, None])).sum(axis=1)
            # A rank stands for an interval of quantiles. This is the part of it in the middle.
            ends = np.clip([rank / (sizes + 1), (rank + 1) / (sizes + 1)], _TAIL, 1 - _TAIL)
            columns.append(np.bincount(market, judged * (ends[1] - ends[0]) * (sizes + 1)))
        columns.append(np.bincount(market, judged))
        return np.column_stack([*columns, count_shocks(parameters, shocks, market, inside)])

    sums = workers.sum(task, draws.count, 3 + shock_width(economy))
    covered = sums[:2] / sums[2] if sums[2] else np.full(2, np.nan)
    coverage = pd.DataFrame({"lower": covered, "upper": covered, "cases": int(sums[2])})
    names = pd.Index(["price", "share"], name="outcome")
    return coverage.set_axis(names), shock_table(economy, parameters, sums[3:] / draws.count)
