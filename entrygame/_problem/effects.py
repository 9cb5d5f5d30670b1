"""What a merger does to market structure."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from entrygame._arrays import Bools, Floats
from entrygame._counterfactual.merger import MergedEconomy, Merger
from entrygame._counterfactual.transitions import Transitions, structure_label
from entrygame._data.cells import label
from entrygame._data.markets import Panel
from entrygame._errors import EntrygameError, require_choice
from entrygame._problem.engine import Engine
from entrygame._progress import track


@dataclass(frozen=True, eq=False, repr=False)
class MergerEffects:
    """A merger's predicted effects. Made by `Problem.counterfactual`."""

    merger: Merger
    _transitions: pd.DataFrame = field(kw_only=True)
    _firms: tuple[str, ...] = field(kw_only=True)

    def transitions(self, *, before: str | None = None, subset: str = "all") -> pd.DataFrame:
        """Bounds on the probability of each structure ``after``, given the structure ``before``.

        A pair without a row has probability 0, provided that ``before`` has rows. Asking for a
        ``before`` that never occurs gives one row of missing values. ``markets`` is the expected
        number of markets in which ``before`` is an equilibrium, at the estimate. ``cases`` is
        the least number of simulated games behind the row, over the parameter vectors.
        """
        table = self._transitions
        require_choice("subset", subset, table["subset"].unique())
        table = table[table["subset"] == subset].drop(columns="subset")
        if before is not None:
            if not (table["before"] == before).any():
                before = self._canonical(before)
            table = table[table["before"] == before]
            if table.empty:
                table = table.reindex([0]).assign(before=before, markets=0.0, cases=0)
        return table.reset_index(drop=True)

    def __repr__(self) -> str:
        return f"{self.merger}\n{self.transitions()}"

    def _canonical(self, structure: str) -> str:
        """A label with its firms in order. A misspelt firm must not pass as "never occurs"."""
        if structure == "none" or any("+" in firm for firm in self._firms):
            return structure
        for firm in structure.split("+"):
            require_choice("firm", firm, self._firms)
        return structure_label(structure.split("+"))


def merged_economy(engine: Engine, merger: Merger) -> MergedEconomy:
    if not isinstance(merger, Merger):
        raise EntrygameError(f"Expected a Merger, not {type(merger).__name__}.")
    fresh = engine.new_draws("merged firm", engine.draw_count)
    return MergedEconomy(engine.economy, merger, engine.draws, fresh)


def mark_subsets(panel: Panel, subsets: Mapping[str, Iterable[object]]) -> dict[str, Bools]:
    names = pd.Index(panel.frame["market"].unique())
    marks = {"all": np.ones(panel.markets, np.bool_)}
    for name, members in subsets.items():
        if name == "all":
            raise EntrygameError("The subset name 'all' is taken: it stands for every market.")
        wanted = {label(member) for member in members}
        if not wanted:
            raise EntrygameError(f"Subset {name!r} has no markets.")
        if unknown := sorted(wanted.difference(names)):
            raise EntrygameError(f"Subset {name!r}: the data have no market {unknown[0]!r}.")
        marks[name] = names.isin(wanted)
    return marks


def build_effects(
    engine: Engine, merger: Merger, after: MergedEconomy, vectors: Floats, marks: dict[str, Bools]
) -> MergerEffects:
    panel = engine.economy.panel
    tasks = (
        after.equilibria(engine.layout.unpack(vector))
        for vector in track(f"Merger, {merger.scenario}", list(vectors))
    )
    table = Transitions(panel, after.firm_labels, marks, engine.workers).over(
        tasks, engine.draws.count
    )
    return MergerEffects(merger, _transitions=table, _firms=panel.firms)
