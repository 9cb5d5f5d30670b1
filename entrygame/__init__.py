"""Confidence sets and merger counterfactuals for partially identified entry games.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

__all__ = [
    "AirlinePanel",
    "BLPEstimate",
    "Change",
    "ChangeEffects",
    "ConductEstimate",
    "ConfidenceSet",
    "CostDataEstimate",
    "DemandEstimate",
    "EntrygameError",
    "EntrygameWarning",
    "Estimate",
    "Fit",
    "LinearModel",
    "Markets",
    "Merger",
    "MergerEffects",
    "Model",
    "PointEstimate",
    "Problem",
    "Remedy",
    "Run",
    "SolvedMarket",
    "build_airlines",
    "build_instruments",
    "complete_panel",
    "estimate_blp",
    "estimate_conduct",
    "estimate_demand",
    "estimate_from_costs",
    "export",
    "find_equilibria",
    "from_wide",
    "load",
    "plot_fit",
    "plot_intervals",
    "plot_search",
    "plot_selection",
    "plot_set",
    "plot_slices",
    "plot_transitions",
    "read_markets",
    "simulate",
    "solve_market",
    "to_pyblp",
]

# Imported on first use, so that `import entrygame` and `--help` do not wait for Numba.
_HOMES = {
    "AirlinePanel": "_airlines.build",
    "BLPEstimate": "_fixed_structure.blp",
    "Change": "_linear.change",
    "ChangeEffects": "_problem.effects",
    "ConductEstimate": "_fixed_structure.conduct",
    "ConfidenceSet": "_problem.confidence_set",
    "CostDataEstimate": "_fixed_structure.costs",
    "DemandEstimate": "_exogenous.demand",
    "EntrygameError": "_errors",
    "EntrygameWarning": "_errors",
    "Estimate": "_problem.estimate",
    "Fit": "_problem.fit",
    "LinearModel": "_linear.specification",
    "Markets": "_data.markets",
    "Merger": "_counterfactual.merger",
    "MergerEffects": "_problem.merger_effects",
    "Model": "_model.specification",
    "PointEstimate": "_exogenous.result",
    "Problem": "_problem.problem",
    "Remedy": "_counterfactual.merger",
    "Run": "_study.results",
    "SolvedMarket": "_game.single",
    "build_airlines": "_airlines.build",
    "build_instruments": "_fixed_structure.instruments",
    "complete_panel": "_data.completion",
    "estimate_blp": "_fixed_structure.blp",
    "estimate_conduct": "_fixed_structure.conduct",
    "estimate_demand": "_exogenous.demand",
    "estimate_from_costs": "_fixed_structure.costs",
    "export": "_report.export",
    "find_equilibria": "_game.single",
    "from_wide": "_data.wide",
    "load": "_study.results",
    "plot_fit": "_report.market_plots",
    "plot_intervals": "_report.set_plots",
    "plot_search": "_report.set_plots",
    "plot_selection": "_report.market_plots",
    "plot_set": "_report.set_plots",
    "plot_slices": "_report.set_plots",
    "plot_transitions": "_report.market_plots",
    "read_markets": "_data.reader",
    "simulate": "_problem.simulate",
    "solve_market": "_game.single",
    "to_pyblp": "_fixed_structure.blp_inputs",
}

if _TYPE_CHECKING:
    from entrygame._airlines.build import AirlinePanel, build_airlines
    from entrygame._counterfactual.merger import Merger, Remedy
    from entrygame._data.completion import complete_panel
    from entrygame._data.markets import Markets
    from entrygame._data.reader import read_markets
    from entrygame._data.wide import from_wide
    from entrygame._errors import EntrygameError, EntrygameWarning
    from entrygame._exogenous.demand import DemandEstimate, estimate_demand
    from entrygame._exogenous.result import PointEstimate
    from entrygame._fixed_structure.blp import BLPEstimate, estimate_blp
    from entrygame._fixed_structure.blp_inputs import to_pyblp
    from entrygame._fixed_structure.conduct import ConductEstimate, estimate_conduct
    from entrygame._fixed_structure.costs import CostDataEstimate, estimate_from_costs
    from entrygame._fixed_structure.instruments import build_instruments
    from entrygame._game.single import SolvedMarket, find_equilibria, solve_market
    from entrygame._linear.change import Change
    from entrygame._linear.specification import LinearModel
    from entrygame._model.specification import Model
    from entrygame._problem.confidence_set import ConfidenceSet
    from entrygame._problem.effects import ChangeEffects
    from entrygame._problem.estimate import Estimate
    from entrygame._problem.fit import Fit
    from entrygame._problem.merger_effects import MergerEffects
    from entrygame._problem.problem import Problem
    from entrygame._problem.simulate import simulate
    from entrygame._report.export import export
    from entrygame._report.market_plots import plot_fit, plot_selection, plot_transitions
    from entrygame._report.set_plots import plot_intervals, plot_search, plot_set, plot_slices
    from entrygame._study.results import Run, load
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'entrygame' has no attribute {name!r}")
        return getattr(_import_module(f"entrygame.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
