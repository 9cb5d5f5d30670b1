"""Starting values for the game of entry and pricing."""

from collections.abc import Mapping

import numpy as np

from entrygame._arrays import Floats
from entrygame._exogenous.gmm import log_costs
from entrygame._exogenous.linear import Linear
from entrygame._model.coordinates import Coordinates
from entrygame._model.pricing import PricingEconomy


def starting_pair(
    economy: PricingEconomy, coordinates: Coordinates, price: float, nesting: float
) -> tuple[float, float]:
    """GMM's price and nesting, moved to where they make economic sense."""
    nesting = float(np.clip(nesting, 0.1, 0.8))
    # The price coefficients at which the median markup would be 10% and 60% of price.
    whole = np.nanmedian(economy.markups(-1.0, nesting) / economy.panel.price)
    price = float(np.clip(price, -whole / 0.1, -whole / 0.6) if price < 0 else -whole / 0.3)
    return _held(economy, coordinates, price, nesting)


def start_from(
    economy: PricingEconomy,
    coordinates: Coordinates,
    pair: tuple[float, float],
    given: Mapping[str, float],
    rng: np.random.Generator | None,
) -> Floats:
    """A point that fits the entrants' data, given price and nesting and any other values.

    With ``rng``, these two and whatever the entrants say little about are drawn at random.
    """
    layout, panel = economy.layout, economy.panel
    price, nesting = pair
    if rng is not None:
        price, nesting = price * np.exp(rng.uniform(-0.7, 0.7)), rng.uniform(0.1, 0.7)
        price, nesting = _held(economy, coordinates, price, nesting)
    values = {"price": price, "nesting": nesting} | dict(given)
    price, nesting = values["price"], values["nesting"]

    def regress(equation: int, outcome: Floats) -> Floats:
        linear = Linear.holding(economy.columns(equation), values, economy.panel.entered)
        coefficients = linear.fit(outcome)
        values.update(zip(linear.names, coefficients, strict=True))
        return linear.residuals(outcome, coefficients)

    xi = regress(0, economy.log_odds[panel.entered])
    eta = regress(1, log_costs(economy, price, nesting)[0])
    # Variable profit bounds an entrant's fixed cost from above (appendix B of the paper).
    profit = np.log(economy.markups(price, nesting) * panel.column("quantity"))[panel.entered]
    if rng is not None:
        profit = profit.mean() + rng.random() * (profit - profit.mean()) + rng.normal(0, 0.5)
    nu = regress(2, profit - profit.std() * (2 * panel.entered.mean() - 0.5))
    spread = {"demand": xi.std(), "marginal_cost": eta.std(), "fixed_cost": max(nu.std(), 0.5)}
    guesses = {f"var.{name}": max(value, 0.02) ** 2 for name, value in spread.items()}
    guesses["var.market"] = guesses["var.fixed_cost"] / 4
    guesses["cov.demand.marginal_cost"] = 0.8 * np.mean((xi - xi.mean()) * (eta - eta.mean()))
    point = coordinates.point(np.array([(guesses | values).get(n, 0.0) for n in layout.names]))
    for k, name in enumerate(coordinates.names):
        if rng is not None and name in coordinates.correlations and "fixed_cost" in name:
            point[k] = rng.uniform(-0.5, 0.5)
    return point


def _held(
    economy: PricingEconomy, coordinates: Coordinates, price: float, nesting: float
) -> tuple[float, float]:
    """The pair, subject to the model's fixed values and bounds."""
    pair = {"price": price, "nesting": nesting} | economy.layout.fixed
    for name, lower, upper in zip(
        coordinates.names, coordinates.lower, coordinates.upper, strict=True
    ):
        if name in ("price", "nesting"):
            pair[name] = float(np.clip(pair[name], lower, upper))
    return pair["price"], pair["nesting"]
