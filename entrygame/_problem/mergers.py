"""From a problem and mergers to their effects."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from entrygame._arrays import Bools, Floats
from entrygame._counterfactual.analysis import Analysis
from entrygame._counterfactual.merger import Merger
from entrygame._data.cells import label
from entrygame._data.markets import Panel
from entrygame._errors import EntrygameError
from entrygame._model.draws import Draws
from entrygame._model.economy import Economy
from entrygame._problem.effects import MergerEffects
from entrygame._problem.engine import Engine


class Mergers:
    """Checks everything at once, and computes only when asked for its effects."""

    def __init__(
        self, engine: Engine, mergers: Sequence[Merger], subsets: Mapping[str, Iterable[object]]
    ) -> None:
        for merger in mergers:
            if not isinstance(merger, Merger):
                raise EntrygameError(f"Expected a Merger, not {type(merger).__name__}.")

        def draws_of(economy: Economy, purpose: str) -> Draws:
            if economy is engine.economy and purpose == "simulation":
                return engine.draws
            return Draws(economy, engine.stream(purpose), engine.draw_count, engine.room)

        self._engine, self._mergers = engine, mergers
        marks = _mark_subsets(engine.economy.panel, subsets)
        self._analysis = Analysis(engine.economy, mergers, marks, draws_of)

    def effects(self, vectors: Floats) -> list[MergerEffects]:
        found = self._analysis.tables(vectors, self._engine.workers)
        firms = self._engine.economy.panel.firms
        return [
            MergerEffects(merger, _tables=tables, _firms=firms)
            for merger, tables in zip(self._mergers, found, strict=True)
        ]


def _mark_subsets(panel: Panel, subsets: Mapping[str, Iterable[object]]) -> dict[str, Bools]:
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
