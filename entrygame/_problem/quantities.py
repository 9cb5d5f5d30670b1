"""The parameters, as quantities that intervals are wanted for."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import approx_fprime

from entrygame._arrays import Floats
from entrygame._inference.outward import Quantity, Target
from entrygame._problem.engine import Engine


def parameter_quantities(engine: Engine) -> dict[str, Quantity]:
    coordinates = engine.coordinates

    def quantity(name: str) -> Quantity:
        def value(point: Floats) -> float:
            return float(coordinates.vector(point)[engine.layout.index[name]])

        if name in coordinates.correlations:
            return Quantity.exact(differentiated(value))
        # Every other parameter rises with its own coordinate alone.
        unit = np.equal(coordinates.names, name).astype(float)
        return Quantity.exact(Target(value, lambda point: unit))

    return {name: quantity(name) for name in coordinates.names}


def differentiated(value: Callable[[Floats], float]) -> Target:
    return Target(value, lambda point: approx_fprime(point, value, 1e-7 * np.abs(point) + 1e-10))
