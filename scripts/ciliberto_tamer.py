"""Write a study of the reduced-form game for the data of Ciliberto and Tamer (2009).

    python scripts/ciliberto_tamer.py DATA_FILE DIRECTORY

DATA_FILE is the Stata file of their supplement, with a row per market.
"""

import sys
from pathlib import Path

import entrygame as eg

_FIRMS = ["AA", "DL", "UA", "AL", "LCC", "WN"]
_STUDY = '''\
[data]
path = "markets.parquet"

[model]
entry = """1 + marketpresence + mindistancefromhub + wrightamendmDAL + dallasmarket + marketsize
    + marketdistance + mindistance + fromcenterdistance + percapitaincmarket + changeincmarket"""
effects = "rival"
market_shock = true
fixed = { "var.market" = 1.0 }

[estimation]
draws = 40
starts = 6

[counterfactual]
parameter_draws = 50
changes.repeal = { covariates = { wrightamendmDAL = 0 } }
subsets.restricted = { any_of = ["wrightamendmDAL"], equals = 1 }

[model.bounds]  # rivals do not help, so every game has an equilibrium
'''


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    frame, folder = eg.from_wide(sys.argv[1], _FIRMS, {"entered": "airline"}), Path(sys.argv[2])
    if folder.exists():
        sys.exit(f"{folder} exists already. Choose another directory.")
    folder.mkdir(parents=True)
    eg.read_markets(frame).to_frame().to_parquet(folder / "markets.parquet")
    bounds = "".join(f"effect.{firm} = [-inf, 0]\n" for firm in _FIRMS)
    (folder / "study.toml").write_text(_STUDY + bounds)


if __name__ == "__main__":
    main()
