"""A user's table that remembers where each row came from, so that errors can point at it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from entrygame._arrays import Bools, Ints
from entrygame._errors import EntrygameError

_ROWS_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Table:
    """``frame`` is indexed by row as the user sees it. ``headers`` has the user's column names."""

    frame: pd.DataFrame
    source: str
    headers: dict[str, str]

    def take(self, rows: Ints | Bools) -> "Table":
        return replace(self, frame=self.frame.iloc[rows])

    def place(self, row: int) -> str:
        """A row's position in the source, and its market and firm where they are known."""
        keys = [
            f"{name} {value!r}"
            for name in ("market", "firm")
            if name in self.frame and isinstance(value := self.frame[name].iloc[row], str) and value
        ]
        return f"row {self.frame.index[row]}" + (f" ({', '.join(keys)})" if keys else "")

    def refuse(self, bad: Bools, column: str, cause: str | Callable[[int], str]) -> None:
        """Raise if any row is marked, naming the first few."""
        rows = np.flatnonzero(bad).tolist()
        if not rows:
            return
        lines = [
            f"{self.source}, {self.place(row)}, column {self.headers.get(column, column)!r}: "
            + (cause if isinstance(cause, str) else cause(row))
            for row in rows[:_ROWS_SHOWN]
        ]
        if len(rows) > _ROWS_SHOWN:
            lines.append(f"... and {len(rows) - _ROWS_SHOWN:,} more rows like these.")
        raise EntrygameError("\n".join(lines))
