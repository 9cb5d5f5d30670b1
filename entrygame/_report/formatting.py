"""Numbers and plain tables for the terminal. Users' text is never read as markup."""

import math
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

WIDTH = 118


def plain_console(**options: object) -> Console:
    """A console wide enough for every table, which would otherwise have its numbers cut."""
    return Console(width=WIDTH, markup=False, highlight=False, emoji=False, **options)  # type: ignore[arg-type]


def number(value: float) -> str:
    if math.isnan(value):
        return "n/a"
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def probability_bounds(lower: float, upper: float) -> str:
    """Rounded outward, so that 0.000 and 1.000 are never claimed falsely."""
    if math.isnan(lower):
        return "n/a"
    step = Decimal("0.001")
    low, high = Decimal(f"{lower:.12f}"), Decimal(f"{upper:.12f}")
    return f"[{low.quantize(step, ROUND_FLOOR)}, {high.quantize(step, ROUND_CEILING)}]"


def heading(title: str) -> Text:
    return Text(f"\n{title}", style="bold")


def table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1, note: str = ""
) -> Group:
    """The first ``left`` columns are labels, and the rest numbers."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, name in enumerate(header):
        grid.add_column(Text(name), justify="left" if k < left else "right", overflow="fold")
    for row in rows:
        grid.add_row(*map(Text, row))
    return Group(heading(title), grid, *([Text(note, style="dim")] if note else []))
