"""The confidence set in the user's units."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.optimize import approx_fprime

from entrygame._arrays import Floats
from entrygame._errors import EntrygameError, require_integer, require_number
from entrygame._inference.confidence import Inference, infer
from entrygame._inference.outward import Endpoint, Target
from entrygame._inference.region import Region
from entrygame._inference.subsampling import draw_subsamples
from entrygame._model.parameters import ParameterValues
from entrygame._parallel import serial_algebra
from entrygame._problem.engine import Engine, Metric

ENDS = ("lower", "upper", "profile_lower", "profile_upper")


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceSet:
    """The parameters whose n Q is within ``cutoff`` of the least. Made by
    `Estimate.confidence_set`."""

    level: float
    warnings: tuple[str, ...]
    _engine: Engine = field(kw_only=True)
    _metric: Metric = field(kw_only=True)
    _region: Region = field(kw_only=True)
    _intervals: pd.DataFrame = field(kw_only=True)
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

    def contains(self, parameters: ParameterValues) -> bool:
        """Whether the set holds this point, by one full evaluation."""
        vector = self._engine.layout.vector(parameters)
        if not self._engine.layout.within_bounds(vector):
            return False
        with serial_algebra():
            value = self._engine.objective(self._metric, vector)
        return value <= self._region.minimum + self.cutoff

    def sample(self, count: int) -> pd.DataFrame:
        """Members of the set, a row each, spread over all of it and confirmed by evaluation."""
        with serial_algebra():
            vectors = self._vectors(self._draw(require_integer("count", count, 1)))
        return pd.DataFrame(vectors, columns=self._engine.layout.names)

    def __repr__(self) -> str:
        title = f"{self.level * 100:g}% confidence set, cutoff {self.cutoff:.1f}"
        return "\n".join([title, self._intervals.to_string(), *self.warnings])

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


def require_settings(level: float, subsamples: int) -> None:
    if not 0.5 <= require_number("level", level) < 1:
        raise EntrygameError(f"level must be at least 0.5 and below 1, such as 0.95, not {level}.")
    require_integer(f"At level {level}, subsamples", subsamples, round(1 / (1 - level)))


def build_confidence_set(
    engine: Engine, metric: Metric, ends: Floats, level: float, subsamples: int
) -> ConfidenceSet:
    """``ends`` has the end point of each start, best first."""
    require_settings(level, subsamples)
    coordinates = engine.coordinates
    space = engine.space(coordinates.point(ends[0]))
    points = [space.clip(coordinates.point(vector)) for vector in ends]
    criterion = engine.criterion(metric)
    result = infer(
        criterion,
        space,
        points,
        [_parameter_target(engine, name) for name in coordinates.names],
        draw_subsamples(
            engine.workers.markets, subsamples, engine.stream("subsamples").generator()
        ),
        level,
        engine.stream("directions").generator(),
    )
    table = _interval_table(engine, result)

    notes = []
    searched = criterion.history[0].value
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
    meanings = {
        "_at_bound": "The set reaches a bound, which then decides the interval's end, for",
        "_unbounded": "The data put no limit on",
        "_stopped": "The search for an interval's end stopped unfinished, so it may be wider, for",
    }
    for suffix, meaning in meanings.items():
        if names := [str(n) for n, flags in table["flags"].items() if f"er{suffix}" in flags]:
            notes.append(f"{meaning} {', '.join(names)}.")
    return ConfidenceSet(
        level, tuple(notes), _engine=engine, _metric=metric, _region=result.region, _intervals=table
    )


def _parameter_target(engine: Engine, name: str) -> Target:
    index = engine.layout.index[name]

    def value(point: Floats) -> float:
        return float(engine.coordinates.vector(point)[index])

    if name in engine.coordinates.correlations:
        return Target(value, lambda point: approx_fprime(point, value, 1e-7))
    # Every other parameter rises with its own coordinate alone.
    unit = np.equal(engine.coordinates.names, name).astype(float)
    return Target(value, lambda point: unit)


def _interval_table(engine: Engine, result: Inference) -> pd.DataFrame:
    layout, coordinates = engine.layout, engine.coordinates
    estimate = layout.series(coordinates.vector(result.region.centre))
    table = pd.DataFrame(dict.fromkeys(("estimate", *ENDS), estimate)).assign(flags="fixed")
    for name, found in zip(coordinates.names, result.intervals, strict=True):
        flags = ["estimate_at_bound"] * (name in coordinates.limits_reached(result.region.centre))
        for column, end in zip(ENDS, (*found.projection, *found.profile), strict=True):
            value, flag = _judge(engine, name, end, -1 if column.endswith("lower") else 1)
            table.loc[name, column] = value
            flags += [f"{column}_{flag}"] if flag else []
        table.loc[name, "flags"] = " ".join(flags)
    return table


def _judge(engine: Engine, name: str, end: Endpoint, sign: int) -> tuple[float, str]:
    """An end's value and flag. The search's own far limits stand for infinity."""
    point = end.evaluation.point
    if end.status == "unbounded" or engine.coordinates.at_far_limit(name, point):
        outermost = engine.layout.outermost(name)[sign > 0]
        return outermost, "unbounded" if np.isinf(outermost) else "at_bound"
    if end.status == "stopped":
        return end.value, "stopped"
    return end.value, "at_bound" if name in engine.coordinates.limits_reached(point) else ""
