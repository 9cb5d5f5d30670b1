"""A model together with its data."""

import copy
from collections.abc import Iterable, Mapping

from entrygame._arrays import Floats
from entrygame._counterfactual.merger import Merger
from entrygame._data.markets import Markets
from entrygame._errors import EntrygameError, announce, require_choice, require_integer
from entrygame._exogenous.result import PointEstimate
from entrygame._model.economy import Economy
from entrygame._model.parameters import ParameterValues
from entrygame._model.specification import Model
from entrygame._moments.contributions import FAMILIES
from entrygame._parallel.resources import serial_algebra
from entrygame._problem.confidence_set import ConfidenceSet
from entrygame._problem.effects import MergerEffects
from entrygame._problem.engine import Engine
from entrygame._problem.estimate import Estimate, build_estimate
from entrygame._problem.fit import Fit, build_fit
from entrygame._problem.mergers import Mergers
from entrygame._problem.multistart import SEARCHES


class Problem:
    """A model on a set of markets, with ``draws`` simulated games in each.

    Results depend on ``seed``, but not on the order of the data's rows or on ``threads``,
    which by default is every core that the process may use. Under mpiexec or srun the ranks
    share the markets, with one thread each by default, and all get the same results.
    """

    def __init__(
        self,
        model: Model,
        markets: Markets,
        draws: int = 100,
        seed: int = 0,
        moments: str = "pooled",
        *,
        threads: int | None = None,
    ) -> None:
        if not isinstance(model, Model) or not isinstance(markets, Markets):
            raise EntrygameError(
                "Problem takes a Model and then Markets, from read_markets or simulate. "
                f"It got {type(model).__name__} and {type(markets).__name__}."
            )
        require_choice("moments", moments, FAMILIES)
        draws, seed = require_integer("draws", draws, 1, 100_000), require_integer("seed", seed, 0)
        if threads is not None:
            require_integer("threads", threads, 1)
        self._markets = markets
        economy = Economy(model, markets._panel)
        economy.refuse_collinear_regressors()
        self._engine = Engine(economy, moments, draws, seed, threads)

    @property
    def model(self) -> Model:
        return self._engine.economy.model

    @property
    def markets(self) -> Markets:
        return self._markets

    def gmm(self) -> PointEstimate:
        """Demand and supply as if entry were exogenous, with errors clustered by market."""
        result = copy.deepcopy(self._engine.gmm)  # the user may change its Series
        announce(result.warnings)
        return result

    def objective(self, parameters: ParameterValues) -> float:
        """n Q with the first-step (diagonal) weights, by one full evaluation."""
        engine = self._engine
        vector = engine.layout.vector(parameters)
        with serial_algebra():
            return engine.criterion_in_units(engine.first_metric(engine.family))(vector).value

    def estimate(self, starts: int = 4, *, search: str = "local") -> Estimate:
        """Minimise the criterion from the GMM estimate and ``starts - 1`` random points.

        With ``search="global"`` each start begins with differential evolution, which needs no
        derivatives and about ten times the evaluations.
        """
        require_choice("search", search, SEARCHES)
        with serial_algebra():
            result = build_estimate(self._engine, require_integer("starts", starts, 1), search)
        announce(result.warnings)
        return result

    def counterfactual(
        self,
        merger: Merger,
        parameters: "ConfidenceSet | ParameterValues",
        *,
        parameter_draws: int = 100,
        subsets: Mapping[str, Iterable[object]] | None = None,
    ) -> MergerEffects:
        """Solve every simulated game before and after a merger, on the same draws.

        ``parameters`` is one vector, or a confidence set of which ``parameter_draws`` members
        are used. ``subsets`` names lists of markets that get results of their own.
        """
        mergers = Mergers(self._engine, [merger], subsets or {})
        with serial_algebra():
            return mergers.effects(self._vectors(parameters, parameter_draws))[0]

    def fit(
        self, parameters: "ConfidenceSet | ParameterValues", *, parameter_draws: int = 100
    ) -> Fit:
        """Compare simulated markets with the data. The arguments are as in `counterfactual`."""
        self._engine.economy.require_endogenous_entry("compare with the data")
        with serial_algebra():
            return build_fit(self._engine, self._vectors(parameters, parameter_draws))

    def _vectors(self, parameters: "ConfidenceSet | ParameterValues", count: int) -> Floats:
        layout = self._engine.layout
        require_integer("parameter_draws", count, 1)
        if not isinstance(parameters, ConfidenceSet):
            return layout.vector(parameters)[None]
        other = parameters._engine
        if other.economy.model != self.model or other.layout.names != layout.names:
            raise EntrygameError("The confidence set belongs to another model.")
        return parameters._spread(count)

    def __repr__(self) -> str:
        engine = self._engine
        return (
            f"<Problem: {len(self.markets):,} markets, {engine.draw_count} draws, "
            f"{len(engine.layout.free)} free parameters, {engine.family} moments>"
        )
