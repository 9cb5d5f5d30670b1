"""A model applied to a panel: what firms would earn, and what observed outcomes imply."""

import copy
import math
import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from entrygame._arrays import Floats, Ints
from entrygame._data import cells
from entrygame._data.markets import Panel
from entrygame._elementary import add_multiple, exp, log
from entrygame._errors import EntrygameError, require_choice
from entrygame._game.competition import competition_named
from entrygame._game.enumeration import MAX_FIRMS, Equilibria
from entrygame._kernel import inlined, kernel
from entrygame._model.collinearity import refuse_collinear
from entrygame._model.draws import Stream
from entrygame._model.parameters import Layout, Parameters
from entrygame._model.regressors import EQUATIONS, build_regressors, words_of
from entrygame._model.specification import Model


@dataclass(frozen=True, eq=False)
class Shocks:
    """A block's shocks. ``firm`` is (3, rows, draws), in the order of EQUATIONS.

    ``market`` and ``group`` are (markets, draws), or None.
    """

    firm: Floats
    market: Floats | None
    group: Floats | None

    def column(self, draw: int) -> "Shocks":
        shared = (None if s is None else s[:, draw, None].copy() for s in (self.market, self.group))
        return Shocks(self.firm[:, :, draw, None].copy(), *shared)

    def scaled(self, parameters: Parameters) -> "Shocks":
        """From independent standard normals to the model's shocks."""
        market = None if self.market is None else parameters.market_deviation * self.market
        group = None if self.group is None else parameters.group_deviation * self.group
        return Shocks(_correlate(self.firm, parameters.loading), market, group)


class Draws:
    """Standard normal shocks, made by whoever works on a block.

    They are kept while they fit in ``room`` bytes. Beyond that each thread holds only its latest
    block, and makes the same numbers again when it returns.
    """

    def __init__(
        self, economy: "Economy", stream: Stream, count: int, room: float = math.inf
    ) -> None:
        self.count = count
        self._economy = economy
        self._stream = stream
        self._room = room
        self._kept: dict[range, Shocks] = {}
        self._latest = threading.local()

    def __getitem__(self, block: range) -> Shocks:
        if block in self._kept:
            return self._kept[block]
        if getattr(self._latest, "block", None) != block:
            self._latest.shocks, self._latest.block = self.make(block), block
        shocks: Shocks = self._latest.shocks
        if (size := self._economy.bytes_per_draw(block) * self.count) <= self._room:
            self._kept[block] = shocks
            self._room -= size
        return shocks

    def make(self, block: range) -> Shocks:
        economy, panel = self._economy, self._economy.panel
        rows = panel.rows(block)
        firms = list(zip(panel.market_labels[rows], panel.firm_labels[rows], strict=True))

        def shared(kind: str, names: list[str]) -> Floats:
            firsts = panel.starts[block.start : block.stop]
            labels = [(kind, "", names[row]) for row in firsts]  # three parts, unlike a firm's
            return np.asarray(self._stream.normals(labels, self.count, 1)[0])

        return Shocks(
            self._stream.normals(firms, self.count, len(EQUATIONS)),
            shared("market", panel.market_labels) if economy.model.market_shock else None,
            shared("group", economy.group_labels) if economy.group_labels else None,
        )


class Economy:
    def __init__(self, model: Model, panel: Panel) -> None:
        _refuse_crowds(panel)
        formulas = " ".join(
            [*(getattr(model, name) for name in EQUATIONS), model.instruments or ""]
        )
        self.model = model
        self.panel = panel = panel.answering_to(
            [*words_of(formulas), model.group_shock or "market"]
        )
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
        return _indices(self._design[rows], parameters.coefficients)

    def payoffs(
        self, parameters: Parameters, block: range, indices: Floats, shocks: Shocks
    ) -> tuple[Floats, Floats]:
        """Each firm's value d - a c and log hurdle ln(a F / M), both (rows, draws)."""
        log_size = self._log_size[self.panel.rows(block)]
        value, log_hurdle = _payoffs(indices, shocks.firm, log_size, parameters.price)
        for shared in (shocks.market, shocks.group):
            if shared is not None:
                _add_by_market(shared, self.panel.local_starts(block), log_hurdle)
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
        return _residuals(*observed, markups, indices, price, nesting)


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


@kernel
def _correlate(normals: Floats, loading: Floats) -> Floats:
    shocks = np.empty_like(normals)
    first, second, third = normals[0].ravel(), normals[1].ravel(), normals[2].ravel()
    demand, cost, fixed = shocks[0].ravel(), shocks[1].ravel(), shocks[2].ravel()
    a, b, c, d, e, f = (
        loading[0, 0], loading[1, 0], loading[1, 1], loading[2, 0], loading[2, 1], loading[2, 2]
    )  # fmt: skip
    for i in range(len(first)):
        x, y, z = first[i], second[i], third[i]
        demand[i], cost[i], fixed[i] = a * x, b * x + c * y, d * x + e * y + f * z
    return shocks


@kernel
def _indices(design: Floats, coefficients: tuple[Floats, ...]) -> Floats:
    """Not by BLAS, whose rounding depends on where in the matrix a row lies."""
    indices, column = np.zeros((len(coefficients), len(design))), 0
    for k in range(len(coefficients)):
        for coefficient in coefficients[k]:
            for row in range(len(design)):
                indices[k, row] += design[row, column] * coefficient
            column += 1
    return indices


@kernel
def _payoffs(
    indices: Floats, shocks: Floats, log_size: Floats, price: float
) -> tuple[Floats, Floats]:
    """An infinite cost just keeps the firm out."""
    value, log_hurdle = np.empty(shocks.shape[1:]), np.empty(shocks.shape[1:])
    for row in range(len(value)):
        _shift(shocks[1, row], indices[1, row], value[row])
    flat, tastes, log_price = value.ravel(), shocks[0].ravel(), math.log(-price)
    for i in range(len(flat)):
        flat[i] = exp(flat[i]) * price + tastes[i]
    for row in range(len(value)):
        _raise(value[row], indices[0, row])
        _shift(shocks[2, row], indices[2, row] + log_price - log_size[row], log_hurdle[row])
    return value, log_hurdle


@kernel
def _add_by_market(shared: Floats, starts: Ints, totals: Floats) -> None:
    for m in range(len(shared)):
        for row in range(starts[m], starts[m + 1]):
            add_multiple(shared[m], 1.0, totals[row])


@inlined
def _shift(values: Floats, by: float, out: Floats) -> None:
    for r in range(len(values)):
        out[r] = values[r] + by


@inlined
def _raise(values: Floats, by: float) -> None:
    for r in range(len(values)):
        values[r] += by


@kernel
def _residuals(
    log_odds: Floats,
    log_within_share: Floats,
    prices: Floats,
    markups: Floats,
    indices: Floats,
    price: float,
    nesting: float,
) -> Floats:
    out = np.empty((2, len(prices)))
    for row in range(len(prices)):
        utility = log_odds[row] - price * prices[row] - nesting * log_within_share[row]
        out[0, row] = utility - indices[0, row]
    for row in range(len(prices)):
        cost = prices[row] + markups[row] / price
        out[1, row] = log(0.0 if cost < 0.0 else cost) - indices[1, row]
    return out
