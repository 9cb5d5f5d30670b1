"""Nested-logit oligopolies solved from the firms' profits, with no formula for a markup."""

import numpy as np
import pandas as pd
from scipy.optimize import fsolve

PRICE = -2.0


def shares(quality, prices, nesting):
    odds = np.exp((quality + PRICE * prices) / (1 - nesting))
    return odds * odds.sum() ** -nesting / (1 + odds.sum() ** (1 - nesting))


def inverse_demand(quality, sold, nesting):
    utility = np.log(sold / (1 - sold.sum())) - nesting * np.log(sold / sold.sum())
    return (utility - quality) / PRICE


def equilibrium(quality, costs, owners, nesting, conduct):
    """Prices at which no firm's profit has a slope in its own prices, or its own quantities."""

    def slopes(prices):
        sold, result = shares(quality, prices, nesting), []
        for j, step in enumerate(1e-20j * np.eye(len(prices))):  # the complex-step derivative
            if conduct == "bertrand":
                profit = (prices + step - costs) * shares(quality, prices + step, nesting) / sold[j]
            else:
                profit = (inverse_demand(quality, sold + step, nesting) - costs) * (sold + step)
            result.append(profit[owners == owners[j]].sum().imag * 1e20)
        return result

    prices = fsolve(slopes, costs + 0.7, xtol=1e-10)
    assert np.abs(slopes(prices)).max() < 1e-7
    return prices


def simulate(conduct, markets, nesting=0.0, noise=0.15, seed=0):
    """Two to five products of three firms. Prices have a mean near 2."""
    rng, frames = np.random.default_rng(seed), []
    for market in range(markets):
        products = np.sort(rng.permutation(5)[: rng.integers(2, 6)])
        owners = np.array(list("AABBC"))[products]
        x, w, xi, eta = rng.normal(size=(4, len(products)))
        quality, costs = 3 + 0.5 * x + noise * xi, 1.2 + 0.25 * w + noise * (xi + eta) / 3
        prices = equilibrium(quality, costs, owners, nesting, conduct)
        columns = {"market": market, "firm": owners, "product": products, "price": prices}
        columns |= {"share": shares(quality, prices, nesting), "x": x, "w": w}
        frames.append(pd.DataFrame(columns | {"quality": quality, "cost": costs}))
    return pd.concat(frames, ignore_index=True).assign(region=lambda f: f["market"] % 7)
