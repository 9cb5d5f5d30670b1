"""A new study on a synthetic design."""

import json
from pathlib import Path

from entrygame._errors import EntrygameError
from entrygame._problem.designs import design_named
from entrygame._study.storage import Folder

_STUDY = """\
# The "{name}" design. Try `entrygame check study.toml`, then
# `entrygame run study.toml --out run`. The data were simulated with:
{truth}

seed = 0  # for the simulation draws, the starts and the subsamples

[data]
path = "markets.csv"  # CSV, Excel, Stata or Parquet; relative to this file
# columns = {{ firm = "carrier" }}  # if your columns have other names

[model]
# Price and nesting are always included. The two cost formulas are for log cost.
demand = "{model.demand}"
marginal_cost = "{model.marginal_cost}"
fixed_cost = "{model.fixed_cost}"
competition = "{model.competition}"  # bertrand or cournot
market_shock = {market_shock}  # a fixed-cost shock shared by the firms in a market
# group_shock = "route"  # one shared by all markets with the same value in this column
# instruments = "w + I(w ** 2)"  # further exogenous variables

[model.fixed]  # parameters held at a value
{fixed}

[model.bounds]  # [lower, upper]; inf leaves a side open
# nesting = [0.0, 0.9]

[estimation]
draws = {draws}  # simulated games per market; time is proportional to this
starts = {starts}  # the first comes from GMM, the others are random

[inference]
level = 0.95
subsamples = 100

[merger]  # optional
survivor = "{merger[0]}"
target = "{merger[1]}"
scenarios = ["best", "best_observables", "new_unobservables", "average"]
parameter_draws = {parameter_draws}  # members of the confidence set that the bounds are taken over
# marginal_cost_saving = 0.05  # efficiencies, as fractions of the merged firm's costs
# fixed_cost_saving = 0.1
# remedy = {{ entrant = "WN", subset = "dca" }}  # a new potential entrant in a subset's markets

[merger.subsets]  # markets that get results of their own
# dca = {{ any_of = ["origin", "dest"], equals = "DCA" }}
"""


def study_text(name: str, draws: int = 100, starts: int = 4, parameter_draws: int = 100) -> str:
    design = design_named(name)
    return _STUDY.format(
        name=name,
        draws=draws,
        starts=starts,
        parameter_draws=parameter_draws,
        model=design.model,
        merger=design.merger,
        market_shock=json.dumps(design.model.market_shock),
        truth="\n".join(f"#   {key} = {value}" for key, value in design.truth.items()),
        fixed="\n".join(f'"{key}" = {value}' for key, value in design.model.fixed.items()),
    )


def write_template(path: Path, name: str, **settings: int) -> Path:
    """Write study.toml and markets.csv, and return the former. Other content is never replaced."""
    study = study_text(name, **settings)
    data = design_named(name).simulate().to_frame().to_csv(index=False, lineterminator="\n")
    files = {"study.toml": study.encode(), "markets.csv": data.encode()}
    folder = Folder(path)
    for file, content in files.items():
        if folder.has(file) and ((path / file).is_dir() or (path / file).read_bytes() != content):
            raise EntrygameError(f"{path / file} exists already. Choose another directory.")
    for file, content in files.items():
        folder.write(file, content)
    return path / "study.toml"
