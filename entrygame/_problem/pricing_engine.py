"""What is particular to the game of entry and pricing."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from entrygame._arrays import Floats
from entrygame._counterfactual.fit import outcome_fit
from entrygame._errors import EntrygameError
from entrygame._exogenous.gmm import estimate_gmm
from entrygame._exogenous.linear import Linear
from entrygame._exogenous.result import PointEstimate
from entrygame._inference.criterion import Space
from entrygame._inference.outward import Quantity
from entrygame._model.draws import Draws
from entrygame._model.pricing import PricingEconomy
from entrygame._problem.engine import Engine
from entrygame._problem.mergers import Mergers
from entrygame._problem.starts import start_from, starting_pair
from entrygame._problem.statistics import statistic_quantities


class PricingEngine(Engine):
    economy: PricingEconomy

    def estimate_as_given(self) -> PointEstimate:
        return estimate_gmm(self.economy)

    def guess(self, given: Mapping[str, float], rng: np.random.Generator | None) -> Floats:
        return start_from(self.economy, self.coordinates, self._pair, given, rng)

    @cached_property
    def _pair(self) -> tuple[float, float]:
        coordinates = self.coordinates
        try:
            price, nesting = self.gmm.parameters[["price", "nesting"]]
        except EntrygameError:  # entry can identify what GMM's instruments cannot
            price, nesting = np.nan, 0.3
        return starting_pair(self.economy, coordinates, price, nesting)

    def require_identified(self) -> None:
        panel = self.economy.panel
        for columns in map(self.economy.columns, range(2)):
            equation = Linear.holding(columns, self.layout.fixed, panel.entered)
            equation.require_estimable(panel.table.source)

    def doubts(self, vector: Floats) -> list[str]:
        panel = self.economy.panel
        rows = np.flatnonzero(self.economy.markups(vector[0], vector[1]) >= panel.price)
        if not len(rows):
            return []
        return [
            f"At the estimate, {len(rows):,} of {panel.entered.sum():,} entrants have a markup "
            f"above their price, first in {panel.table.place(rows[0])}. They stay in the moments, "
            "as evidence against the model."
        ]

    def statistics(self, space: Space, centre: Floats) -> dict[str, Quantity]:
        return statistic_quantities(self, self.economy, space, centre)

    def outcome_fit(self, draws: Draws, vector: Floats) -> tuple[list[pd.DataFrame], pd.DataFrame]:
        covered, shocks = outcome_fit(
            self.economy, draws, self.economy.unpack(vector), self.workers
        )
        return [covered], shocks

    def counterfactuals(
        self, events: Sequence[Any], subsets: Mapping[str, Iterable[object]]
    ) -> Mergers:
        return Mergers(self, self.economy, events, subsets)
