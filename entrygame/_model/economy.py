"""A model applied to a panel: what firms would earn, and what observed outcomes imply."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from entrygame._arrays import Floats, Ints
from entrygame._data import cells
from entrygame._data.markets import Panel
from entrygame._errors import EntrygameError, require_choice
from entrygame._game.competition import competition_named
from entrygame._game.enumeration import MAX_FIRMS, Equilibria
from entrygame._kernel import kernel
from entrygame._model.collinearity import refuse_collinear
from entrygame._model.draws import Stream
from entrygame._model.parameters import Layout, Parameters
from entrygame._model.regressors import EQUATIONS, build_regressors
from entrygame._model.specification import Model


@dataclass(frozen=True, eq=False)
class Shocks:
    """A block's shocks. ``firm`` is (3, rows, draws), in the order of EQUATIONS.

    ``market`` and ``group`` are (rows, draws) and equal within a market, or None.
    """

    firm: Floats
    market: Floats | None
    group: Floats | None

    def scaled(self, parameters: Parameters) -> "Shocks":
        """From independent standard normals to the model's shocks."""
        market = None if self.market is None else parameters.market_deviation * self.market
        group = None if self.group is None else parameters.group_deviation * self.group
        return Shocks(_correlate(self.firm, parameters.loading), market, group)


class Draws:
    """Standard normal shocks, made and kept by whoever works on a block."""

    def __init__(self, economy: "Economy", stream: Stream, count: int) -> None:
        self.count = count
        self._economy = economy
        self._stream = stream
        self._kept: dict[range, Shocks] = {}

    def __getitem__(self, block: range) -> Shocks:
        if block not in self._kept:
            self._kept[block] = self.make(block)
        return self._kept[block]

    def make(self, block: range) -> Shocks:
        economy, panel = self._economy, self._economy.panel
        rows = panel.rows(block)
        markets = panel.market_labels[rows]
        firms = list(zip(markets, panel.firm_labels[rows], strict=True))

        def shared(kind: str, names: list[str]) -> Floats:
            labels = [(kind, "", name) for name in names]  # three parts, so never a firm's label
            return np.asarray(self._stream.normals(labels, self.count, 1)[0])

        return Shocks(
            self._stream.normals(firms, self.count, len(EQUATIONS)),
            shared("market", markets) if economy.model.market_shock else None,
            shared("group", economy.group_labels[rows]) if economy.group_labels else None,
        )


class Economy:
    def __init__(self, model: Model, panel: Panel) -> None:
        panel.table.refuse(
            panel.slot == MAX_FIRMS,
            "firm",
            f"this market has more than {MAX_FIRMS} potential entrants, which is the limit. "
            "Group small firms into one.",
        )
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
        self._log_size = np.log(panel.market_size)

    @property
    def exogenous(self) -> dict[str, Floats]:
        """Every regressor and instrument that varies, once."""
        return {
            term: column
            for matrix in (*self.regressors, self.instruments)
            for term, column in zip(matrix.terms, matrix.values.T, strict=True)
            if np.ptp(column) > 0
        }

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
        pairs = zip(self.regressors, parameters.coefficients, strict=True)
        return np.array([equation.values[rows] @ coefficients for equation, coefficients in pairs])

    def payoffs(
        self, parameters: Parameters, block: range, indices: Floats, shocks: Shocks
    ) -> tuple[Floats, Floats]:
        """Each firm's value d - a c and log hurdle ln(a F / M), both (rows, draws)."""
        value = indices[1][:, None] + shocks.firm[1]
        with np.errstate(over="ignore"):  # an infinite cost just keeps the firm out
            np.exp(value, out=value)
            value *= parameters.price
        value += shocks.firm[0]
        value += indices[0][:, None]
        level = indices[2] + math.log(-parameters.price) - self._log_size[self.panel.rows(block)]
        log_hurdle = level[:, None] + shocks.firm[2]
        for shared in (shocks.market, shocks.group):
            if shared is not None:
                log_hurdle += shared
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

    def residuals(self, parameters: Parameters, indices: Floats) -> Floats:
        """(2, rows): the entrants' ξ and η. Where the markup exceeds the price, η is -∞."""
        price, nesting = parameters.price, parameters.nesting
        utility = self.log_odds - price * self.panel.price - nesting * self.log_within_share
        cost = self.panel.price - self.markups(price, nesting)
        with np.errstate(divide="ignore"):
            log_cost = np.log(np.maximum(cost, 0.0))
        return np.array([utility - indices[0], log_cost - indices[1]])


def _groups(panel: Panel, column: str) -> list[str]:
    require_choice("group_shock column", column, panel.frame.columns)
    groups = np.array(cells.labels(panel.table, column), object)
    differs = groups != groups[panel.starts[panel.market]]
    panel.table.refuse(differs, column, "the group differs within this market.")
    return list(groups)


@kernel
def _correlate(normals: Floats, loading: Floats) -> Floats:
    shocks = np.empty_like(normals)
    for row in range(normals.shape[1]):
        for r in range(normals.shape[2]):
            first, second, third = normals[0, row, r], normals[1, row, r], normals[2, row, r]
            shocks[0, row, r] = loading[0, 0] * first
            shocks[1, row, r] = loading[1, 0] * first + loading[1, 1] * second
            shocks[2, row, r] = (
                loading[2, 0] * first + loading[2, 1] * second + loading[2, 2] * third
            )
    return shocks
