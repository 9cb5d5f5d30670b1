"""What the columns mean, and the checks that a panel must pass."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from entrygame._arrays import Floats
from entrygame._data import cells
from entrygame._data.columns import read_table, require_columns
from entrygame._data.files import Options, Source
from entrygame._data.markets import OUTCOMES, Markets, Panel
from entrygame._data.names import plain_name
from entrygame._data.table import Table, all_problems
from entrygame._errors import EntrygameError, announce

_LEADING = ("market", "firm", "entered", "price", "quantity", "market_size")
_PYBLP = {"market": "market_ids", "firm": "firm_ids", "price": "prices", "share": "shares"}
_STANDARD = {
    name: [_PYBLP[name]] if name in _PYBLP else [] for name in (*_LEADING, "share", "potential")
}

ONLY_ACTIVE = (
    "every firm entered, so this looks like a table of active firms only. Estimating entry needs "
    "a row for each potential entrant that stayed out, since those identify fixed costs. "
    "entrygame.complete_panel adds them by a rule of your choice."
)


def read_markets(
    source: Source,
    columns: Mapping[str, str] | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Markets:
    """Read and check a table with one row per market and potential entrant.

    ``source`` is a DataFrame or the path of a text, Excel, Stata or Parquet file, which may be
    compressed. ``columns`` maps standard names to yours, as in ``{"firm": "carrier"}``. The other
    arguments are needed only if a message asks for them. docs/data.md lists the columns.
    """
    markets = checked_markets(source, columns, Options(encoding, decimal, sheet))
    if markets._panel.entered.all():
        announce([f"In {markets._panel.table.source} {ONLY_ACTIVE}"])
    return markets


def checked_markets(
    source: Source, columns: Mapping[str, str] | None = None, options: Options | None = None
) -> Markets:
    table = read_table(source, _STANDARD, _LEADING[:2], columns or {}, options or Options())
    by_firm = [c for c in table.frame.columns if plain_name(c).startswith(("price", "entered"))]
    if "firm" not in table.frame and len(by_firm) > 1 and "price" not in table.frame:
        raise EntrygameError(
            f"{table.source} has no column 'firm', and columns such as {by_firm[0]!r}. If it has "
            "a row per market and a column per firm, convert it with entrygame.from_wide."
        )
    sales = "share" if "share" in table.frame else "quantity"
    require_columns(table, "market", "firm", "market_size", "price", sales)
    with all_problems():
        if "potential" in table.frame:
            _refuse_active_outsiders(table)
        return with_outcomes(_potential_entrants(table))


def read_covariates(source: Source) -> Panel:
    """The potential entrants of a table, without any outcomes it may hold."""
    table = read_table(source, _STANDARD, _LEADING[:2], {}, Options())
    require_columns(table, "market", "firm", "market_size")
    frame = table.frame.drop(columns=list(OUTCOMES), errors="ignore")
    with all_problems():
        return _potential_entrants(replace(table, frame=frame))


def read_unserved(source: Source, served: pd.DataFrame, needed: list[str]) -> pd.DataFrame:
    """Further markets, with those of the ``served`` ones' columns that the table has."""
    table = read_table(source, {"market": [], "market_size": []}, ["market"], {}, Options())
    require_columns(table, "market", "market_size", *needed)
    names, size = cells.labels(table, "market"), cells.numeric(table, "market_size")
    frame = table.frame.assign(market=names, market_size=size)
    known = frame["market"].isin(served["market"]) | frame.duplicated("market")
    table.refuse(known.to_numpy(), "market", "this market is listed already.")
    return frame[[name for name in served.columns if name in frame]]


