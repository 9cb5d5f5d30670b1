"""Nevo's cereal problem, from the data that come with pyblp: directly, and through entrygame.

python scripts/compare_nevo.py
"""

from typing import Any

import numpy as np
import pandas as pd
import pyblp

import entrygame as eg

TERMS, TRAITS = (
    ["Intercept", "price", "sugar", "mushy"],
    ["income", "income_squared", "age", "child"],
)
# Nevo's starting values, as pyblp's tutorial gives them.
SIGMA = np.array([0.3302, 2.4526, 0.0163, 0.2441])
PI = np.array(
    [
        [5.4819, 0, 0.2037, 0],
        [15.8935, -1.2, 0, 2.6342],
        [-0.2506, 0, 0.0511, 0],
        [1.265, 0, -0.8091, 0],
    ]
)
START = {f"sigma.{term}": float(value) for term, value in zip(TERMS, SIGMA, strict=True)}
START |= {f"pi.{TERMS[i]}.{TRAITS[j]}": PI[i, j] for i, j in np.argwhere(PI)}


def through_entrygame(options: dict[str, Any]) -> eg.BLPEstimate:
    return eg.estimate_blp(
        eg.read_markets(pyblp.data.NEVO_PRODUCTS_LOCATION),
        demand="1",
        instruments=" + ".join(f"demand_instruments{k}" for k in range(20)),
        random="1 + price + sugar + mushy",
        agents=pyblp.data.NEVO_AGENTS_LOCATION,
        demographics=" + ".join(TRAITS),
        absorb="product",
        start=START,
        options=options,
    )


def directly(options: dict[str, Any]) -> tuple[Any, pd.DataFrame]:
    problem = pyblp.Problem(
        (
            pyblp.Formulation("0 + prices", absorb="C(product_ids)"),
            pyblp.Formulation("1 + prices + sugar + mushy"),
        ),
        pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION),
        pyblp.Formulation("0 + " + " + ".join(TRAITS)),
        pd.read_csv(pyblp.data.NEVO_AGENTS_LOCATION),
    )
    found = problem.solve(np.diag(SIGMA), PI, **options)
    columns = {
        "estimate": [*found.beta[0], *np.diag(found.sigma), *found.pi[PI != 0]],
        "standard_error": [*found.beta_se[0], *np.diag(found.sigma_se), *found.pi_se[PI != 0]],
    }
    return found, pd.DataFrame(columns, index=["price", *START])


def main() -> None:
    pyblp.options.verbose = False
    options = {"optimization": pyblp.Optimization("bfgs", {"gtol": 1e-5}), "method": "1s"}
    ours, theirs = through_entrygame(options).to_frame(), directly(options)[1]
    print(pd.concat({"entrygame": ours.loc[theirs.index], "pyblp": theirs}, axis=1).to_string())
    print("Largest relative difference", (ours / theirs - 1).abs().max(), sep="\n")


if __name__ == "__main__":
    main()
