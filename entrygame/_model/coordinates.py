"""The coordinates a search moves in: one per free parameter, limited by a box.

A variance is searched as its standard deviation and a covariance as a correlation, the last
of them partial, so that the whole box is valid. A covariance that the user bounds is searched
as itself, and points that are then no covariance matrix are rejected.
"""

import numpy as np

from entrygame._arrays import Floats
from entrygame._errors import EntrygameError
from entrygame._model.economy import Economy
from entrygame._model.parameters import COVARIANCES, VARIANCES

_LARGEST_NESTING = 0.99
_LARGEST_CORRELATION = 0.99
_DEVIATIONS = (1e-3, 1e2)
_MEAN_PRICE_IN_UTILS = (1e-2, 1e3)


class Coordinates:
    def __init__(self, economy: Economy) -> None:
        self._economy = economy
        self._layout = layout = economy.layout
        self.names = layout.free
        self._free = [layout.index[name] for name in self.names]
        self._template = np.array([layout.fixed.get(name, 0.0) for name in layout.names])
        self._variances = [layout.index[name] for name in self.names if name.startswith("var.")]
        self.correlations = [
            name for name in self.names if name in COVARIANCES and name not in layout.bounds
        ]
        self.lower, self.upper = np.array([self._limits(n) for n in self.names]).reshape(-1, 2).T

    def vector(self, point: Floats) -> Floats:
        """All parameters, in the user's units."""
        vector = self._template.copy()
        vector[self._free] = point
        vector[self._variances] **= 2
        for name in self.correlations:
            centre, radius = self._covariance_range(name, vector)
            vector[self._layout.index[name]] = centre + radius * vector[self._layout.index[name]]
        for name, (lower, upper) in self._layout.bounds.items():  # undo rounding in the square
            vector[self._layout.index[name]] = min(
                max(vector[self._layout.index[name]], lower), upper
            )
        return vector

    def point(self, vector: Floats) -> Floats:
        """The inverse of `vector`. The result may lie outside the box."""
        values = vector.copy()
        for name in self.correlations:
            centre, radius = self._covariance_range(name, vector)
            index = self._layout.index[name]
            values[index] = (vector[index] - centre) / radius if radius > 0 else 0.0
        values[self._variances] **= 0.5
        return values[self._free]

    def frame(self, vector: Floats) -> Floats:
        """Columns are steps of comparable effect near ``vector``.

        Within an equation they whiten the regressors, price and the log within share included.
        That centres price, which is otherwise nearly collinear with the intercept.
        """
        economy, layout = self._economy, self._layout
        entered = economy.panel.entered
        deviations = np.maximum(np.sqrt(np.diag(layout.covariance(vector))), 0.05)
        frame = np.eye(len(self.names))
        for equation, deviation in zip(economy.regressors, deviations, strict=True):
            columns = dict(zip(equation.names, equation.values.T, strict=True))
            if equation.equation == "demand":
                columns |= {"price": economy.panel.price, "nesting": economy.log_within_share}
                columns = {name: column[entered] for name, column in columns.items()}
            names = [name for name in columns if name in self.names]
            if not names:
                continue
            matrix = np.column_stack([columns[name] for name in names])
            # Extra rows cap the steps of price and nesting when their regressors barely vary.
            caps = {"price": 1 / abs(vector[0]), "nesting": 1.0}
            floor = np.diag([caps.get(name, 0.0) for name in names])
            stacked = np.vstack([matrix / (deviation * np.sqrt(len(matrix))), floor])
            at = [self.names.index(name) for name in names]
            frame[np.ix_(at, at)] = np.linalg.inv(np.linalg.qr(stacked, mode="r"))
        for k, name in enumerate(self.names):
            if name in VARIANCES:
                frame[k, k] = deviations[VARIANCES.index(name)]
            elif name in COVARIANCES and name not in self.correlations:
                frame[k, k] = deviations[list(COVARIANCES[name])].prod()
        return frame

    def limits_reached(self, point: Floats) -> dict[str, str]:
        """For each parameter that sits on a limit, the limit in words."""
        reached = {}
        vector = self.vector(point)
        for k, name in enumerate(self.names):
            for side, limit in (("lower", self.lower[k]), ("upper", self.upper[k])):
                if not np.isclose(point[k], limit, rtol=1e-6, atol=1e-9):
                    continue
                if name in self.correlations:
                    kind = "partial correlation" if name == self.correlations[-1] else "correlation"
                    reached[name] = f"a {kind} of {limit}, so the shocks are nearly collinear"
                else:
                    reached[name] = f"its {side} bound, {vector[self._layout.index[name]]:.4g}"
        return reached

    def at_far_limit(self, name: str, point: Floats, upper: bool) -> bool:
        """Whether a parameter is on a limit that is only there to keep the search finite."""
        k = self.names.index(name)
        if upper:
            return name.startswith("var.") and bool(point[k] >= self.upper[k])
        return name == "price" and bool(point[k] <= self.lower[k])

    def is_degenerate(self, name: str, point: Floats) -> bool:
        """Whether this is a covariance with one of its variances on the floor.

        A search for its extreme can stall there, near 0, without trying the other sign.
        """
        variances = [VARIANCES[k] for k in COVARIANCES.get(name, ())]
        return any(
            point[self.names.index(v)] <= _DEVIATIONS[0] for v in variances if v in self.names
        )

    def _covariance_range(self, name: str, vector: Floats) -> tuple[float, float]:
        """Centre and half-width of the values a covariance can take, given those before it."""
        matrix = self._layout.covariance(vector)
        i, j = COVARIANCES[name]
        if name == self.correlations[-1] and matrix[3 - i - j, 3 - i - j] > 0:
            pivot = matrix[3 - i - j]
            explained = np.outer(pivot, pivot) / pivot[3 - i - j]
        else:
            explained = np.zeros_like(matrix)
        left = np.maximum(np.diag(matrix - explained), 0.0)
        return explained[i, j], np.sqrt(left[i] * left[j])

    def _limits(self, name: str) -> tuple[float, float]:
        if name in self.correlations:
            for equation in COVARIANCES[name]:
                if self._layout.fixed.get(VARIANCES[equation]) == 0:
                    raise EntrygameError(
                        f"{VARIANCES[equation]} is fixed at 0. Fix {name} at 0 too."
                    )
            return -_LARGEST_CORRELATION, _LARGEST_CORRELATION
        lower, upper = -np.inf, np.inf
        if name == "price":
            upper, lower = -np.array(_MEAN_PRICE_IN_UTILS) / np.nanmean(self._economy.panel.price)
        elif name == "nesting":
            lower, upper = 0.0, _LARGEST_NESTING
        elif name.startswith("var."):
            lower, upper = np.square(_DEVIATIONS)
        given = self._layout.bounds.get(name, (lower, upper))
        if not max(lower, given[0]) < min(upper, given[1]):
            raise EntrygameError(
                f"bounds[{name!r}] = {given} leaves no room: the search keeps {name} "
                f"between {lower:.4g} and {upper:.4g}."
            )
        lower, upper = max(lower, given[0]), min(upper, given[1])
        return (lower**0.5, upper**0.5) if name.startswith("var.") else (lower, upper)
