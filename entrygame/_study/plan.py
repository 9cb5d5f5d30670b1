"""A study turned into objects, with everything checked that can be before the long stages."""

from dataclasses import dataclass

import numpy as np

from entrygame._counterfactual.merger import Merger, Remedy
from entrygame._data.cells import label
from entrygame._data.files import Options
from entrygame._data.markets import Markets
from entrygame._data.names import spelled
from entrygame._data.reader import checked_markets
from entrygame._errors import EntrygameError, require_choice
from entrygame._inference.cutoff import Settings
from entrygame._model.specification import Model
from entrygame._problem.estimate import require_estimable
from entrygame._problem.mergers import Mergers
from entrygame._problem.multistart import SEARCHES
from entrygame._problem.problem import Problem
from entrygame._study.schema import Study, SubsetSection


@dataclass(frozen=True)
class Plan:
    study: Study
    problem: Problem
    mergers: dict[str, Merger]
    subsets: dict[str, list[str]]

    def checked_mergers(self) -> Mergers:
        return Mergers(self.problem._engine, list(self.mergers.values()), self.subsets)

    @property
    def parameter_draws(self) -> int:
        return self.study.merger.parameter_draws if self.study.merger else 100


def make_plan(study: Study, markets: Markets, threads: int | None = None) -> Plan:
    settings, merger = study.estimation, study.merger
    model = Model(**study.model.model_dump())
    problem = Problem(model, markets, settings.draws, study.seed, settings.moments, threads=threads)
    if merger is None:
        return Plan(study, problem, {}, {})
    subsets = {name: _members(markets, name, rule) for name, rule in merger.subsets.items()}
    remedy = None
    if merger.remedy is not None:
        named = subsets | {"all": markets._panel.market_labels}
        require_choice("merger.remedy.subset", merger.remedy.subset, named)
        where = named[merger.remedy.subset]
        remedy = Remedy(merger.remedy.entrant, where, merger.remedy.characteristics)
    terms = merger.model_dump(include={"directions", "marginal_cost_saving", "fixed_cost_saving"})
    mergers = {
        scenario: Merger(merger.survivor, merger.target, scenario, remedy=remedy, **terms)
        for scenario in merger.scenarios
    }
    return Plan(study, problem, mergers, subsets)


def checked_plan(study: Study, source: str, threads: int | None = None) -> Plan:
    """Read the data, and refuse now what a later stage would refuse after an hour."""
    data = study.data
    markets = checked_markets(
        data.path, data.columns, Options(data.encoding, data.decimal, data.sheet)
    )
    try:
        plan = make_plan(study, markets, threads)
        Settings.checked(**study.inference.model_dump())
        require_choice("search", study.estimation.search, SEARCHES)
        require_estimable(plan.problem._engine)
        _ = plan.problem._engine.gmm
        if plan.mergers:
            plan.checked_mergers()
    except EntrygameError as error:
        error.args = (f"{source}: {error}",)  # the same error, which the ranks may have shared
        raise
    return plan


def _members(markets: Markets, name: str, rule: SubsetSection) -> list[str]:
    frame = markets._panel.frame
    columns = [(spelled(name, frame.columns) or [name])[0] for name in rule.any_of]
    for column in columns:
        require_choice(f"column in merger.subsets.{name},", column, frame.columns)
    matches = np.any([frame[c].map(label) == label(rule.equals) for c in columns], axis=0)
    if not matches.any():
        raise EntrygameError(
            f"merger.subsets.{name}: no market has {rule.equals!r} in {' or '.join(rule.any_of)}."
        )
    return list(frame["market"][matches].unique())
