"""A model applied to a panel: what firms would earn, and what observed outcomes imply."""

import copy
from functools import cached_property

import numpy as np
import pandas as pd

from entrygame._arrays import Floats, Ints
from entrygame._data import cells
from entrygame._data.markets import Panel
from entrygame._errors import EntrygameError, require_choice
from entrygame._game.competition import competition_named
from entrygame._game.enumeration import MAX_FIRMS, Equilibria
from entrygame._model.collinearity import refuse_collinear
from entrygame._model.equations import (
    Shocks,
    add_by_market,
    implied_shocks,
    linear_indices,
    values_and_hurdles,
)
from entrygame._model.parameters import Layout, Parameters
from entrygame._model.regressors import EQUATIONS, build_regressors, words_of
from entrygame._model.specification import Model


class Economy:
    def __init__(self, model: Model, panel: Panel) -> None:
        _refuse_crowds(panel)
        formulas = [*(getattr(model, name) for name in EQUATIONS), model.instruments or ""]
        panel = panel.answering_to([*words_of(" ".join(formulas)), model.group_shock or "market"])
        self.model = model
        self.panel = panel
        self.competition = competition_named(model.competition)
        self.regressors = [
            build_regressors(name, getattr(model, name), panel) for name in EQUATIONS
        ]
        self.layout = Layout(model, self.regressors)
        self.instruments = build_regressors("instruments", model.instruments or "1", panel)
        self.group_labels = [] if model.group_shock is None else _groups(panel, model.group_shock)
        # For each market, the unit that is independent of all others: its group, or itself.
        units = np.array(self.group_labels or panel.market_labels, object)[panel.starts[:-1]]
        self.clusters: Ints = pd.factorize(units)[0].astype(np.int64)
        self.independent_markets = int(self.clusters.max()) + 1
        self._design = np.ascontiguousarray(np.hstack([each.values for each in self.regressors]))
        self._log_size = np.log(panel.market_size)

    def on_rows(self, panel: Panel) -> "Economy":
        """For simulation alone: the same terms and markets, with other potential entrants."""
        _refuse_crowds(panel)
        other, frame = copy.copy(self), panel.frame.reset_index(drop=True)
        other.panel, other._log_size = panel, np.log(panel.market_size)
        other.regressors = [each.for_rows(frame) for each in self.regressors]
        other._design = np.ascontiguousarray(np.hstack([each.values for each in other.regressors]))
        if self.model.group_shock is not None:
            other.group_labels = _groups(panel, self.model.group_shock)
        return other

    @property
    def exogenous(self) -> dict[str, Floats]:
        """Every regressor and instrument that varies, once."""
        return {
            term: column
            for matrix in (*self.regressors, self.instruments)
            for term, column in zip(matrix.terms, matrix.values.T, strict=True)
            if np.ptp(column) > 0
        }

    def bytes_per_draw(self, block: range) -> int:
        rows = self.panel.rows(block)
        shared = self.model.market_shock + bool(self.group_labels)
        return 8 * (len(EQUATIONS) * int(rows.stop - rows.start) + shared * len(block))

    def require_endogenous_entry(self, action: str) -> None:
        if self.model.exogenous_entry:
            raise EntrygameError(f"A model with exogenous_entry has no entry game to {action}.")

    def refuse_collinear_regressors(self) -> None:
        """Only free coefficients count: fixing one of a collinear pair is a valid remedy."""
        for equation in self.regressors:
            free = [k for k, name in enumerate(equation.names) if name in self.layout.free]
            terms = [equation.terms[k] for k in free]
            where = f"{self.panel.table.source}, {equation.equation} formula"
            refuse_collinear(equation.values[:, free], terms, where)

    def indices(self, parameters: Parameters, rows: slice = slice(None)) -> Floats:
        """(3, rows): the observed parts Xβ, Wφ and Zγ."""
        return linear_indices(self._design[rows], parameters.coefficients)

    def payoffs(
        self, parameters: Parameters, block: range, indices: Floats, shocks: Shocks
    ) -> tuple[Floats, Floats]:
        """Each firm's value d - a c and log hurdle ln(a F / M), both (rows, draws)."""
        log_size = self._log_size[self.panel.rows(block)]
        value, log_hurdle = values_and_hurdles(indices, shocks.firm, log_size, parameters.price)
        for shared in (shocks.market, shocks.group):
            if shared is not None:
                add_by_market(shared, self.panel.local_starts(block), log_hurdle)
        return value, log_hurdle

    def equilibria(
        self, parameters: Parameters, block: range, indices: Floats, shocks: Shocks
    ) -> Equilibria:
        if self.model.exogenous_entry:
            observed = self.panel.structures[block.start : block.stop]
            return Equilibria.known(np.repeat(observed, shocks.firm.shape[2]))
        return self.competition.equilibria(
            *self.payoffs(parameters, block, indices, shocks),
            self.panel.local_starts(block),
            parameters.nesting,
        )

    @cached_property
    def log_odds(self) -> Floats:
        """ln s_j - ln(1 - S), the left side of the demand equation. NaN for firms that are out."""
        return np.log(self.panel.share) - np.log1p(-self.panel.inside_share)

    @cached_property
    def log_within_share(self) -> Floats:
        return np.log(self.panel.within_share)

    def markups(self, price: float, nesting: float) -> Floats:
        """p - c at the observed shares."""
        return self.competition.markups(self.panel.share, self.panel.within_share, nesting) / -price

    def elasticities(self, price: float, nesting: float) -> Floats:
        """Own-price elasticities at the observed prices and shares."""
        panel = self.panel
        response = (1 - nesting * panel.within_share) / (1 - nesting) - panel.share
        return price * panel.price * response

    def residuals(
        self, parameters: Parameters, indices: Floats, rows: slice = slice(None)
    ) -> Floats:
        """(2, rows): the entrants' ξ and η. Where the markup exceeds the price, η is -∞."""
        panel, price, nesting = self.panel, parameters.price, parameters.nesting
        markups = self.competition.markups(panel.share[rows], panel.within_share[rows], nesting)
        observed = self.log_odds[rows], self.log_within_share[rows], panel.price[rows]
        return implied_shocks(*observed, markups, indices, price, nesting)


def _refuse_crowds(panel: Panel) -> None:
    panel.table.refuse(
        panel.slot == MAX_FIRMS,
        "firm",
        f"this market has more than {MAX_FIRMS} potential entrants, which is the limit. "
        "Group small firms into one.",
    )


def _groups(panel: Panel, column: str) -> list[str]:
    require_choice("group_shock column", column, panel.frame.columns)
    groups = np.array(cells.labels(panel.table, column), object)
    differs = groups != groups[panel.starts[panel.market]]
    panel.table.refuse(differs, column, "the group differs within this market.")
    return list(groups)