def with_outcomes(panel: Panel) -> Markets:
    """Check entry, prices and quantities, and put them in standard form."""
    table = panel.table
    price = cells.numeric(table, "price")
    sales, quantity = _quantities(panel)
    entered = np.nan_to_num(quantity) != 0
    if "entered" in table.frame:  # a faulty flag is reported, and must not fault the row's sales
        unknown = np.isnan(cells.flag_values(table, "entered"))
        entered = np.where(unknown, entered, cells.flags(table, "entered"))
    for column, values in ((sales, quantity), ("price", price)):
        table.refuse(
            entered & ~(np.isfinite(values) & (values > 0)),
            column,
            "the firm entered, so this must be a positive number.",
        )
        table.refuse(
            ~entered & (np.nan_to_num(values) != 0),
            column,
            "the firm did not enter, so this must be empty or 0.",
        )
    with np.errstate(all="ignore"):
        inside = panel.total(np.where(entered, quantity, 0.0))[panel.market] / panel.market_size
    first_entrant = (
        entered & ~pd.Series(np.where(entered, panel.market, -1)).duplicated().to_numpy()
    )
    table.refuse(
        first_entrant & (inside >= 1 - 1e-14),  # 0.7 + 0.2 + 0.1 rounds to just under 1
        sales,
        lambda row: (
            f"this market's shares sum to {inside[row]:.6g}. They must sum to less than 1, "
            "because market_size also counts people who do not buy."
        ),
    )
    frame = table.frame.drop(columns="share", errors="ignore").assign(
        entered=entered.astype(np.int64),
        price=np.where(entered, price, np.nan),
        quantity=np.where(entered, quantity, np.nan),
    )
    for name in frame.columns:  # Parquet cannot save a column that mixes numbers and text
        if frame[name].dtype.kind == "O" and "mixed" in infer_dtype(frame[name].astype(object)):
            frame[name] = cells.covariate(table, name)
    frame = frame[[*_LEADING, *(name for name in frame.columns if name not in _LEADING)]]
    return Markets(Panel(replace(table, frame=frame), panel.firms))


def _refuse_active_outsiders(table: Table) -> None:
    """A row that `potential` drops must not take sales with it."""
    outsiders = table.take(cells.flag_values(table, "potential") == 0)
    for column in OUTCOMES:
        if column in table.frame:
            read = cells.flag_values if column == "entered" else cells.numeric
            outsiders.refuse(
                np.nan_to_num(read(outsiders, column)) != 0,
                column,
                "the firm is marked as not a potential entrant, so this must be empty or 0.",
            )


def _potential_entrants(table: Table) -> Panel:
    frame = table.frame.assign(market=cells.labels(table, "market"))
    frame = frame.assign(firm=cells.labels(table, "firm"))
    table = replace(table, frame=frame)
    keys = list(zip(frame["market"], frame["firm"], strict=True))
    table.refuse(
        (frame.duplicated(["market", "firm"]) & (frame["market"] != "")).to_numpy(),
        "firm",
        lambda row: f"duplicate of row {frame.index[keys.index(keys[row])]}.",
    )
    firms = tuple(sorted(set(frame["firm"])))
    # Sorting makes every later result independent of the order of the rows.
    table = table.take(np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64))
    if "potential" in frame:
        table = table.take(cells.flags(table, "potential"))
    if table.frame.empty:
        raise EntrygameError(f"{table.source} has no rows of potential entrants.")

    size = cells.numeric(table, "market_size")
    table.refuse(~(np.isfinite(size) & (size > 0)), "market_size", "must be a positive number.")
    size = np.where(np.isfinite(size) & (size > 0), size, np.nan)
    frame = table.frame.drop(columns="potential", errors="ignore").assign(market_size=size)
    panel = Panel(replace(table, frame=frame), firms)
    first = panel.starts[panel.market]
    table.refuse(
        (np.abs(size - size[first]) > 0) & (frame["market"] != "").to_numpy(),
        "market_size",
        lambda row: (
            f"{size[row]} differs from {size[first[row]]} in row {frame.index[first[row]]}. "
            "A market has one size."
        ),
    )
    return panel


def _quantities(panel: Panel) -> tuple[str, Floats]:
    """The column that gives sales, and the quantities it implies."""
    table = panel.table
    if "share" not in table.frame:
        return "quantity", cells.numeric(table, "quantity")
    # A faulty size is reported already, and must not fault the shares as well.
    implied = cells.numeric(table, "share") * np.nan_to_num(panel.market_size, nan=1.0)
    if "quantity" not in table.frame:
        return "share", implied
    quantity = cells.numeric(table, "quantity")
    table.refuse(
        ~np.isclose(np.nan_to_num(implied), np.nan_to_num(quantity), rtol=1e-3)
        & (panel.market_size > 0),
        "share",
        "this is not quantity / market_size. Keep one of the two columns.",
    )
    return "quantity", quantity
