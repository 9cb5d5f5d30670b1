"""Synthetic markets from known parameters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from entrygame._arrays import Floats, Ints
from entrygame._data.markets import Markets, Panel
from entrygame._data.reader import read_covariates, with_outcomes
from entrygame._errors import require_choice, require_integer
from entrygame._game.enumeration import MAX_FIRMS
from entrygame._model.draws import Draws
from entrygame._model.economy import Economy
from entrygame._model.parameters import ParameterValues
from entrygame._model.specification import Model
from entrygame._model.streams import Stream


def _reversed_bits(structures: Ints) -> Ints:
    slots = np.arange(MAX_FIRMS)
    return np.asarray((structures[:, None] >> slots & 1) @ (1 << slots[::-1]))


# Each rule ranks a market's equilibria, given a uniform number for each. The highest is played.
SELECTION_RULES: dict[str, Callable[[Ints, Floats], Ints | Floats]] = {
    "random": lambda structures, luck: luck,
    "first": lambda structures, luck: _reversed_bits(structures),
    "last": lambda structures, luck: structures,
}


def simulate(
    model: Model,
    covariates: pd.DataFrame,
    parameters: ParameterValues,
    seed: int = 0,
    *,
    selection: str = "random",
) -> Markets:
    """Draw shocks, and play entry and pricing once in every market.

    ``covariates`` has a row per market and potential entrant, with ``market``, ``firm``,
    ``market_size`` and the formulas' columns. Outcomes in it are replaced in the result.
    Among several equilibria, ``selection`` takes one at ``"random"``, or favours the firms
    that come ``"first"`` or ``"last"`` by name.
    """
    seed = require_integer("seed", seed, 0)
    require_choice("selection rule", selection, SELECTION_RULES)
    panel = read_covariates(covariates)
    economy = Economy(model, panel)
    economy.require_endogenous_entry("simulate")
    truth = economy.layout.unpack(economy.layout.vector(parameters))
    everything = range(panel.markets)
    shocks = Draws(economy, Stream(seed, "data"), 1).make(everything).scaled(truth)
    indices = economy.indices(truth)

    found = economy.equilibria(truth, everything, indices, shocks)
    names = [panel.market_labels[row] for row in panel.starts[found.games]]
    labels = list(zip(names, map(str, found.structures.tolist()), strict=True))
    luck = Stream(seed, "selection").uniforms(labels, 1)[:, 0]
    ranked = np.lexsort((SELECTION_RULES[selection](found.structures, luck), found.games))
    played = found.structures[ranked[found.offsets[1:] - 1]]

    cells = (panel.market, panel.slot)
    value = np.zeros((panel.markets, panel.slot.max() + 1))
    value[cells] = economy.payoffs(truth, everything, indices, shocks)[0][:, 0]
    markups, log_shares = economy.competition.outcomes(value, played, truth.nesting)
    frame = panel.frame.assign(
        entered=played[panel.market] >> panel.slot & 1,
        price=np.exp(indices[1] + shocks.firm[1, :, 0]) + markups[cells] / -truth.price,
        quantity=np.exp(log_shares[cells]) * panel.market_size,
    )
    table = replace(panel.table, frame=frame, source="The simulated data")
    return with_outcomes(Panel(table, panel.firms))
