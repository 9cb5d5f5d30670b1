"""The model beside the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from entrygame._arrays import Floats
from entrygame._counterfactual.fit import entry_fit
from entrygame._display import as_html
from entrygame._model.draws import Draws
from entrygame._problem.engine import Engine

_GAMES = 4_000_000  # for each entrant's range of prices, which needs more draws than a mean


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Made by `Problem.fit`. Bounds are over selection rules and the confidence set.

    ``entry`` has each firm's entry rate over all markets, and that of ``none``. In ``predicted``,
    ``structure`` and ``entry`` are the chances that a simulated market or firm does as observed.
    ``price`` and ``share`` are the shares of observed entrants inside the model's central 95% at
    the estimate, which a true model makes 0.95. A `LinearModel` has neither. ``shocks`` has
    histograms for all ``potential`` entrants and the ``entrants``, as expected numbers of firms.
    """

    entry: pd.DataFrame
    predicted: pd.DataFrame
    shocks: pd.DataFrame

    def __repr__(self) -> str:
        return f"{self.entry.to_string()}\n\n{self.predicted.to_string()}"

    def _repr_html_(self) -> str:
        return as_html("Entry rates, and outcomes predicted", self.entry, self.predicted)


def build_fit(engine: Engine, vectors: Floats) -> Fit:
    economy, workers = engine.economy, engine.workers
    entry, predicted = entry_fit(economy, engine.draws, vectors, workers)
    count = int(np.clip(_GAMES // economy.panel.markets, 200, 500))
    draws = Draws(economy, engine.stream("fit"), count, room=0)
    coverage, shocks = engine.outcome_fit(draws, vectors[0])
    return Fit(entry, pd.concat([predicted, *coverage]), shocks)
