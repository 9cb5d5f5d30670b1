"""Parameter names, their admissible values, and the form the simulation takes them in."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TypeAlias

import numpy as np
import pandas as pd

from entrygame._arrays import Floats
from entrygame._errors import EntrygameError, require_choice, require_number
from entrygame._model.regressors import EQUATIONS, Regressors
from entrygame._model.specification import Model, interval

ParameterValues: TypeAlias = "Mapping[str, float] | pd.Series[float]"

VARIANCES = tuple(f"var.{equation}" for equation in EQUATIONS)
COVARIANCES = {
    f"cov.{EQUATIONS[i]}.{EQUATIONS[j]}": (i, j) for i, j in combinations(range(len(EQUATIONS)), 2)
}


@dataclass(frozen=True, eq=False)
class Parameters:
    """``coefficients`` follow EQUATIONS. ``loading`` is the shocks' Cholesky factor."""

    price: float
    nesting: float
    coefficients: tuple[Floats, ...]
    loading: Floats
    market_deviation: float
    group_deviation: float


class Layout:
    """The order of a model's parameters in a vector, in the user's units."""

    def __init__(self, model: Model, regressors: Sequence[Regressors]) -> None:
        modelled = len(EQUATIONS) - model.exogenous_entry
        self.names = [
            "price",
            "nesting",
            *(name for equation in regressors[:modelled] for name in equation.names),
            *VARIANCES[:modelled],
            *(["var.market"] if model.market_shock else []),
            *(["var.group"] if model.group_shock is not None else []),
            *(name for name, pair in COVARIANCES.items() if max(pair) < modelled),
        ]
        self.index = {name: i for i, name in enumerate(self.names)}
        self._equations = [equation.names for equation in regressors]
        self.fixed = dict(model.fixed)
        self.bounds = {name: interval(name, pair) for name, pair in model.bounds.items()}
        self.free = [name for name in self.names if name not in self.fixed]
        for name in (*self.fixed, *self.bounds):
            self._require_known(name)
        for name, value in self.fixed.items():
            _require_admissible(name, value)

    def vector(self, values: ParameterValues) -> Floats:
        """A user's parameters, checked and completed with the fixed ones."""
        if not isinstance(values, Mapping | pd.Series):
            raise EntrygameError(
                f"Parameters must be a mapping or Series by name, not {type(values).__name__}."
            )
        given = dict(self.fixed)
        for key, value in values.items():
            name = str(key)
            self._require_known(name)
            number = require_number(f"Parameter {name!r}", value)
            _require_admissible(name, number)
            if not np.isclose(given.setdefault(name, number), number, rtol=1e-9, atol=0):
                raise EntrygameError(f"The model fixes {name!r} at {given[name]}, not {number}.")
        if missing := [name for name in self.names if name not in given]:
            raise EntrygameError(f"These parameters have no value: {', '.join(missing)}.")
        vector = np.array([given[name] for name in self.names])
        if not self.has_valid_covariance(vector):
            raise EntrygameError(
                "The var.* and cov.* parameters are not a covariance matrix: "
                "the covariances are too large for the variances."
            )
        return vector

    def series(self, vector: Floats) -> "pd.Series[float]":
        return pd.Series(vector, index=pd.Index(self.names, name="parameter"), dtype=float)

    def within_bounds(self, vector: Floats) -> bool:
        return all(low <= vector[self.index[n]] <= high for n, (low, high) in self.bounds.items())

    def outermost(self, name: str) -> tuple[float, float]:
        """The least and greatest value that the model and the user's bounds allow."""
        natural = {"price": (-np.inf, 0.0), "nesting": (0.0, 1.0), "var": (0.0, np.inf)}
        lower, upper = natural.get(name.partition(".")[0], (-np.inf, np.inf))
        given = self.bounds.get(name, (lower, upper))
        return max(lower, given[0]), min(upper, given[1])

    def covariance(self, vector: Floats) -> Floats:
        matrix = np.diag(self._pick(vector, VARIANCES))
        for value, (i, j) in zip(
            self._pick(vector, COVARIANCES), COVARIANCES.values(), strict=True
        ):
            matrix[i, j] = matrix[j, i] = value
        return matrix

    def has_valid_covariance(self, vector: Floats) -> bool:
        eigenvalues = np.linalg.eigvalsh(self.covariance(vector))
        return bool(eigenvalues[0] >= -1e-13 * eigenvalues[-1])

    def unpack(self, vector: Floats) -> Parameters:
        market, group = np.sqrt(self._pick(vector, ("var.market", "var.group")))
        return Parameters(
            price=float(vector[0]),
            nesting=float(vector[1]),
            coefficients=tuple(self._pick(vector, names) for names in self._equations),
            loading=_cholesky(self.covariance(vector)),
            market_deviation=float(market),
            group_deviation=float(group),
        )

    def _pick(self, vector: Floats, names: Iterable[str]) -> Floats:
        """Parameters that this model lacks are zero."""
        return np.array([vector[self.index[n]] if n in self.index else 0.0 for n in names])

    def _require_known(self, name: str) -> None:
        if name in ("var.market", "var.group") and name not in self.index:
            raise EntrygameError(f"{name!r} needs a model with a {name[4:]}_shock.")
        require_choice("parameter", name, self.names)


def _require_admissible(name: str, value: float) -> None:
    if not np.isfinite(value):
        rule = "finite"
    elif name == "price" and value >= 0:
        rule = "negative"
    elif name == "nesting" and not 0 <= value < 1:
        rule = "at least 0 and below 1"
    elif name.startswith("var.") and value < 0:
        rule = "at least 0"
    else:
        return
    raise EntrygameError(f"Parameter {name!r} must be {rule}, not {value}.")


def _cholesky(matrix: Floats) -> Floats:
    """Unlike NumPy's, this accepts a singular matrix, such as one with a variance fixed at 0."""
    factor = np.zeros_like(matrix)
    for j in range(len(matrix)):
        column = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        if column[0] > 1e-14 * matrix[j, j]:
            factor[j:, j] = column / np.sqrt(column[0])
    return factor
