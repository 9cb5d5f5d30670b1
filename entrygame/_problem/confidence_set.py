"""The confidence set in the user's units."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from entrygame._arrays import Floats
from entrygame._display import as_html
from entrygame._errors import require_integer
from entrygame._inference.confidence import Inference, Intervals, infer
from entrygame._inference.cutoff import Settings
from entrygame._inference.outward import Endpoint, Quantity
from entrygame._inference.region import Region
from entrygame._inference.subsampling import draw_subsamples
from entrygame._model.parameters import ParameterValues
from entrygame._parallel.resources import serial_algebra
from entrygame._problem.engine import Engine, Metric
from entrygame._problem.quantities import parameter_quantities

ENDS = ("lower", "upper", "profile_lower", "profile_upper")
_MARKETS_PER_MOMENT = 40  # 16 were too few, and 80 enough


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceSet:
    """The parameters whose n Q is within ``cutoff`` of the least. Made by
    `Estimate.confidence_set`."""

    level: float
    covers: str
    warnings: tuple[str, ...]
    _engine: Engine = field(kw_only=True)
    _metric: Metric = field(kw_only=True)
    _region: Region = field(kw_only=True)
    _intervals: pd.DataFrame = field(kw_only=True)
    _statistics: pd.DataFrame = field(kw_only=True)
    _visited: pd.DataFrame = field(kw_only=True)
    _spreads: dict[int, Floats] = field(default_factory=dict, init=False)

    @property
    def cutoff(self) -> float:
        return self._region.cutoff

    def intervals(self) -> pd.DataFrame:
        """A row per parameter.

        ``lower`` and ``upper`` are the set's projections, and cover all parameters at once.
        ``profile_lower`` and ``profile_upper`` cover one at a time. ``flags`` names any end
        that sits on a bound, is unbounded, or at which the search stopped unfinished.
        """
        return self._intervals.copy()

    def statistics(self) -> pd.DataFrame:
        """The same columns as `intervals`, for functions of the parameters.

        ``median_elasticity`` and ``median_markup`` are over the observed entrants.
        ``mean_fixed_cost`` and ``fixed_cost_over_variable_profit`` are means over the firms that
        enter in simulation, and their intervals allow for any selection among equilibria.
        A `LinearModel` has none.
        """
        return self._statistics.copy()

    def contains(self, parameters: ParameterValues) -> bool:
        """Whether the set holds this point, by one full evaluation."""
        vector = self._engine.layout.vector(parameters)
        if not self._engine.layout.within_bounds(vector):
            return False
        with serial_algebra():
            value = self._engine.criterion_in_units(self._metric)(vector).value
        return value <= self._region.minimum + self.cutoff

    def sample(self, count: int) -> pd.DataFrame:
        """Members of the set, a row each, spread over all of it and confirmed by evaluation."""
        with serial_algebra():
            vectors = self._vectors(self._draw(require_integer("count", count, 1)))
        return pd.DataFrame(vectors, columns=self._engine.layout.names)

    def visited(self) -> pd.DataFrame:
        """The members that were evaluated while the set was built, with their ``criterion``.

        They cost nothing and include the intervals' ends, but are not evenly spread.
        """
        return self._visited.copy()

    @property
    def _title(self) -> str:
        return f"{self.level * 100:g}% confidence set, cutoff {self.cutoff:.1f}"

    def __repr__(self) -> str:
        return "\n".join([self._title, self._intervals.to_string(), *self.warnings])

    def _repr_html_(self) -> str:
        tables = (table for table in (self._intervals, self._statistics) if len(table))
        return as_html(self._title, *tables, warnings=self.warnings)

    def _spread(self, count: int) -> Floats:
        """Members to bound a prediction over: the estimate, the projections' ends, then draws."""
        if count not in self._spreads:
            known = np.vstack([self._region.centre, self._region.extremes])[:count]
            self._spreads[count] = self._vectors(np.vstack([known, self._draw(count - len(known))]))
        return self._spreads[count]

    def _draw(self, count: int) -> Floats:
        rng = self._engine.stream("members").generator()
        return self._region.sample(self._engine.criterion(self._metric), count, rng)

    def _vectors(self, points: Floats) -> Floats:
        return np.array([self._engine.coordinates.vector(point) for point in points])


