"""Demand instruments from the characteristics of all potential entrants."""

import numpy as np

from entrygame._arrays import Floats
from entrygame._data.markets import Panel
from entrygame._model.collinearity import independent_columns

MOST_NAMED_FIRMS = 30


def instrument_matrix(panel: Panel, own: Floats, rivals: Floats) -> tuple[Floats, list[str]]:
    """(entrants, instruments), and any warnings. Both arguments have a row per potential entrant.

    The instruments are a firm's ``own`` columns and, for every firm by name, its ``rivals``
    columns in that market (zero where it is not a potential entrant). A column of ones there
    therefore gives a flag for each potential entrant.
    """
    firms = sorted(set(panel.firm_labels))
    notes = []
    if len(firms) <= MOST_NAMED_FIRMS or not rivals.size:
        named = firms if rivals.size else []
        by_market = [panel.total(rivals * panel.rows_of(firm)[:, None]) for firm in named]
    else:
        by_market = [panel.total(rivals)]
        notes.append(
            f"The data name {len(firms):,} firms, too many for an instrument per firm (at most "
            f"{MOST_NAMED_FIRMS}). Sums over a market's potential entrants serve instead."
        )
    markets = panel.market[panel.entered]
    matrix = np.hstack([own[panel.entered], *(columns[markets] for columns in by_market)])
    return matrix[:, independent_columns(matrix)], notes
