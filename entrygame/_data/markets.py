"""The checked panel: rows sorted by market and firm, with each market's rows together."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from entrygame._arrays import Bools, Floats, Ints
from entrygame._data.names import spelled
from entrygame._data.table import Table
from entrygame._display import as_html
from entrygame._errors import require_choice

OUTCOMES = ("entered", "price", "quantity", "share")


class Panel:
    """Potential entrants as arrays. Market m owns rows ``starts[m]:starts[m + 1]``.

    ``firms`` includes those that the table lists but marks as a potential entrant nowhere.
    """

    def __init__(self, table: Table, firms: tuple[str, ...]) -> None:
        self.table = table
        self.frame = table.frame
        self.firms = firms
        self.market_labels: list[str] = self.frame["market"].tolist()
        self.firm_labels: list[str] = self.frame["firm"].tolist()
        self.market: Ints = pd.factorize(self.frame["market"])[0].astype(np.int64)
        self.starts: Ints = np.searchsorted(self.market, np.arange(self.market[-1] + 2))
        self.slot: Ints = np.arange(len(self.frame)) - self.starts[self.market]
        self.markets = len(self.starts) - 1
        self._local_starts: dict[range, Ints] = {}
        self.most_firms = int(self.slot.max()) + 1
        self.market_size = self.column("market_size")

    def answering_to(self, names: Iterable[str]) -> "Panel":
        """With copies of the columns that these names spell in another style, such as x for X."""
        covariates = [column for column in self.frame.columns if column not in OUTCOMES]
        found = {name: spelled(name, covariates) for name in names if name not in self.frame}
        copies = {name: self.frame[alike[0]] for name, alike in found.items() if len(alike) == 1}
        if not copies:
            return self
        return Panel(replace(self.table, frame=self.frame.assign(**copies)), self.firms)

    def column(self, name: str) -> Floats:
        return self.frame[name].to_numpy(np.float64)

    def total(self, values: Floats) -> Floats:
        """Sums over each market's rows."""
        return np.add.reduceat(values, self.starts[:-1], axis=0)

    def count(self, marked: Bools) -> Ints:
        """How many of each market's rows are marked."""
        return np.add.reduceat(marked.astype(np.int64), self.starts[:-1])

    def rows(self, block: range) -> slice:
        return slice(self.starts[block.start], self.starts[block.stop])

    def local_starts(self, block: range) -> Ints:
        """``starts`` for a block's own rows."""
        if block not in self._local_starts:
            starts = self.starts[block.start : block.stop + 1]
            self._local_starts[block] = starts - int(starts[0])
        return self._local_starts[block]

    def rows_of(self, firm: str) -> Bools:
        return (self.frame["firm"] == firm).to_numpy()

    @cached_property
    def digest(self) -> str:
        """Of the checked table, so that row order and file format do not count as changes."""
        text = self.frame.to_csv(index=False, lineterminator="\n")
        return hashlib.sha256(text.encode()).hexdigest()

    @cached_property
    def entered(self) -> Bools:
        return np.equal(self.column("entered"), 1)

    @cached_property
    def structures(self) -> Ints:
        """Each market's observed structure as a bitmask over its rows."""
        return np.add.reduceat(self.entered.astype(np.int64) << self.slot, self.starts[:-1])

    @cached_property
    def price(self) -> Floats:
        return self.column("price")

    @cached_property
    def share(self) -> Floats:
        return self.column("quantity") / self.market_size

    @cached_property
    def inside_share(self) -> Floats:
        """The total share of each row's market."""
        return self.total(np.nan_to_num(self.share))[self.market]

    @cached_property
    def within_share(self) -> Floats:
        return self.share / self.inside_share


class Markets:
    """A checked table with one row per market and potential entrant.

    Made by `read_markets` or `simulate`. ``len(markets)`` is the number of markets.
    """

    def __init__(self, _panel: Panel) -> None:
        self._panel = _panel

    def __len__(self) -> int:
        return self._panel.markets

    def __repr__(self) -> str:
        panel = self._panel
        return (
            f"<Markets: {len(self):,} markets ({(panel.structures == 0).sum():,} unserved), "
            f"{len(panel.frame):,} potential entrants, {panel.entered.sum():,} entrants>"
        )

    def to_frame(self) -> pd.DataFrame:
        """A copy of the table, sorted by market and firm, with the standard column names."""
        return self._panel.frame.reset_index(drop=True).copy()

    def summary(self, by: str = "firm") -> pd.DataFrame:
        """The paper's Tables 1 to 3.

        By ``"firm"``: markets it could enter and did enter, and its mean price and quantity there.
        By ``"number"`` of firms: the shares of markets with that many potential and actual
        entrants. By ``"variable"``: each numeric column, over all rows and over the entrants.
        """
        require_choice("summary,", by, ("firm", "number", "variable"))
        panel, frame = self._panel, self._panel.frame
        if by == "number":
            sizes = {
                "potential": np.diff(panel.starts),
                "entered": panel.count(panel.entered),
            }
            counts = {
                name: np.bincount(size, minlength=panel.most_firms + 1)
                for name, size in sizes.items()
            }
            return pd.DataFrame(counts).rename_axis("firms") / len(self)
        if by == "variable":
            numbers = frame.select_dtypes("number").drop(columns="entered")
            samples = {"entrants": numbers[panel.entered]}
            samples["all"] = numbers.drop(columns=list(OUTCOMES), errors="ignore")
            figures: Any = ["mean", "std", "min", "max", "count"]
            tables = {name: rows.agg(figures).T for name, rows in samples.items()}
            table: pd.DataFrame = pd.concat(tables, names=["sample", "variable"])
            return table.astype({"count": np.int64})
        return frame.groupby("firm").agg(
            potential=("entered", "size"),
            entered=("entered", "sum"),
            entry_rate=("entered", "mean"),
            mean_price=("price", "mean"),
            mean_quantity=("quantity", "mean"),
        )

    def _repr_html_(self) -> str:
        return as_html(repr(self).removeprefix("<Markets: ").removesuffix(">"), self.summary())
