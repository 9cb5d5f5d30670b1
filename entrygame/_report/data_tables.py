"""Tables that describe the data."""

import numpy as np
from rich.console import Group
from rich.text import Text

from entrygame._data.markets import Markets
from entrygame._report.formatting import heading, number, table

_MOST_FIRMS = 30


def data_line(markets: Markets) -> Group:
    return Group(heading("Data"), Text(repr(markets).removeprefix("<Markets: ").removesuffix(">")))


def data_tables(markets: Markets) -> Group:
    panel, firms = markets._panel, markets.summary()
    rows = [
        [str(firm), f"{n:,}", f"{entered:,}", f"{rate:.3f}", number(price), number(quantity)]
        for firm, n, entered, rate, price, quantity in firms.head(_MOST_FIRMS).itertuples()
    ]
    header = ["firm", "potential", "entered", "entry rate", "mean price", "mean quantity"]
    hidden = len(firms) - len(rows)

    potential = np.bincount(np.diff(panel.starts))
    active = np.bincount(panel.total(panel.column("entered")).astype(int), minlength=len(potential))
    sizes = [[str(n), f"{potential[n]:,}", f"{active[n]:,}"] for n in range(len(potential))]
    return Group(
        data_line(markets),
        table("Firms", header, rows, note=f"... and {hidden:,} more firms." if hidden else ""),
        table("Markets by number of firms", ["firms", "potential", "entered"], sizes),
    )
