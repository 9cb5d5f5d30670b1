"""Demand and supply by GMM, as if entry were exogenous.

The moments are recursive. Demand is two-stage least squares. Its markups give marginal costs,
whose logs are regressed on the cost shifters, and the shocks' variances follow. Standard errors
come from the stacked moments, so those of supply include the error in demand.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from entrygame._arrays import Floats
from entrygame._errors import EntrygameError
from entrygame._exogenous.instruments import demand_instruments
from entrygame._exogenous.result import PointEstimate
from entrygame._model.collinearity import independent_columns, refuse_collinear
from entrygame._model.economy import Economy

COST_FLOOR = 0.01  # as a share of price, for implied costs that have no logarithm
_SECOND_MOMENTS = ("var.demand", "var.marginal_cost", "cov.demand.marginal_cost")


@dataclass(frozen=True, eq=False)
class Linear:
    """An equation on the entrants' rows, with the terms of held coefficients in ``offset``."""

    names: list[str]
    matrix: Floats
    offset: Floats

    @classmethod
    def holding(cls, economy: Economy, equation: int, held: dict[str, float]) -> "Linear":
        regressors = economy.regressors[equation]
        names, values = regressors.names, regressors.values
        if regressors.equation == "demand":
            names = [*names, "price", "nesting"]
            values = np.column_stack([values, economy.panel.price, economy.log_within_share])
        values = values[economy.panel.entered]
        free = [k for k, name in enumerate(names) if name not in held]
        offset = values @ np.array([held.get(name, 0.0) for name in names])
        return cls([names[k] for k in free], values[:, free], offset)

    def fit(self, outcome: Floats, fitted: Floats | None = None) -> Floats:
        """Least squares, on the first-stage ``fitted`` regressors if they are given."""
        matrix = self.matrix if fitted is None else fitted
        lengths = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
        solution = np.linalg.lstsq(matrix / lengths, outcome - self.offset, rcond=None)[0]
        return np.asarray(solution / lengths)

    def residuals(self, outcome: Floats, coefficients: Floats) -> Floats:
        return outcome - self.offset - self.matrix @ coefficients


def log_costs(economy: Economy, price: float, nesting: float) -> tuple[Floats, int]:
    """The entrants' implied log marginal costs, and how many of them were raised to the floor."""
    prices = economy.panel.price[economy.panel.entered]
    costs = prices - economy.markups(price, nesting)[economy.panel.entered]
    floor = COST_FLOOR * prices
    return np.log(np.maximum(costs, floor)), int((costs < floor).sum())


def estimate_gmm(economy: Economy) -> PointEstimate:
    panel, fixed = economy.panel, economy.layout.fixed
    demand, supply = Linear.holding(economy, 0, fixed), Linear.holding(economy, 1, fixed)
    fitted, notes = _first_stage(economy, demand, supply)
    log_odds = economy.log_odds[panel.entered]
    tastes = demand.fit(log_odds, fitted)
    xi = demand.residuals(log_odds, tastes)

    def pricing(coefficients: Floats) -> tuple[float, float]:
        values = fixed | dict(zip(demand.names, coefficients, strict=True))
        return values["price"], values["nesting"]

    # Each row's influence on the estimates. Their sums by market give the clustered covariance.
    on_demand = (np.linalg.pinv(fitted) * xi).T
    names, values, influence = list(demand.names), [tastes], [on_demand]
    price, nesting = pricing(tastes)
    if price < 0 and nesting < 1:
        log_cost, floored = log_costs(economy, price, nesting)
        costs = supply.fit(log_cost)
        eta = supply.residuals(log_cost, costs)
        cost_slopes = np.zeros_like(demand.matrix)
        for k, step in enumerate(np.diag(1e-7 * np.abs(tastes) + 1e-13)):
            cost_slopes[:, k] = (log_costs(economy, *pricing(tastes + step))[0] - log_cost) / step[
                k
            ]
        inverse = np.linalg.pinv(supply.matrix)
        on_supply = (inverse * eta).T + on_demand @ (inverse @ cost_slopes).T
        earlier = np.hstack([on_demand, on_supply])
        xi_slopes = np.hstack([-demand.matrix, np.zeros_like(supply.matrix)])
        eta_slopes = np.hstack([cost_slopes, -supply.matrix])
        names += [*supply.names, *_SECOND_MOMENTS]
        values.append(costs)
        influence.append(on_supply)
        shocks = ((xi, xi_slopes), (eta, eta_slopes))
        for i, j in ((0, 0), (1, 1), (0, 1)):
            (a, a_slopes), (b, b_slopes) = shocks[i], shocks[j]
            values.append(np.array([np.mean(a * b)]))
            total = a * b - values[-1] + earlier @ (a @ b_slopes + b @ a_slopes)
            influence.append(total[:, None] / len(a))
        if floored:
            notes.append(
                f"At the GMM estimate, the markup leaves {floored:,} of {len(eta):,} entrants a "
                f"marginal cost below {COST_FLOOR:.0%} of their price. GMM's supply equation uses "
                f"{COST_FLOOR:.0%} there, which affects its cost coefficients and variances."
            )
    if price >= 0 or not 0 <= nesting < 1:
        notes.append(
            f"GMM gives price {price:.4g} and nesting {nesting:.4g}, but the model needs a "
            "negative price coefficient and nesting in [0, 1). The instruments may be weak. "
            + ("" if price < 0 and nesting < 1 else "GMM has no supply estimates. ")
            + "The entry model's search starts inside the valid range."
        )

    clusters = pd.DataFrame(np.hstack(influence)).groupby(panel.market[panel.entered]).sum()
    estimates = pd.Series(np.concatenate(values), index=names)
    errors = pd.Series(np.linalg.norm(clusters.to_numpy(), axis=0), index=names)
    reported = ["price", "nesting", *economy.regressors[0].names, *economy.regressors[1].names]
    index = pd.Index([*reported, *_SECOND_MOMENTS], name="parameter")
    estimates, errors = estimates.reindex(index), errors.reindex(index)
    for name in fixed.keys() & set(index):
        estimates[name], errors[name] = fixed[name], 0.0
    return PointEstimate(estimates, errors, tuple(notes))


def _first_stage(economy: Economy, demand: Linear, supply: Linear) -> tuple[Floats, list[str]]:
    """Demand's regressors projected on the instruments, once the data are known to allow it."""
    source = economy.panel.table.source
    if len(demand.matrix) <= max(len(demand.names), len(supply.names)):
        raise EntrygameError(
            f"{source} has too few entrants ({len(demand.matrix)}) to estimate on."
        )
    if "nesting" in demand.names and not demand.matrix[:, -1].any():
        raise EntrygameError(
            f"{source} has no market with two entrants, so nesting cannot be estimated. Fix it."
        )
    for equation in (demand, supply):
        refuse_collinear(equation.matrix, equation.names, f"{source}, among the firms that entered")
    instruments, notes = demand_instruments(economy)
    basis = np.linalg.qr(instruments)[0]
    fitted = basis @ (basis.T @ demand.matrix)
    if len(independent_columns(fitted)) < len(demand.names):
        raise EntrygameError(
            f"{source}: the instruments do not identify price and nesting. Add a regressor that "
            "differs between firms or is left out of demand, or fix one of the two."
        )
    return fitted, notes
