"""Sharp bounds on P(structure after | structure before), with no rule for selection.

Each simulated game has a set B of equilibria before and a set A after. For structures x and y,

    lower = n(B = {x}, A = {y}) / (that + n(x in B, A ≠ {y}))
    upper = n(x in B, y in A)   / (that + n(B = {x}, y not in A))
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from entrygame._arrays import Bools, Floats, Ints
from entrygame._data.markets import Panel
from entrygame._errors import EntrygameError
from entrygame._game.enumeration import MAX_FIRMS, Equilibria
from entrygame._parallel.workers import Workers

Task = Callable[[range], tuple[Equilibria, Equilibria]]

# Counts for a pair (x, y). The last two count each game once, and are summed over y.
_COUNTS = ["possible", "certain", "only_after", "only_before", "x_possible", "x_certain"]
_MASK = (1 << MAX_FIRMS) - 1


def structure_label(firms: Iterable[str]) -> str:
    return "+".join(sorted(firms)) or "none"


class Transitions:
    """``renamed`` has each row's firm after the change, and ``subsets`` marks markets."""

    def __init__(
        self, panel: Panel, renamed: Sequence[str], subsets: Mapping[str, Bools], workers: Workers
    ) -> None:
        self._workers = workers
        self._subsets = list(subsets)
        # Markets with the same firms and subsets are tallied together, as one kind.
        kinds: dict[tuple[tuple[str, ...], tuple[str, ...], tuple[bool, ...]], int] = {}
        self._kind = np.empty(panel.markets, np.int64)
        for m in range(panel.markets):
            rows = panel.rows(range(m, m + 1))
            belongs = tuple(bool(marks[m]) for marks in subsets.values())
            key = (tuple(panel.firm_labels[rows]), tuple(renamed[rows]), belongs)
            self._kind[m] = kinds.setdefault(key, len(kinds))
        self._lineups = [key[:2] for key in kinds]
        self._belongs = np.array([key[2] for key in kinds])
        self._firms_of: dict[str, list[str]] = {}

    def over(self, tasks: Iterable[Task], draws: int) -> pd.DataFrame:
        """The widest bounds over parameter vectors, of which the first gives ``markets``."""
        each = pd.concat(
            [self._at(task, draws).assign(vector=number) for number, task in enumerate(tasks)]
        )
        origins = each.drop_duplicates(["vector", "subset", "before"])
        origins = origins.assign(markets=origins["cases"] * (origins["vector"] == 0) / draws)
        per_origin = origins.groupby(["subset", "before"]).agg(
            markets=("markets", "sum"), cases=("cases", "min"), chances=("vector", "size")
        )
        table = each.groupby(["subset", "before", "after"]).agg(
            lower=("lower", "min"), upper=("upper", "max"), seen=("vector", "size")
        )
        table = table.reset_index().merge(per_origin.reset_index())
        # Where x occurs and y never follows, the probability is 0 and has no row.
        table["lower"] = table["lower"].where(table["seen"] == table["chances"], 0.0)
        table["cases"] = table["cases"].where(table["chances"] == each["vector"].max() + 1, 0)
        table = table.sort_values(
            ["subset", "markets", "before", "upper", "after"],
            ascending=[True, False, True, False, True],
            ignore_index=True,
        )
        return table.drop(columns=["seen", "chances"]).astype({"cases": np.int64})

    def _at(self, task: Task, draws: int) -> pd.DataFrame:
        parts = self._workers.map(lambda b: _tally(self._kind[b.start : b.stop], *task(b)), draws)
        keys, counts = _combine(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
        kinds = keys >> 2 * MAX_FIRMS
        table = pd.DataFrame(counts, columns=_COUNTS).assign(
            before=self._labels(kinds, keys >> MAX_FIRMS & _MASK, 0),
            after=self._labels(kinds, keys & _MASK, 1),
        )
        by_subset = [
            table[self._belongs[kinds, k]].assign(subset=name)
            for k, name in enumerate(self._subsets)
        ]
        n = pd.concat(by_subset).groupby(["subset", "before", "after"]).sum()
        x = n.groupby(["subset", "before"])[["x_possible", "x_certain"]].transform("sum")
        lower = n["certain"] / (n["certain"] + x["x_possible"] - n["only_after"])
        upper = n["possible"] / (n["possible"] + x["x_certain"] - n["only_before"])
        # The lower bound is 0/0 only if y is certain wherever x is possible.
        bounds = {"lower": lower.fillna(1.0), "upper": upper, "cases": x["x_possible"]}
        return pd.DataFrame(bounds).reset_index()

    def _labels(self, kinds: Ints, structures: Ints, side: int) -> list[str]:
        distinct, inverse = np.unique(kinds << MAX_FIRMS | structures, return_inverse=True)
        labels = []
        for key in distinct.tolist():
            lineup = self._lineups[key >> MAX_FIRMS][side]
            firms = sorted(firm for j, firm in enumerate(lineup) if key >> j & 1)
            labels.append(structure_label(firms))
            if self._firms_of.setdefault(labels[-1], firms) != firms:
                raise EntrygameError(
                    f"The structures {firms} and {self._firms_of[labels[-1]]} would both be "
                    f"labelled {labels[-1]!r}. Rename a firm."
                )
        return [labels[k] for k in inverse]


def _tally(kinds: Ints, before: Equilibria, after: Equilibria) -> tuple[Ints, Floats]:
    """Every pair of an equilibrium before and one after, summed by (kind, x, y)."""
    pairs = before.counts * after.counts
    game = np.repeat(np.arange(len(pairs)), pairs)
    i, j = np.divmod(np.arange(len(game)) - (np.cumsum(pairs) - pairs)[game], after.counts[game])
    x, y = before.structures[before.offsets[game] + i], after.structures[after.offsets[game] + j]
    only_x, only_y = (before.counts == 1)[game], (after.counts == 1)[game]
    kind = kinds[game // (len(pairs) // len(kinds))]
    flags = [np.ones(len(game)), only_x & only_y, only_y, only_x, j == 0, only_x & (j == 0)]
    return _combine((kind << MAX_FIRMS | x) << MAX_FIRMS | y, np.array(flags).T)


def _combine(keys: Ints, counts: Floats) -> tuple[Ints, Floats]:
    distinct, inverse = np.unique(keys, return_inverse=True)
    return distinct, np.array([np.bincount(inverse, column) for column in counts.T], float).T
