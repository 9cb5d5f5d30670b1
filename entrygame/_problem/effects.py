"""What a merger does, as tidy tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from entrygame._counterfactual.members import PERCENTILES, chosen_bounds
from entrygame._counterfactual.merger import Merger
from entrygame._counterfactual.transition_tables import structure_label
from entrygame._display import as_html
from entrygame._errors import EntrygameError, require_choice


@dataclass(frozen=True, eq=False, repr=False)
class MergerEffects:
    """A merger's predicted effects. Made by `Problem.counterfactual`.

    ``lower`` and ``upper`` allow for any selection among equilibria, and are the widest over the
    parameter vectors. With ``percentiles=True`` they are the 2.5th and 97.5th percentiles over
    those vectors instead, as in the paper: narrower, and with no promise of coverage.
    """

    merger: Merger
    _tables: Mapping[str, pd.DataFrame] = field(kw_only=True)
    _firms: tuple[str, ...] = field(kw_only=True)

    @property
    def subsets(self) -> list[str]:
        """The names that ``subset`` takes."""
        return sorted(set(self._tables["transitions"]["subset"]), key=lambda s: (s != "all", s))

    def transitions(
        self, *, before: str | None = None, subset: str = "all", percentiles: bool = False
    ) -> pd.DataFrame:
        """Bounds on the probability of each structure ``after``, given the structure ``before``.

        A pair without a row has probability 0, provided that ``before`` has rows. Asking for a
        ``before`` that never occurs gives one row of missing values. ``markets`` is the expected
        number of markets in which ``before`` is an equilibrium, at the estimate. ``cases`` is
        the least number of simulated games behind the row, over the parameter vectors.
        """
        table = self._table("transitions", subset, percentiles)
        if before is not None:
            before = self._canonical(before)
            table = table[table["before"] == before]
            if table.empty:
                table = table.reindex([0]).assign(before=before, markets=0.0, cases=0)
        return table.reset_index(drop=True)

    def price_changes(
        self, *, before: str | None = None, subset: str = "all", percentiles: bool = False
    ) -> pd.DataFrame:
        """The mean percentage change in price, given the structures ``before`` and ``after``.

        ``firm`` is ``(all)`` for the share-weighted price, or a firm that is in both. The target's
        row compares its old price with the merged firm's. ``cases`` counts as in `transitions`.
        """
        table = self._table("price_changes", subset, percentiles)
        if before is not None:
            table = table[table["before"] == self._canonical(before)]
        return table.reset_index(drop=True)

    def outcomes(self, *, subset: str = "all", percentiles: bool = False) -> pd.DataFrame:
        """Means per market, with a row for each ``outcome``, ``firm`` and ``when``.

        ``fare`` (share-weighted) and ``hhi`` are over the markets served at that time, and their
        changes over those served at both. ``markets`` counts them. ``entry`` and ``profit`` are
        by firm, and ``merging_profit`` is that of the two merging firms together.
        """
        return self._table("outcomes", subset, percentiles)

    def monopoly_entry(self, *, subset: str = "all", percentiles: bool = False) -> pd.DataFrame:
        """In each rival's monopolies: the chances that the merged firm ``replaces`` or ``joins``
        it, and the change in the rival's price if it joins."""
        survivor = self.merger.survivor
        events = [
            (rival, event, [rival], after, rival)
            for rival in self._rivals
            for event, after in (("replaces", [survivor]), ("joins", [survivor, rival]))
        ]
        return self._events(events, subset, percentiles)

    def rival_exit(self, *, subset: str = "all", percentiles: bool = False) -> pd.DataFrame:
        """In each rival's duopolies with the survivor: the chance that it ``exits`` and leaves the
        merged firm alone, and the change in the survivor's price if so."""
        own = self.merger.survivor
        events = [(rival, "exits", [own, rival], [own], own) for rival in self._rivals]
        return self._events(events, subset, percentiles)

    def harm(self, *, subset: str = "all") -> pd.DataFrame:
        """Markets, by their loss of consumer surplus, worst first.

        ``surplus`` (before) and ``change`` are midpoints at the estimate, ``lower`` and ``upper``
        bound the change, and ``fixed_structure`` is the change if nobody enters or exits.
        """
        return self._table("harm", subset)

    def fixed_structure(self, *, subset: str = "all", percentiles: bool = False) -> pd.DataFrame:
        """Like `outcomes`, if the observed entrants stay and the two firms only price jointly.

        Of the merger's settings, only ``marginal_cost_saving`` matters here.
        """
        return self._table("fixed_structure", subset, percentiles)

    def fixed_structure_prices(self) -> pd.DataFrame:
        """Each observed entrant's ``price``, and bounds on its new one in `fixed_structure`."""
        return self._stored("fixed_structure_prices").copy()

    def __repr__(self) -> str:
        return f"{self.merger}\n{self._overview().to_string(index=False, max_rows=40)}"

    def _repr_html_(self) -> str:
        merger = self.merger
        title = f"{merger.survivor} absorbs {merger.target} ({merger.scenario})"
        return as_html(title, self._overview())

    def _overview(self) -> pd.DataFrame:
        if "outcomes" not in self._tables:
            return self.transitions()
        table = self.outcomes()
        return table[table["when"] == "change"].drop(columns="markets")

    @property
    def _rivals(self) -> list[str]:
        return [f for f in self._firms if f not in (self.merger.survivor, self.merger.target)]

    def _stored(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            raise EntrygameError(
                "This run is from a release that saved only the transitions. Run its study again "
                "with --overwrite, which redoes just the merger and the report."
            )
        return self._tables[name]

    def _table(self, name: str, subset: str, percentiles: bool = False) -> pd.DataFrame:
        require_choice("subset", subset, self.subsets)
        table = self._stored(name)
        if percentiles and PERCENTILES[0] not in table:
            self._stored("percentiles")
        return chosen_bounds(table[table["subset"] == subset].drop(columns="subset"), percentiles)

    def _events(
        self,
        events: list[tuple[str, str, list[str], list[str], str]],
        subset: str,
        percentiles: bool,
    ) -> pd.DataFrame:
        """From (rival, event, firms before, firms after, the firm whose price is wanted)."""
        rows = [
            (*names, structure_label(x), structure_label(y), firm) for *names, x, y, firm in events
        ]
        table = pd.DataFrame(rows, columns=["rival", "event", "before", "after", "firm"], dtype=str)
        moves = self._table("transitions", subset, percentiles)
        counts = moves.drop_duplicates("before")[["before", "markets", "cases"]]
        table = table.merge(moves.drop(columns=["markets", "cases"]), how="left").merge(
            counts, how="left"
        )
        bounds = table[["lower", "upper"]]
        table[["lower", "upper"]] = bounds.fillna(0.0).where(table["cases"].notna(), axis=0)
        prices = self._table("price_changes", subset, percentiles)
        prices = prices.rename(
            columns={name: f"price_{name}" for name in ("lower", "upper", "cases")}
        )
        table = table.merge(prices, how="left").fillna(
            {"markets": 0.0, "cases": 0, "price_cases": 0}
        )
        return table.drop(columns="firm").astype({"cases": np.int64, "price_cases": np.int64})

    def _canonical(self, structure: str) -> str:
        """A label with its firms in order. A misspelt firm must not pass as "never occurs"."""
        if structure == "none" or any("+" in firm for firm in self._firms):
            return structure
        for firm in structure.split("+"):
            require_choice("firm", firm, self._firms)
        return structure_label(structure.split("+"))
