"""What intervals are wanted for: the parameters, and statistics that follow from them."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import approx_fprime

from entrygame._arrays import Floats
from entrygame._inference.criterion import Space
from entrygame._inference.outward import Quantity, Target
from entrygame._model.entrants import fixed_cost_bounds
from entrygame._parallel.journal import remembered
from entrygame._problem.engine import Engine

_GAMES = 60_000  # for statistics that need prices, which cost far more than equilibria


def parameter_quantities(engine: Engine) -> dict[str, Quantity]:
    coordinates = engine.coordinates

    def quantity(name: str) -> Quantity:
        def value(point: Floats) -> float:
            return float(coordinates.vector(point)[engine.layout.index[name]])

        if name in coordinates.correlations:
            return Quantity.exact(_differentiated(value))
        # Every other parameter rises with its own coordinate alone.
        unit = np.equal(coordinates.names, name).astype(float)
        return Quantity.exact(Target(value, lambda point: unit))

    return {name: quantity(name) for name in coordinates.names}


def statistic_quantities(engine: Engine, space: Space, centre: Floats) -> dict[str, Quantity]:
    """Medians are over the observed entrants, and means over the simulated ones."""
    economy, coordinates = engine.economy, engine.coordinates

    def median(of: Callable[[float, float], Floats]) -> Quantity:
        def value(point: Floats) -> float:
            price, nesting = coordinates.vector(point)[:2]
            return float(np.median(of(price, nesting)[economy.panel.entered]))

        return Quantity.exact(_differentiated(value))

    quantities = {
        "median_elasticity": median(economy.elasticities),
        "median_markup": median(economy.markups),
    }
    if economy.model.exogenous_entry:
        return quantities

    draws = engine.first_draws(-(-_GAMES // economy.panel.markets))

    @cache
    def simulated(key: bytes) -> Floats:
        def answer(_: range) -> list[Floats]:
            parameters = engine.layout.unpack(coordinates.vector(np.frombuffer(key)))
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


def _differentiated(value: Callable[[Floats], float]) -> Target:
    return Target(value, lambda point: approx_fprime(point, value, 1e-7 * np.abs(point) + 1e-10))
