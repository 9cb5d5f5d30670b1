"""Wide tables, and tables of active firms only."""

import numpy as np
import pandas as pd
import pytest

import entrygame as eg


@pytest.mark.parametrize("pattern", ["{}_{}", "{}{}", "{1} {0}"])
def test_a_wide_table_converts_with_one_call(markets, tmp_path, pattern):
    long = markets.to_frame().groupby("market").filter(lambda rows: len(rows) == 4)
    wide = long.rename(columns={"price": "fare"}).pivot(
        index=["market", "market_size"], columns="firm"
    )
    wide.columns = [pattern.format(*names) for names in wide.columns]
    wide.to_csv(tmp_path / "wide.csv")
    got = eg.read_markets(eg.from_wide(tmp_path / "wide.csv", columns={"price": "fare"}))
    pd.testing.assert_frame_equal(got.to_frame(), long.reset_index(drop=True))


def test_a_firm_without_its_column_is_refused():
    wide = pd.DataFrame(
        1, index=[0], columns=["market", "price_1", "price_11", "price_2", "x_1", "x_2"]
    )
    with pytest.raises(eg.EntrygameError, match="'x' for some firms, but not for 11"):
        eg.from_wide(wide)
    assert list(eg.from_wide(wide.assign(x_11=2)).columns) == ["market", "firm", "price", "x"]


def test_the_real_wide_table(airline_data):
    file, firms = airline_data / "ciliberto_tamer_2009.dta", ["AA", "DL", "UA", "AL", "LCC", "WN"]
    long = eg.from_wide(file, firms, {"entered": "airline"})
    assert len(long) == 6 * 2742
    np.testing.assert_array_equal(
        long.query("firm == 'WN'")["entered"], pd.read_stata(file)["airlineWN"]
    )


ACTIVE = pd.DataFrame(
    [
        ("XY", "A", "X", "Y", 9.0, 1, 3.0, 0.1),
        ("XY", "B", "X", "Y", 9.0, 0, 4.0, 0.2),
        ("XZ", "A", "X", "Z", 7.0, 1, 3.0, 0.3),
        ("WZ", "B", "W", "Z", 5.0, 0, 6.0, 0.4),
        ("WV", "C", "W", "V", 2.0, 0, 8.0, 0.5),
    ],
    columns=["market", "firm", "origin", "dest", "distance", "cheap", "hub", "luck"],
).assign(price=1.0, quantity=1.0, market_size=10.0)


def test_completion_follows_its_rule_and_says_what_it_could_not_infer():
    unserved = pd.DataFrame(
        [("WY", "W", "Y", 4.0, 20.0)],
        columns=["market", "origin", "dest", "distance", "market_size"],
    )
    with pytest.warns(eg.EntrygameWarning, match="^luck cannot be inferred for the 2 added rows"):
        frame = eg.complete_panel(
            eg.read_markets(ACTIVE), ["origin", "dest"], unserved=unserved
        ).to_frame()
    added = frame.query("entered == 0")[
        ["market", "firm", "distance", "cheap", "hub", "market_size"]
    ]
    assert added.to_numpy().tolist() == [["WY", "B", 4, 0, 6, 20], ["XZ", "B", 7, 0, 4, 10]]
    assert frame.query("entered == 0")["luck"].isna().all()
    assert frame["entered"].sum() == len(ACTIVE)


def test_every_firm_everywhere_warns_of_missing_markets():
    markets = eg.read_markets(ACTIVE.drop(columns=["luck", "hub"]))
    with pytest.warns(eg.EntrygameWarning, match="Every market is served"):
        assert len(eg.complete_panel(markets, []).to_frame()) == 4 * 3
    with pytest.raises(eg.EntrygameError, match="one value in each market"):
        eg.complete_panel(markets, ["cheap"])
