import re

import numpy as np
import pandas as pd
import pytest

import entrygame as eg

CSV = """\
market,firm,entered,price,quantity,market_size,x,region
00123,NA,1,100.5,10,1000,0.1,east
00123,9E,1,90,20,1000,0.2,east
7,NA,0,,,500,0.3,west
8,9E,1,80,5,800,0.4,west
8,DL,0,,,800,0.5,west
"""


@pytest.fixture
def read(tmp_path):
    def read(text=CSV, encoding="utf-8", **options):
        (tmp_path / "panel.csv").write_bytes(text.encode(encoding))
        return eg.read_markets(tmp_path / "panel.csv", **options)

    return read


def test_reads_ragged_and_unserved_markets_and_keeps_labels_as_text(read):
    markets = read()
    frame = markets.to_frame()
    assert len(markets) == 3
    assert frame["market"].tolist() == ["00123", "00123", "7", "8", "8"]
    assert frame["firm"].tolist() == ["9E", "NA", "NA", "9E", "DL"]
    np.testing.assert_array_equal(frame["price"], [90, 100.5, np.nan, 80, np.nan])
    assert markets.summary().loc["9E"].tolist() == [2, 2, 1.0, 85.0, 12.5]
    assert "1 unserved" in repr(markets)


def test_every_format_gives_the_same_table(read, tmp_path):
    frame = read().to_frame()
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_stata(tmp_path / "a.dta", write_index=False)
    frame.to_csv(tmp_path / "a.tsv", sep="\t", index=False)
    sources = [tmp_path / name for name in ("a.parquet", "a.dta", "a.tsv")]
    for source in [*sources, frame[::-1], frame.set_index(["market", "firm"])]:
        pd.testing.assert_frame_equal(eg.read_markets(source).to_frame(), frame)
    for encoding in ("utf-8-sig", "utf-16"):
        pd.testing.assert_frame_equal(read(CSV.replace("\n", "\r\n"), encoding).to_frame(), frame)


def test_stata_value_labels_name_firms_but_leave_indicators_numeric(read, tmp_path):
    frame = read().to_frame().assign(firm=[1, 2, 2, 1, 3], hub=[0, 1, 1, 0, 0])
    labels = {"firm": {1: "9E", 2: "NA", 3: "DL"}, "entered": {0: "out", 1: "in"}}
    labels["hub"] = {0: "spoke", 1: "hub"}
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    got = eg.read_markets(tmp_path / "a.dta").to_frame()
    pd.testing.assert_frame_equal(got.drop(columns="hub"), read().to_frame())
    assert got["hub"].tolist() == [0, 1, 1, 0, 0]


def test_other_names_shares_and_implied_entry(read):
    frame = read().to_frame()
    theirs = frame.assign(shares=frame["quantity"] / frame["market_size"])
    theirs = theirs.drop(columns=["quantity", "entered"]).rename(
        columns={"market": "market_ids", "price": "prices", "firm": "carrier"}
    )
    untouched = theirs.copy()
    pd.testing.assert_frame_equal(eg.read_markets(theirs, {"firm": "carrier"}).to_frame(), frame)
    pd.testing.assert_frame_equal(theirs, untouched)


def test_potential_drops_rows_but_never_sales(read):
    frame = read().to_frame()
    assert len(eg.read_markets(frame.assign(potential=[1, 1, 1, 1, 0])).to_frame()) == 4
    with pytest.raises(eg.EntrygameError, match=r"row 0 .*not a potential entrant"):
        eg.read_markets(frame.assign(potential=[0, 1, 1, 1, 1]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("8,DL", "8,9E", r"row 6 \(market '8', firm '9E'\), column 'firm': duplicate of row 5"),
        ("100.5", "", "row 2 .*column 'price': the firm entered"),
        ("100.5", "-1", "row 2 .*column 'price': the firm entered"),
        ("100.5", "inf", "row 2 .*column 'price': the firm entered"),
        ("100.5", "1OO", "row 2 .*column 'price': '1OO' is not a number"),
        ("100.5", "yes", "row 2 .*column 'price': 'yes' is not a number"),
        ("80,5", "80,0", "row 5 .*column 'quantity': the firm entered"),
        ("90,20", "90,990", "row 3 .*column 'quantity': this market's shares sum to 1"),
        ("800,0.5", "801,0.5", "row 6 .*column 'market_size': 801.0 differs from 800.0 in row 5"),
        (",500,", ",,", "row 4 .*column 'market_size': must be a positive number"),
        ("7,NA,0,,", "7,NA,0,,3", "row 4 .*column 'quantity': the firm did not enter"),
        ("7,NA,0", "7,NA,2", "row 4 .*column 'entered': expected 0 or 1"),
        ("7,NA", "7,", "row 4 .*column 'firm': the cell is empty"),
        ("0.3,west", "0.3", "row 4: 7 cells"),
        ("price", "fare", "no column 'price'"),
        ("quantity", "sold", "no column 'quantity'"),
        ("entered,price,quantity", "in,fare,sold", "no column 'entered'"),
        (",region", ",x", "more than one column named 'x'"),
        (",region", ",Potential", "row 2 .*column 'Potential': expected 0 or 1"),
        ("market_size,x", "Market Size,MARKET_SIZE", "could both be 'market_size'"),
        ("x,region", ",", "row 2: 8 cells"),
        ("market,firm", "6,DL,1,70.5,5,800,0.5,west\nmarket,firm", "row 1: .*above the header"),
        ("0.5,west\n", "0.5,west\nSource: DOT\n", "row 7: 1 cells.*Remove any notes"),
        ("100.5", '"100.5', "row 2: not valid CSV"),
    ],
)
def test_bad_tables_are_refused_with_file_row_and_column(read, old, new, message):
    with pytest.raises(eg.EntrygameError, match=f"panel.csv.*{message}"):
        read(CSV.replace(old, new))


def test_errors_use_the_users_column_name(read):
    with pytest.raises(eg.EntrygameError, match="column 'fare'"):
        read(CSV.replace("price", "fare").replace("100.5", "0"), columns={"price": "fare"})


@pytest.mark.parametrize("name", ["absent.csv", "junk.parquet", "junk.dta", "junk.xyz", "junk.csv"])
def test_unreadable_files_are_refused(tmp_path, name):
    if "junk" in name:
        (tmp_path / name).write_bytes(b"\x93\x01junk")
    with pytest.raises(eg.EntrygameError, match=name):
        eg.read_markets(tmp_path / name)


def test_all_problems_come_at_once_and_each_once(read):
    text = CSV.replace("100.5", "abc").replace("7,NA,0", "7,NA,2").replace("800,0.5", "-1,0.5")
    with pytest.raises(eg.EntrygameError) as caught:
        read(text + "8,9E,0,,,800,0.4,west\n")
    places = re.findall(r"row (\d) \(.*column '(\w+)'", str(caught.value))
    assert sorted(places) == [("2", "price"), ("4", "entered"), ("6", "market_size"), ("7", "firm")]


def test_a_table_of_active_firms_is_recognised(read):
    with pytest.warns(eg.EntrygameWarning, match="active firms only.*complete_panel"):
        eg.read_markets(read().to_frame().query("entered == 1"))


def test_real_panel(airline_data):
    markets = eg.read_markets(airline_data / "airlines_1997.csv")
    assert "7,934 markets (533 unserved), 36,781 potential entrants, 20,599" in repr(markets)
