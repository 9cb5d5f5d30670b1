"""Each stage's result to files and back. docs/studies.md describes the files."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from entrygame._data.markets import Markets, Panel
from entrygame._data.reader import read_markets
from entrygame._errors import EntrygameError
from entrygame._exogenous.result import PointEstimate
from entrygame._inference.region import Region
from entrygame._inference.specification import SpecificationTest
from entrygame._inference.surface import Surface
from entrygame._problem.confidence_set import ConfidenceSet
from entrygame._problem.effects import MergerEffects
from entrygame._problem.engine import Metric
from entrygame._problem.estimate import Estimate
from entrygame._study.plan import Plan
from entrygame._study.storage import Folder

Notes = tuple[str, ...]

FILES = {
    "gmm": ["gmm.csv", "gmm.parquet"],
    "estimate": [
        "estimate.json",
        "starts.parquet",
        "history.parquet",
        "moments.parquet",
        "weights.npz",
    ],
    "confidence_set": [
        "region.npz",
        "intervals.csv",
        "intervals.parquet",
        "statistics.csv",
        "statistics.parquet",
    ],
    "merger": ["transitions.csv", "transitions.parquet"],
    "report": ["report.html"],
}


def _write_twice(folder: Folder, name: str, table: pd.DataFrame) -> None:
    """Parquet, which is exact and is what gets loaded, and CSV for people."""
    folder.write_table(f"{name}.parquet", table)
    folder.write_csv(f"{name}.csv", table.reset_index(drop=table.index.name is None))


def write_markets(folder: Folder, markets: Markets) -> None:
    folder.write_table("markets.parquet", markets._panel.frame)


def read_saved_markets(folder: Folder, firms: list[str]) -> Markets:
    table = read_markets(folder.read_table("markets.parquet"))._panel.table
    return Markets(Panel(replace(table, source=str(folder.path / "markets.parquet")), tuple(firms)))


def write_gmm(folder: Folder, gmm: PointEstimate) -> None:
    _write_twice(folder, "gmm", gmm.to_frame())


def read_gmm(folder: Folder, notes: Notes) -> PointEstimate:
    table = folder.read_table("gmm.parquet")
    return PointEstimate(
        table["estimate"].rename(None), table["standard_error"].rename(None), notes
    )


def write_estimate(folder: Folder, estimate: Estimate) -> None:
    test, metric = estimate.specification, estimate._metric
    folder.write_table("starts.parquet", estimate.starts)
    folder.write_table("history.parquet", estimate.history)
    folder.write_table("moments.parquet", test.moments)
    folder.write_arrays("weights.npz", weights=metric.weights, settings=metric.moments.settings)
    folder.write_json(
        "estimate.json",
        {
            "parameters": estimate.parameters.to_dict(),
            "criterion": test.statistic,
            "degrees_of_freedom": test.degrees_of_freedom,
            "equilibria": estimate.equilibria.to_dict(),
            "moments": metric.moments.names,
        },
    )


def read_estimate(folder: Folder, plan: Plan, notes: Notes) -> Estimate:
    engine = plan.problem._engine
    saved, arrays = folder.read_json("estimate.json"), folder.read_arrays("weights.npz")
    moments = engine.moments(arrays["settings"])
    if moments.names != saved["moments"] or list(saved["parameters"]) != engine.layout.names:
        raise EntrygameError(
            f"{folder.path}: the saved estimate does not belong to the saved study and data."
        )
    test = SpecificationTest(
        saved["criterion"], saved["degrees_of_freedom"], folder.read_table("moments.parquet")
    )
    return Estimate(
        pd.Series(saved["parameters"]).rename_axis("parameter"),
        folder.read_table("starts.parquet"),
        folder.read_table("history.parquet"),
        test,
        pd.Series(saved["equilibria"]),
        notes,
        _engine=engine,
        _metric=Metric(moments, arrays["weights"]),
    )


def write_confidence_set(folder: Folder, confidence_set: ConfidenceSet) -> None:
    region = confidence_set._region
    surface, size = region.surface, len(region.centre)
    quadratic = np.zeros((*surface.constant.shape, size, size))
    quadratic[:, :, *np.triu_indices(size)] = np.moveaxis(surface.curvature, 0, 2) / 2
    folder.write_arrays(
        "region.npz",
        minimum=region.minimum,
        cutoff=region.cutoff,
        centre=region.centre,
        extremes=region.extremes,
        frame=surface.space.frame,
        origin=surface.origin,
        axes=surface.axes,
        constant=surface.constant,
        linear=np.moveaxis(surface.linear, 0, 2),
        quadratic=quadratic + quadratic.swapaxes(2, 3),
    )
    _write_twice(folder, "intervals", confidence_set.intervals())
    _write_twice(folder, "statistics", confidence_set.statistics())


def read_confidence_set(
    folder: Folder, plan: Plan, estimate: Estimate, notes: Notes
) -> ConfidenceSet:
    engine, metric = estimate._engine, estimate._metric
    saved = folder.read_arrays("region.npz")
    first, second = np.triu_indices(len(saved["centre"]))
    curvature = saved["quadratic"][:, :, first, second] * np.where(first == second, 1, 2)
    surface = Surface(
        replace(engine.space(saved["centre"]), frame=saved["frame"]),
        engine.workers.markets * metric.weights,
        *(saved[name] for name in ("origin", "axes", "constant")),
        *(np.moveaxis(terms, 2, 0).copy() for terms in (saved["linear"], curvature)),
    )
    region = Region(
        float(saved["minimum"]), float(saved["cutoff"]), saved["centre"], saved["extremes"], surface
    )
    return ConfidenceSet(
        plan.study.inference.level,
        plan.study.inference.covers,
        notes,
        _engine=engine,
        _metric=metric,
        _region=region,
        _intervals=folder.read_table("intervals.parquet"),
        _statistics=folder.read_table("statistics.parquet"),
    )


def write_counterfactuals(folder: Folder, effects: Mapping[str, MergerEffects]) -> None:
    if effects:
        tables = {scenario: each._transitions for scenario, each in effects.items()}
        table = pd.concat(tables, names=["scenario"]).reset_index(0).reset_index(drop=True)
        _write_twice(folder, "transitions", table)


def read_counterfactuals(folder: Folder, plan: Plan) -> dict[str, MergerEffects]:
    if not plan.mergers:
        return {}
    table = folder.read_table("transitions.parquet")
    return {
        scenario: MergerEffects(
            merger,
            _transitions=table[table["scenario"] == scenario].drop(columns="scenario"),
            _firms=plan.problem.markets._panel.firms,
        )
        for scenario, merger in plan.mergers.items()
    }
