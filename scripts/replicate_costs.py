"""The Monte Carlo experiments of Byrne, Imai, Jain and Sarafidis (2022), Tables 3, 5 and 6.

python scripts/replicate_costs.py DIRECTORY [REPLICATIONS [EXPERIMENT ...]]

Each replication is saved in DIRECTORY, so a stopped run resumes. The markets are solved here,
with a rule of their own and none of the estimator's code. Times include solving them.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm, truncnorm

import entrygame as eg

RANDOM = "0 + price + x"
TRUTH = {"price": -2.0, "sigma.price": 0.5, "sigma.x": 0.2, "demand.x": 1.0}
TRUTH |= {"market_size.Intercept": 0.0, "market_size.log(z)": 1.0}
# The demand shock's loadings on its own noise, wage, rent, the cost shock, size and rivals' x.
LOADINGS = {
    "table3": np.ones(6),
    "valid": np.array([1, 0, 0, 0, 0, 0]),
    "input_prices": np.array([1, 0.2, 0.2, 0, 0, 0]),
    "rivals": np.array([1, 0, 0, 0, 0, 0.2]),
    "all": np.array([1, 0.2, 0.2, 0.2, 0.2, 0.2]),
}


def simulate(
    markets: int = 400,
    seed: int = 0,
    shock: str = "table3",
    spreads: tuple[float, float] = (0.5, 0.2),
    noise: float = 0.2,
    x_moments: tuple[float, float] = (3.0, 1.0),
    curved: bool = False,
) -> pd.DataFrame:
    """Four firms in each market. ``z`` is the market size again.

    The paper's cost is 0.8 q MR, a polynomial. ``curved`` adds a reporting error that is not one.
    """
    rng, edge = np.random.default_rng(seed), norm.ppf(1 - 0.0082)
    of_x, of_cost, own, error = truncnorm.rvs(-edge, edge, size=(4, markets, 4), random_state=rng)
    of_wage, of_rent = truncnorm.rvs(-edge, edge, size=(2, markets, 1), random_state=rng)
    size = rng.uniform(5, 10, (markets, 1))
    of_size = norm.ppf(0.025 + 0.95 * (size - 5) / 5)
    x, wage, rent = x_moments[0] + x_moments[1] * of_x, 1 + 0.2 * of_wage, 1 + 0.2 * of_rent
    rivals = (of_x.sum(axis=1, keepdims=True) - of_x) / 3
    parts = np.stack(np.broadcast_arrays(own, of_wage, of_rent, of_cost, of_size, rivals), axis=2)
    xi = 4 + parts @ LOADINGS[shock] / (2 * np.linalg.norm(LOADINGS[shock]))
    v = 0.3 + 0.1 * (of_cost + 0.2 * of_size)
    level = x * ((wage / 0.4) ** 0.4 * (rent / 0.4) ** 0.4 * v / 0.8326) ** 1.25  # MC / q^(1/4)

    counts = (31, 9) if any(spreads) else (1, 1)
    (a, a_weights), (b, b_weights) = map(np.polynomial.hermite_e.hermegauss, counts)
    alpha, beta = np.repeat(-2 + spreads[0] * a, len(b)), np.tile(1 + spreads[1] * b, len(a))
    weights = np.outer(a_weights, b_weights).ravel() / (2 * np.pi)
    price = level + 0.5
    for _ in range(2000):  # the fixed point of Morrow and Skerlos, damped
        odds = np.exp(xi[..., None] + x[..., None] * beta + price[..., None] * alpha)
        chosen = odds / (1 + odds.sum(axis=1, keepdims=True))
        share = chosen @ weights
        marginal = level * (share * size) ** 0.25
        markup = (chosen**2 @ (weights * alpha) * (price - marginal) - share) / (
            chosen @ (weights * alpha)
        )
        gap = marginal + markup - price
        if np.abs(gap).max() < 1e-10:
            break
        price = price + gap / (1.2 + 0.5 * marginal)
    else:
        raise RuntimeError(f"Seed {seed}: no equilibrium was found.")
    columns = {"price": price, "quantity": share * size, "market_size": size, "z": size, "x": x}
    columns |= {"wage": wage, "rent": rent, "xi": xi, "marginal_cost": marginal}
    columns["total_cost"] = 0.8 * marginal * share * size + noise * error
    columns["total_cost"] += curved * np.sqrt(share * size * wage * rent * x)
    frame = pd.DataFrame({k: np.broadcast_to(each, x.shape).ravel() for k, each in columns.items()})
    return frame.assign(market=np.repeat(np.arange(markets), 4), firm=list("ABCD") * markets)


def from_costs(seed: int, design: dict[str, Any] | None = None, **options: Any) -> eg.PointEstimate:
    markets = eg.read_markets(simulate(seed=seed, **design or {}))
    options = {"random": RANDOM, "homogeneous": True, **options}
    return eg.estimate_from_costs(markets, "total_cost", "1 + x", ["wage", "rent"], **options)


def by_instruments(seed: int, shock: str) -> eg.PointEstimate:
    """Wage, rent, own and rivals' x, and their products. A constant cost has one moment and one
    coefficient, so supply adds nothing and this is the usual GMM on demand."""
    frame = simulate(seed=seed, shock=shock)
    rivals = frame.groupby("market")["x"].transform("sum") - frame["x"]
    markets = eg.read_markets(frame.assign(rivals=rivals))
    instruments = "(wage + rent + x + rivals)**2 + I(x**2) + I(rivals**2) + I(wage**2) + I(rent**2)"
    return eg.estimate_conduct(
        markets,
        "1 + x",
        "1",
        conduct=1,
        random=RANDOM,
        instruments=instruments,
        supply_instruments="1",
    )


EXPERIMENTS: dict[str, Callable[[int], eg.PointEstimate]] = {
    "table3": partial(from_costs, tensor=True),
    "default_sieve": from_costs,
    "quadratic": partial(from_costs, degree=2),
    **{f"iv_{shock}": partial(by_instruments, shock=shock) for shock in LOADINGS},
    "unknown_size": partial(from_costs, market_size="1 + log(z)"),
    "small_x": partial(from_costs, design={"x_moments": (1.704, 0.465)}, tensor=True),
    "large_x": partial(from_costs, design={"x_moments": (4.7, 1.0)}, tensor=True),
    "curved": partial(from_costs, design={"curved": True}),
    "no_spread": partial(from_costs, design={"spreads": (0.5, 0)}),
    "curved_quadratic": partial(from_costs, design={"curved": True}, degree=2),
    "logit": partial(from_costs, design={"spreads": (0, 0)}, random=None),
    "bootstrap": partial(from_costs, bootstrap=30),
}


def replication(folder: Path, name: str, seed: int) -> dict[str, Any]:
    if not (path := folder / f"{name}-{seed}.json").exists():
        began = time.process_time()
        result = EXPERIMENTS[name](seed)
        saved = {"seconds": time.process_time() - began, "warnings": result.warnings}
        path.with_suffix(".part").write_text(json.dumps(saved | result.to_frame().to_dict()))
        path.with_suffix(".part").replace(path)
    return dict(json.loads(path.read_text()))


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", eg.EntrygameWarning)
    folder, count = Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 50
    folder.mkdir(parents=True, exist_ok=True)
    print(simulate().select_dtypes(float).agg(["mean", "std"]).round(3).to_string())
    for name in sys.argv[3:] or EXPERIMENTS:
        runs = [replication(folder, name, seed) for seed in range(count)]
        estimates, errors = (
            pd.DataFrame([run[key] for run in runs]).filter(list(TRUTH))
            for key in ("estimate", "standard_error")
        )
        truth = TRUTH | ({"sigma.x": 0.0} if name == "no_spread" else {})
        misses = estimates - pd.Series(truth)[estimates.columns]
        table = {"mean": estimates.mean(), "rmse": (misses**2).mean() ** 0.5}
        table |= {"mean error": errors.mean(), "covered": (misses.abs() < 1.96 * errors).mean()}
        squares = (estimates**2 - (estimates - misses) ** 2).filter(like="sigma")
        margins = (1.96 * 2 * estimates * errors)[squares.columns]
        table["on zero"] = margins.isna().mean()
        table["else variance covered"] = (squares.abs() < margins).sum() / margins.count()
        seconds = [run["seconds"] for run in runs]
        print(f"\n{name}: {np.mean(seconds):.1f} CPU seconds, at most {max(seconds):.1f}")
        print(pd.DataFrame(table).round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()
