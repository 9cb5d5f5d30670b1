"""Elasticities, markups and fixed costs, as quantities that intervals are wanted for."""

from collections.abc import Callable
from functools import cache

import numpy as np

from entrygame._arrays import Floats
from entrygame._inference.criterion import Space
from entrygame._inference.outward import Quantity, Target
from entrygame._model.entrants import fixed_cost_bounds
from entrygame._model.pricing import PricingEconomy
from entrygame._parallel.journal import remembered
from entrygame._problem.engine import Engine
from entrygame._problem.quantities import differentiated

_GAMES = 60_000  # for statistics that need prices, which cost far more than equilibria


def statistic_quantities(
    engine: Engine, economy: PricingEconomy, space: Space, centre: Floats
) -> dict[str, Quantity]:
    """Medians are over the observed entrants, and means over the simulated ones."""
    coordinates = engine.coordinates

    def median(of: Callable[[float, float], Floats]) -> Quantity:
        def value(point: Floats) -> float:
            price, nesting = coordinates.vector(point)[:2]
            return float(np.median(of(price, nesting)[economy.panel.entered]))

        return Quantity.exact(differentiated(value))

    quantities = {
        "median_elasticity": median(economy.elasticities),
        "median_markup": median(economy.markups),
    }
    if economy.exogenous_entry:
        return quantities

    draws = engine.first_draws(-(-_GAMES // economy.panel.markets))

    @cache
    def simulated(key: bytes) -> Floats:
        def answer(_: range) -> list[Floats]:
            parameters = economy.unpack(coordinates.vector(np.frombuffer(key)))
            return [fixed_cost_bounds(economy, draws, parameters, engine.workers)]

        return next(remembered([np.frombuffer(key)], answer, 1))

    @cache
    def slopes() -> Floats:
        """One gradient serves the whole set: each end's value is still computed at its point."""
        pairs = [[space.clip(centre + s * step) for s in (0.1, -0.1)] for step in space.frame.T]
        moves = np.array([ahead - behind for ahead, behind in pairs])
        changes = np.array([simulated(a.tobytes()) - simulated(b.tobytes()) for a, b in pairs])
        found = np.linalg.lstsq(moves, np.nan_to_num(changes).reshape(len(moves), -1), rcond=None)
        return np.asarray(found[0].reshape(-1, 2, 2))

    def bound(k: int, side: int) -> Target:
        return Target(
            lambda point: float(simulated(point.tobytes())[k, side]),
            lambda point: slopes()[:, k, side],
        )

    for k, name in enumerate(["mean_fixed_cost", "fixed_cost_over_variable_profit"]):
        quantities[name] = Quantity(bound(k, 0), bound(k, 1))
    return quantities
