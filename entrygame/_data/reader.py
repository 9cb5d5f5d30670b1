"""What the columns mean, and the checks that a panel must pass."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from entrygame._arrays import Floats
from entrygame._data import cells, files
from entrygame._data.markets import OUTCOMES, Markets, Panel
from entrygame._data.table import Table
from entrygame._errors import EntrygameError, require_choice, suggest

Source = str | os.PathLike[str] | pd.DataFrame

_LEADING = ("market", "firm", "entered", "price", "quantity", "market_size")
_STANDARD = (*_LEADING, "share", "potential")
_PYBLP = {"market": "market_ids", "firm": "firm_ids", "price": "prices", "share": "shares"}


def read_markets(source: Source, columns: Mapping[str, str] | None = None) -> Markets:
    """Read and check a table with one row per market and potential entrant.

    ``source`` is a DataFrame or the path of a CSV, Parquet or Stata file. ``columns`` maps
    standard names to yours, as in ``{"firm": "carrier"}``. docs/data.md lists the columns.
    """
    table = _standardised(source, columns or {})
    _require_columns(table, "price", "share" if "share" in table.frame else "quantity")
    if "potential" in table.frame:
        _refuse_active_outsiders(table)
    return with_outcomes(_potential_entrants(table))


def read_covariates(source: Source) -> Panel:
    """The potential entrants of a table, without any outcomes it may hold."""
    table = _standardised(source, {})
    frame = table.frame.drop(columns=list(OUTCOMES), errors="ignore")
    return _potential_entrants(replace(table, frame=frame))


def with_outcomes(panel: Panel) -> Markets:
    """Check entry, prices and quantities, and put them in standard form."""
    table = panel.table
    price = cells.numeric(table, "price")
    sales, quantity = _quantities(panel)
    if "entered" in table.frame:
        entered = cells.flags(table, "entered")
    else:
        entered = np.nan_to_num(quantity) != 0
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
    frame = frame[[*_LEADING, *(name for name in frame.columns if name not in _LEADING)]]
    return Markets(Panel(replace(table, frame=frame), panel.firms))


def _standardised(source: Source, columns: Mapping[str, str]) -> Table:
    """The table with standard column names, and covariates of a text file typed."""
    if isinstance(source, pd.DataFrame):
        frame, origin, is_text = files.named_index(source).copy(), "The DataFrame", False
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        frame, origin = files.read_frame(path), str(path)
        is_text = path.suffix.lower() in files.TEXT_SUFFIXES
    else:
        raise EntrygameError(f"Expected a path or a DataFrame, not {type(source).__name__}.")
    frame = frame.rename(columns=str)
    for name in frame.columns[frame.columns.duplicated()]:
        raise EntrygameError(f"{origin} has more than one column named {name!r}.")

    headers = {
        standard: theirs
        for standard, theirs in _PYBLP.items()
        if theirs in frame and standard not in frame and theirs not in columns.values()
    } | dict(columns)
    for standard, theirs in headers.items():
        require_choice("standard column", standard, _STANDARD)
        if theirs not in frame:
            raise EntrygameError(
                f"{origin} has no column {theirs!r}. {suggest(theirs, frame.columns)}"
            )
        if list(headers.values()).count(theirs) > 1:
            raise EntrygameError(f"{origin}: column {theirs!r} is mapped to two standard names.")
        if standard in frame and standard not in headers.values():
            raise EntrygameError(
                f"{origin}: {theirs!r} is to serve as {standard!r}, but a column has that name "
                "already. Rename or drop it."
            )
    frame = frame.rename(columns={theirs: standard for standard, theirs in headers.items()})
    for name in frame.columns:
        standard = name.strip().lower()
        if standard in _STANDARD and standard not in frame:
            # Left as a covariate, a column called "Potential" would be ignored unnoticed.
            raise EntrygameError(
                f"{origin}: column {name!r} looks like {standard!r}. Rename it, or map it with "
                f"columns={{{standard!r}: {name!r}}} ([data.columns] in a study file)."
            )
        if is_text and name not in _STANDARD:
            frame[name] = cells.covariate(frame[name])
    table = Table(frame, origin, headers)
    _require_columns(table, "market", "firm", "market_size")
    return table


def _require_columns(table: Table, *names: str) -> None:
    for name in names:
        if name not in table.frame:
            raise EntrygameError(
                f"{table.source} has no column {name!r}. Its columns are "
                f"{', '.join(map(repr, table.frame.columns))}. Map another name with "
                f"columns={{{name!r}: ...}} ([data.columns] in a study file)."
            )


def _refuse_active_outsiders(table: Table) -> None:
    """A row that `potential` drops must not take sales with it."""
    outsiders = table.take(~cells.flags(table, "potential"))
    for column in OUTCOMES:
        if column in table.frame:
            outsiders.refuse(
                np.nan_to_num(cells.numeric(outsiders, column)) != 0,
                column,
                "the firm is marked as not a potential entrant, so this must be empty or 0.",
            )


def _potential_entrants(table: Table) -> Panel:
    frame = table.frame.assign(market=cells.labels(table, "market"))
    frame = frame.assign(firm=cells.labels(table, "firm"))
    table = replace(table, frame=frame)
    keys = list(zip(frame["market"], frame["firm"], strict=True))
    table.refuse(
        frame.duplicated(["market", "firm"]).to_numpy(),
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
    frame = table.frame.drop(columns="potential", errors="ignore").assign(market_size=size)
    panel = Panel(replace(table, frame=frame), firms)
    first = panel.starts[panel.market]
    table.refuse(
        size != size[first],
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
    implied = cells.numeric(table, "share") * panel.market_size
    if "quantity" not in table.frame:
        return "share", implied
    quantity = cells.numeric(table, "quantity")
    table.refuse(
        ~np.isclose(np.nan_to_num(implied), np.nan_to_num(quantity), rtol=1e-3),
        "share",
        "this is not quantity / market_size. Keep one of the two columns.",
    )
    return "quantity", quantity
