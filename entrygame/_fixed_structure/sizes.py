"""Market size: given, or a log-linear function of a market's columns."""

import numpy as np

from entrygame._arrays import Floats
from entrygame._errors import EntrygameError
from entrygame._fixed_structure.products import Products
from entrygame._model.collinearity import refuse_collinear


class GivenSize:
    def __init__(self, products: Products) -> None:
        self.names: list[str] = []
        self.columns = frozenset(["market_size"])
        self.to_values = np.empty((0, 0))
        self._shares = products.panel.share
        self._quantity = products.panel.column("quantity")

    def shares(self, point: Floats) -> Floats:
        return self._shares

    def start(self, fullest: float) -> Floats:
        return np.empty(0)

    def log_sizes(self) -> Floats:
        """Columns that span the log of market size."""
        return np.asarray(np.log(self._quantity / self._shares)[:, None])


class EstimatedSize:
    """A point has coefficients on orthogonal columns, and ``to_values`` makes them the user's."""

    def __init__(self, products: Products, formula: str) -> None:
        panel, regressors = products.panel, products.regressors("market_size", formula)
        if "Intercept" not in regressors.terms:
            raise EntrygameError(f"The market_size formula {formula!r} needs its intercept.")
        refuse_collinear(
            regressors.values, regressors.terms, f"{products.source}, market_size formula"
        )
        for term, column in zip(regressors.terms, regressors.values.T, strict=True):
            panel.table.refuse(
                ~np.isclose(column, column[panel.starts[panel.market]], rtol=1e-9, atol=0),
                term,
                "this term of the market_size formula differs within the market.",
            )
        self.names, self.columns = regressors.names, regressors.columns
        self.to_values = np.linalg.inv(np.linalg.qr(regressors.values, "r")) * len(products) ** 0.5
        self._basis = regressors.values @ self.to_values
        self._quantity = panel.column("quantity")
        self._log_sales = np.log(panel.total(self._quantity))[panel.market]

    def shares(self, point: Floats) -> Floats:
        """NaN if a market would be smaller than its sales."""
        log_size = self._basis @ point
        fits = (log_size > self._log_sales).all()
        return np.asarray(self._quantity * np.exp(-log_size) * (1.0 if fits else np.nan))

    def start(self, fullest: float) -> Floats:
        """Sizes that follow sales, with ``fullest`` the largest total share."""
        fitted = self._basis @ (self._log_sales @ self._basis) / len(self._basis)
        log_size = fitted + (self._log_sales - fitted).max() - np.log(fullest)
        return np.asarray(log_size @ self._basis / len(self._basis))

    def log_sizes(self) -> Floats:
        return np.asarray(self._basis)


Size = GivenSize | EstimatedSize
