"""Tables without prices, without a market size, or with several products to a firm."""

import numpy as np
import pandas as pd
import pytest

import entrygame as eg
from entrygame._data.panel import Panel
from entrygame._data.reader import read_covariates, with_outcomes
from entrygame._data.table import Table

ENTRY = pd.DataFrame(
    {"market": list("1123"), "firm": list("ABAB"), "entered": [1, 1, 0, 1], "x": [1.0, 2, 3, 6]}
)
PRODUCTS = pd.DataFrame(
    {
        "market": list("11122"),
        "firm": list("AABAA"),
        "product": ["1.10", "1.1", "07", "1.10", "1.1"],
        "price": [1.0, 2, 3, 4, np.nan],
        "share": [0.1, 0.2, 0.3, 0.4, np.nan],
    }
)


@pytest.mark.parametrize("extra", [{}, {"market_size": 10.0}])
def test_entry_alone_loads_and_survives_saving(tmp_path, extra):
    markets = eg.read_markets(ENTRY.assign(**extra)[::-1])
    frame = markets.to_frame()
    assert list(frame.columns) == ["market", "firm", "entered", *extra, "x"]
    assert repr(markets) == "<Markets: 3 markets (1 unserved), 4 potential entrants, 3 entrants>"
    assert "3 markets (1 unserved)" in markets._repr_html_()
    assert markets.summary().loc["A"].tolist() == [2, 1, 0.5]
    np.testing.assert_allclose(markets.summary("number") * 3, [[0, 1], [2, 1], [1, 1]])
    assert markets.summary("variable").loc[("entrants", "x"), "mean"] == 3
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.to_parquet(tmp_path / "a.parquet")
    for name in ("a.csv", "a.parquet"):
        assert eg.read_markets(tmp_path / name)._panel.digest == markets._panel.digest


def test_a_table_without_numbers_has_an_empty_summary():
    assert eg.read_markets(ENTRY.drop(columns="x")).summary("variable").empty


def test_completion_adds_no_columns():
    active = eg.read_markets(ENTRY.query("entered == 1").drop(columns="x"))
    frame = eg.complete_panel(active, [], unserved=pd.DataFrame({"market": ["2"]})).to_frame()
    assert list(frame.columns) == ["market", "firm", "entered"]
    assert frame["entered"].tolist() == [1, 1, 0, 0, 0, 1]


def test_covariates_take_entry_alone():
    panel = read_covariates(ENTRY)
    assert list(panel.frame.columns) == ["market", "firm", "x"]
    table = Table(panel.frame.assign(entered=ENTRY["entered"]), "simulated", {})
    assert (
        with_outcomes(Panel(table, panel.firms))
        .to_frame()
        .equals(eg.read_markets(ENTRY).to_frame())
    )


def test_the_real_table_without_prices(airline_data):
    file = airline_data / "ciliberto_tamer_2009.dta"
    markets = eg.read_markets(eg.from_wide(file, columns={"entered": "airline"}))
    assert len(markets) == 2742
    assert markets.summary().loc["WN", "entered"] == pd.read_stata(file)["airlineWN"].sum()


def test_products_keep_their_labels_and_firms_count_once(tmp_path):
    PRODUCTS.rename(columns={"product": "Product IDs"}).to_csv(tmp_path / "a.csv", index=False)
    markets = eg.read_markets(tmp_path / "a.csv")
    frame = markets.to_frame()
    assert list(frame.columns) == ["market", "firm", "product", "entered", "price", "share"]
    assert frame["product"].tolist() == ["1.1", "1.10", "07", "1.1", "1.10"]
    assert "3 potential entrants, 3 entrants with 4 products" in repr(markets)
    assert markets.summary().loc["A", :"products"].tolist() == [2, 2, 1, 3]
    assert markets.summary("number")["entered"].tolist() == [0, 0.5, 0.5]
    mapped = eg.read_markets(PRODUCTS.rename(columns={"product": "car"}), {"product": "car"})
    assert mapped.to_frame().equals(frame)
    assert eg.read_markets(frame[::-1]).to_frame().equals(frame)


def test_product_is_a_covariate_where_firms_have_one_row(markets):
    frame = markets.to_frame().assign(product=0.5, product_ids=np.nan)
    pd.testing.assert_frame_equal(eg.read_markets(frame).to_frame(), frame)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (PRODUCTS.assign(product="a"), "row 1 .*product 'a'.*duplicate of row 0"),
        (PRODUCTS.drop(columns="product"), "duplicate of row 0.*'product' column"),
        (PRODUCTS.assign(share=PRODUCTS["share"] * 2), "shares sum to 1.2"),
        (PRODUCTS.assign(quantity=[1, 2, 4, 9, 0]), "not in proportion"),
        (PRODUCTS.assign(quantity=[1, 2, 3, 0, 0]), "row 3 .*'share': the firm did not enter"),
        (ENTRY.assign(entered=[1, 2, 0, 1]), "row 1 .*expected 0 or 1"),
    ],
)
def test_refusals(frame, message):
    with pytest.raises(eg.EntrygameError, match=message):
        eg.read_markets(frame)


@pytest.mark.parametrize(
    ("dropped", "message"),
    [(["market_size"], "'market_size'"), (["price", "quantity"], "'price'")],
)
def test_models_refuse_a_table_without_their_columns(design, markets, tmp_path, dropped, message):
    markets.to_frame().drop(columns=dropped).to_csv(tmp_path / "part.csv", index=False)
    part = eg.read_markets(tmp_path / "part.csv")
    with pytest.raises(eg.EntrygameError, match=f"part.csv has no column {message}.*columns="):
        eg.Problem(design.model, part, 2).gmm()
    with pytest.raises(eg.EntrygameError, match=f"part.csv has no column {message}"):
        eg.estimate_demand(part, "1 + x")


def test_guards_name_the_remedy():
    panel = eg.read_markets(PRODUCTS)._panel
    panel.require("Demand", "price", "share")
    with pytest.raises(eg.EntrygameError, match=r"no column 'market_size'\. Pricing needs it"):
        panel.require("Pricing", "price", "quantity", "market_size")
    with pytest.raises(eg.EntrygameError, match=r"firm 'A'.*Entry needs one row.*Combine"):
        panel.require_single_products("Entry")
