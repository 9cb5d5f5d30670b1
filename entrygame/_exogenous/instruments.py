"""The paper's demand instruments."""

import numpy as np

from entrygame._arrays import Floats
from entrygame._model.collinearity import independent_columns
from entrygame._model.economy import Economy
from entrygame._moments.instruments import exogenous_columns

MOST_NAMED_FIRMS = 30


def demand_instruments(economy: Economy) -> tuple[Floats, list[str]]:
    """(entrants, instruments), and any warnings.

    They are the firm's own regressors and, for every firm by name, whether it is a potential
    entrant in the market and its regressors there (zero where it is not).
    """
    panel = economy.panel
    own = np.column_stack([np.ones(len(panel.market)), *exogenous_columns(economy).values()])
    firms = sorted(set(panel.firm_labels))
    notes = []
    if len(firms) <= MOST_NAMED_FIRMS:
        by_market = [panel.total(own * panel.rows_of(firm)[:, None]) for firm in firms]
    else:
        by_market = [panel.total(own)]
        notes.append(
            f"The data name {len(firms):,} firms, too many for an instrument per firm (at most "
            f"{MOST_NAMED_FIRMS}). GMM uses sums over a market's potential entrants instead."
        )
    markets = panel.market[panel.entered]
    matrix = np.hstack([own[panel.entered], *(columns[markets] for columns in by_market)])
    return matrix[:, independent_columns(matrix)], notes
