"""Table 1 of Varela and Viswanathan (2019), and the size and power of the tests of conduct.

python scripts/replicate_conduct.py [REPLICATIONS]

The table uses every fifth replication. The markets come from closed forms for a logit duopoly,
and use none of entrygame's pricing.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import wrightomega

import entrygame as eg

PRICE = -2.5
TRUTH = {
    "price": PRICE,
    "demand.Intercept": 4.0,
    "marginal_cost.Intercept": 0.5,
    "marginal_cost.x": 1.0,
}
MODELS: dict[str, float | str] = {"price": 1.0, "quantity": 0.0, "selection": "bounded"}


def simulate(
    conduct: str, markets: int = 1000, seed: int = 0, shifter: float = 1.0
) -> pd.DataFrame:
    """Two firms in each market. ``merged_price`` and ``merged_share`` are a monopolist's."""
    rng, shape = np.random.default_rng(seed), (markets, 2)
    x, quality = rng.exponential(0.5, shape), rng.normal(4, 1, shape)
    cost = shifter * x + rng.normal(0.5, 0.5, shape)
    value = quality + PRICE * cost

    def shares(markup: Any) -> Any:  # of markups in utils
        odds = np.exp(value - markup)
        return odds / (1 + odds.sum(axis=1, keepdims=True))

    markup = 1 + wrightomega(value - 1)  # Cournot: 1 + s_j / s_0
    if conduct == "bertrand":  # best responses, to a rival who is part of the outside good
        for _ in range(300):
            markup = 1 + wrightomega(value - 1 - np.log1p(np.exp(value - markup))[:, ::-1])
    merged = 1 + wrightomega(np.log(np.exp(value).sum(axis=1, keepdims=True)) - 1)
    columns = {"price": cost - markup / PRICE, "share": shares(markup), "x": x, "cost": cost}
    columns |= {"merged_price": cost - merged / PRICE, "merged_share": shares(merged)}
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    frame = frame.assign(market=np.repeat(np.arange(markets), 2), firm=["A", "B"] * markets)
    # Normal costs can be negative, and so in rare markets can a price, which no reader accepts.
    return frame[frame.groupby("market")["price"].transform("min") > 0]


def price_rise(table: pd.DataFrame, price: str, share: str) -> float:
    """The rise of a market's share-weighted price, averaged over markets, in percent."""

    def level(price: str, share: str) -> Any:
        sums = table.assign(revenue=table[price] * table[share]).groupby("market")
        return sums["revenue"].sum() / sums[share].sum()

    return float(100 * (level(price, share) / level("price", "share") - 1).mean())


def replicate(truth: str, seed: int) -> dict[str, dict[str, float]]:
    frame = simulate(truth, seed=seed)
    markets, tau = eg.read_markets(frame), float(truth == "bertrand")
    rise = price_rise(frame, "merged_price", "merged_share")
    rows = {"true": TRUTH | {"conduct": tau, "merger": rise}}
    for name, conduct in MODELS.items():
        # The paper's instruments: x for demand, and x and the rival's x for supply.
        for label, supply in [(name, None), (f"{name}, own x", "x")][: 1 + (name != "selection")]:
            result = eg.estimate_conduct(
                markets, "1", "1 + x", conduct=conduct, instruments="x", supply_instruments=supply
            )
            effects = result.merger("A", "B")
            own = {1.0: "bertrand", 0.0: "cournot"}.get(result.parameters["conduct"], "mixed")
            rows[label] = {str(key): value for key, value in result.parameters.items()}
            rows[label] |= {f"variance of {k}": value for k, value in result.shocks.var().items()}
            rows[label]["merger"] = price_rise(effects.loc[[own]], "new_price", "new_share")
    return rows


def inference(truth: str, seed: int, shifter: float) -> dict[str, float]:
    """With the default instruments and τ in [0, 1], so that the true τ is on a bound."""
    markets = eg.read_markets(simulate(truth, seed=seed, shifter=shifter))
    result = eg.estimate_conduct(markets, "1", "1 + x", conduct="bounded")
    true = pd.Series(TRUTH | {"marginal_cost.x": shifter, "conduct": float(truth == "bertrand")})
    covered = (result.parameters - true).abs().lt(1.96 * result.standard_errors)
    row = {f"covers {name}": float(value) for name, value in covered.items()}
    row |= {f"rejects {name}": float(p < 0.05) for name, p in result.tests["p_value"].items()}
    row["warns of weak instruments"] = any("are weak" in text for text in result.warnings)
    return row


def main() -> None:
    warnings.simplefilter("ignore", eg.EntrygameWarning)
    seeds, shares = range(int(sys.argv[1]) if sys.argv[1:] else 500), {}
    for truth in ("bertrand", "cournot"):
        tables = [pd.DataFrame(replicate(truth, seed)) for seed in seeds[::5]]
        runs = pd.concat(tables).groupby(level=0)
        print(f"Truth: {truth}. Means", runs.mean().round(3).to_string(), sep="\n")
        print("Standard deviations", runs.std().round(3).to_string(), sep="\n", flush=True)
        for shifter in (1.0, 0.2):
            rows = [inference(truth, seed, shifter) for seed in seeds]
            shares[f"{truth}, shifter {shifter}"] = pd.DataFrame(rows).mean()
    print("Shares of replications, at 5%", pd.DataFrame(shares).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
