"""Compare a monte_carlo experiment's interval widths with Table A4 of the paper.

python scripts/compare_table_a4.py EXPERIMENT_DIRECTORY
"""

import sys
from pathlib import Path

import pandas as pd

# Ciliberto, Murry and Tamer (2020), Table A4, column 3.
PUBLISHED = {
    "price": (-0.029, -0.021),
    "nesting": (0.273, 0.360),
    "demand.Intercept": (-3.124, -1.842),
    "demand.x": (-0.819, 0.903),
    "marginal_cost.Intercept": (4.670, 5.272),
    "marginal_cost.x": (0.107, 0.610),
    "fixed_cost.Intercept": (1.071, 3.318),
    "fixed_cost.z": (-0.594, -0.231),
    "var.demand": (1.345, 3.498),
    "var.marginal_cost": (0.181, 0.263),
    "cov.demand.marginal_cost": (0.551, 1.200),
    "cov.demand.fixed_cost": (-0.027, 0.147),
    "cov.marginal_cost.fixed_cost": (0.286, 0.607),
}


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    ours = pd.read_csv(Path(sys.argv[1]) / "coverage.csv", index_col="parameter")
    theirs = pd.Series({name: upper - lower for name, (lower, upper) in PUBLISHED.items()})
    ratios = ours.loc[theirs.index, ["width", "profile_width"]].div(theirs, axis=0)
    print("Our median width over the published width", ratios.round(2), sep="\n")
    print(ratios.median().round(2).to_frame("median").T)


if __name__ == "__main__":
    main()
