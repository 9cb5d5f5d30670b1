import numpy as np
import pandas as pd

import entrygame as eg


def test_the_three_summaries():
    frame = pd.DataFrame(
        {
            "market": [1, 1, 2, 3],
            "firm": list("ABAA"),
            "price": [2.0, 4.0, np.nan, 6.0],
            "quantity": [1, 1, np.nan, 1],
            "market_size": 10,
            "x": [1.0, 2.0, 3.0, 6.0],
        }
    )
    markets = eg.read_markets(frame)
    assert markets.summary().loc["A"].tolist() == [3, 2, 2 / 3, 4, 1]
    np.testing.assert_allclose(markets.summary("number") * 3, [[0, 1], [2, 1], [1, 1]])
    table = markets.summary("variable")
    assert table.loc[("entrants", "price")].tolist() == [4, 2, 2, 6, 3]
    assert table.loc[("all", "x"), ["mean", "count"]].tolist() == [3, 4]