def build_confidence_set(
    engine: Engine, metric: Metric, ends: Floats, settings: Settings, statistics: bool
) -> ConfidenceSet:
    """``ends`` has the end point of each start, best first."""
    coordinates, layout = engine.coordinates, engine.layout
    space = engine.space(coordinates.point(ends[0]))
    points = [space.clip(coordinates.point(vector)) for vector in ends]
    quantities = parameter_quantities(engine)
    if statistics:
        quantities |= engine.statistics(space, points[0])
    rng = engine.stream("subsamples").generator()
    membership = draw_subsamples(engine.economy.clusters, settings.subsamples, rng)
    criterion = engine.criterion(metric)
    result = infer(criterion, space, points, list(quantities.values()), membership, settings, rng)

    rows = {name: [value] * 5 + ["fixed"] for name, value in layout.fixed.items()}
    for (name, quantity), found in zip(quantities.items(), result.intervals, strict=True):
        rows[name] = _row(engine, name, quantity, found, result.region.centre)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", *ENDS, "flags"])
    inside = [
        e for e in criterion.history if e.value <= result.region.minimum + result.region.cutoff
    ]
    return ConfidenceSet(
        settings.level,
        settings.covers,
        (*_doubts(engine, metric), *_warnings(result, criterion.history[0].value, table)),
        _engine=engine,
        _metric=metric,
        _region=result.region,
        _intervals=table.loc[layout.names].rename_axis("parameter"),
        _statistics=table.drop(layout.names).rename_axis("statistic"),
        _visited=visited_table(engine, [e.point for e in inside], [e.value for e in inside]),
    )


def visited_table(
    engine: Engine, points: Iterable[Floats], values: Iterable[float]
) -> pd.DataFrame:
    table = pd.DataFrame(
        [engine.coordinates.vector(p) for p in points], columns=engine.layout.names
    )
    table.insert(0, "criterion", list(values))
    return table


def _row(
    engine: Engine, name: str, quantity: Quantity, found: Intervals, centre: Floats
) -> list[float | str]:
    values: list[float | str] = [
        (quantity.least.value(centre) + quantity.greatest.value(centre)) / 2
    ]
    flags = ["estimate_at_bound"] * (name in engine.coordinates.limits_reached(centre))
    for column, end in zip(ENDS, (*found.projection, *found.profile), strict=True):
        value, flag = _judge(engine, name, end, column.endswith("upper"))
        values.append(value)
        flags += [f"{column}_{flag}"] if flag else []
    return [*values, " ".join(flags)]


def _judge(engine: Engine, name: str, end: Endpoint, upper: bool) -> tuple[float, str]:
    """An end's value and flag. The search's own far limits stand for infinity."""
    point, coordinates = end.evaluation.point, engine.coordinates
    if name not in coordinates.names:
        # A statistic may level off while the parameters run away, so nothing is claimed.
        return end.value, "" if end.status == "found" else "stopped"
    if end.status == "unbounded" or coordinates.at_far_limit(name, point, upper):
        outermost = engine.layout.outermost(name)[upper]
        return outermost, "unbounded" if np.isinf(outermost) else "at_bound"
    if end.status == "stopped" or coordinates.is_degenerate(name, point):
        return end.value, "stopped"
    if name in coordinates.limits_reached(point):
        return end.value, "at_bound"
    return end.value, "stopped" if coordinates.runs_away(point) else ""


def _doubts(engine: Engine, metric: Metric) -> list[str]:
    """Where Monte Carlo experiments found the set to cover, and the profile intervals not."""
    markets, moments = engine.economy.independent_markets, len(metric.moments.names)
    if engine.family == "grid":
        cause = "the grid moments"
    elif markets < _MARKETS_PER_MOMENT * moments:
        cause = f"only {markets:,} independent markets for {moments} moments"
    else:
        return []
    return [f"With {cause}, profile intervals may cover too rarely. Report lower and upper."]


def _warnings(result: Inference, searched: float, table: pd.DataFrame) -> tuple[str, ...]:
    notes = []
    if result.region.minimum < searched - 1e-6:
        notes.append(
            f"Mapping the set found a better fit than the search had (nQ "
            f"{result.region.minimum:,.1f} against {searched:,.1f}). The set is built around it, "
            "and the intervals' estimate column shows it."
        )
    if not result.settled:
        notes.append(
            "The search is not settled: better fits kept turning up while the set was mapped. "
            "Do not rely on these intervals. Try more draws and more starts."
        )
    if result.roughness > 0.5:
        notes.append(
            "The criterion is rough at the scale of the profile intervals. They were widened to "
            "allow for that, but their ends are noisy. More draws would steady them."
        )
    meanings = {
        "at_bound": "The set reaches a bound, which then decides the interval's end, for",
        "unbounded": "The data put no limit on",
        "stopped": "The search for an interval's end stopped unfinished, so it may be wider, for",
    }
    for flag, meaning in meanings.items():
        flagged = table["flags"].str.contains(f"(?:lower|upper)_{flag}")
        if flagged.any():
            notes.append(f"{meaning} {', '.join(table.index[flagged])}.")
    return tuple(notes)
