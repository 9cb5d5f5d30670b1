"""Results in a notebook. Users' text stays text, also to the notebook's typesetter."""

from collections.abc import Iterable
from html import escape

import pandas as pd

_MOST_ROWS = 60


def as_html(title: str, *tables: pd.DataFrame, warnings: Iterable[str] = ()) -> str:
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    parts += [f'<p style="color: #b3261e">Warning: {escape(text)}</p>' for text in warnings]
    for table in tables:
        named = table.index.names != [None]
        parts.append(table.to_html(index=named, max_rows=_MOST_ROWS, float_format="{:.4g}".format))
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
