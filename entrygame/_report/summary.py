"""The results of a study on one page: warnings first, then estimates and the merger."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from textwrap import fill

import pandas as pd
from rich.console import Group, RenderableType
from rich.text import Text

from entrygame._counterfactual.transitions import structure_label
from entrygame._data.markets import Markets
from entrygame._exogenous.result import PointEstimate
from entrygame._problem.confidence_set import ConfidenceSet
from entrygame._problem.effects import MergerEffects
from entrygame._problem.estimate import Estimate
from entrygame._report.data_tables import data_line
from entrygame._report.formatting import (
    WIDTH,
    heading,
    number,
    plain_console,
    probability_bounds,
    table,
)

_MARKS = {
    "at_bound": ("*", "on a bound"),
    "stopped": ("?", "the search stopped, so the interval may be wider"),
}
_OUTCOMES_SHOWN, _CROWDS_SHOWN, _FEW_CASES = 3, 2, 100


@dataclass(frozen=True, eq=False)
class Summary:
    markets: Markets
    gmm: PointEstimate | None
    estimate: Estimate | None
    confidence_set: ConfidenceSet | None
    counterfactuals: Mapping[str, MergerEffects]
    warnings: tuple[str, ...]
    truth: Mapping[str, float] | None

    def __rich__(self) -> Group:
        return Group(*self._parts())

    def html(self) -> str:
        console = plain_console(record=True, file=io.StringIO())
        console.print(self)
        return console.export_html(inline_styles=True)

    def _parts(self) -> Iterator[RenderableType]:
        if self.warnings:
            bullets = (fill(f"- {text}", WIDTH, subsequent_indent="  ") for text in self.warnings)
            yield Group(heading("Warnings"), *map(Text, bullets))
        yield data_line(self.markets)
        if self.estimate is not None:
            yield _search(self.estimate)
            yield self._parameters(self.estimate)
        elif self.gmm is not None:
            rows = [[str(n), number(v), number(e)] for n, v, e in self.gmm.to_frame().itertuples()]
            yield table("GMM, with entry taken as given", ["parameter", "estimate", "s.e."], rows)
        if self.counterfactuals:
            first = next(iter(self.counterfactuals.values()))
            for subset in sorted(set(first._transitions["subset"]), key=lambda s: (s != "all", s)):
                yield _transitions(self.counterfactuals, subset)

    def _parameters(self, estimate: Estimate) -> Group:
        names = list(estimate.parameters.index)
        if self.confidence_set is not None:
            names += list(self.confidence_set.statistics().index)
        columns = {"parameter": names}
        if self.truth is not None:
            columns["truth"] = [number(self.truth[n]) if n in self.truth else "" for n in names]
        if self.gmm is not None:
            known = self.gmm.parameters
            columns["GMM"] = [number(known[name]) if name in known else "" for name in names]
        notes = ["GMM takes entry as given."]
        if (region := self.confidence_set) is None:
            columns["estimate"] = [number(value) for value in estimate.parameters]
        else:
            rows = [
                row for _, row in pd.concat([region.intervals(), region.statistics()]).iterrows()
            ]
            level = f"{region.level * 100:g}%"
            columns["estimate"] = [_marked(row, "estimate") for row in rows]
            columns[f"{level} set"] = [_interval(row, "") for row in rows]
            columns[f"{level} profile"] = [_interval(row, "profile_") for row in rows]
            whole = "all parameters at once" if region.covers == "point" else "the identified set"
            notes.append(
                f"The set (cutoff {region.cutoff:.1f}) covers {whole}, and a "
                "profile interval one at a time."
            )
            flags = " ".join(row["flags"] for row in rows)
            notes += [f"{mark} {text}." for flag, (mark, text) in _MARKS.items() if flag in flags]
        cells = zip(*columns.values(), strict=True)
        return table("Parameters", list(columns), cells, note="\n".join(notes))


def _search(estimate: Estimate) -> Group:
    ends = ", ".join(f"{value:,.1f}" for value in estimate.starts["criterion"])
    shares = estimate.equilibria
    return Group(
        heading("Fit"),
        Text(f"Specification test: {estimate.specification}"),
        Text(f"nQ at the end of each start: {ends} ({len(estimate.history):,} evaluations)"),
        Text(
            f"Simulated games with several equilibria: {shares['several']:.2%}; "
            f"with none: {shares['none']:.2%}"
        ),
    )


def _marked(row: "pd.Series[float]", column: str) -> str:
    flags = str(row["flags"]).split()
    marks = "".join(mark for flag, (mark, _) in _MARKS.items() if f"{column}_{flag}" in flags)
    return number(row[column]) + marks


def _interval(row: "pd.Series[float]", prefix: str) -> str:
    if str(row["flags"]) == "fixed":
        return "fixed"
    return f"[{_marked(row, prefix + 'lower')}, {_marked(row, prefix + 'upper')}]"


def _transitions(effects: Mapping[str, MergerEffects], subset: str) -> Group:
    """Unserved markets, the two firms' duopolies, and their commonest structures with rivals."""
    first = next(iter(effects.values()))
    pair = [first.merger.survivor, first.merger.target]
    duopoly = structure_label(pair)
    crowds = [
        before
        for before in first.transitions(subset=subset)["before"].unique()
        if before != duopoly and all(f"+{firm}+" in f"+{before}+" for firm in pair)
    ]
    rows = []
    for before in ["none", duopoly, *crowds[:_CROWDS_SHOWN]]:
        slices = [each.transitions(before=before, subset=subset) for each in effects.values()]
        origin = slices[0].iloc[0]
        lead = [before, f"{origin['markets']:,.1f}" + "!" * int(origin["cases"] < _FEW_CASES)]
        likeliest = pd.concat(slices).groupby("after")["upper"].max().nlargest(_OUTCOMES_SHOWN)
        if likeliest.empty:
            rows.append([before, "", "0", *["n/a"] * len(slices)])
        for after in likeliest.index:
            found = (s.loc[s["after"] == after, ["lower", "upper"]].sum() for s in slices)
            bounds = [probability_bounds(each["lower"], each["upper"]) for each in found]
            rows.append([lead[0], after, lead[1], *bounds])
            lead = ["", ""]
    where = "all markets" if subset == "all" else f"subset {subset}"
    notes = ["Bounds over the confidence set. markets: the expected number with that structure."]
    if any(row[2].endswith("!") for row in rows):
        notes.append(f"! rests on fewer than {_FEW_CASES} simulated games.")
    return table(
        f"{pair[0]} absorbs {pair[1]}: P(structure after | structure before), {where}",
        ["before", "after", "markets", *effects],
        rows,
        left=2,
        note="\n".join(notes),
    )
