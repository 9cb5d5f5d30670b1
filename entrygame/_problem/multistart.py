"""The search from several starts: first-step weights, then efficient ones, then all draws."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from entrygame._arrays import Floats
from entrygame._inference.search import Descent, descend, explore
from entrygame._problem.engine import Engine, Metric, Noise
from entrygame._progress import track

SEARCHES = ("local", "global")
_FEW_DRAWS = 20


@dataclass(frozen=True, eq=False)
class Search:
    """``ends`` has one entry per start. ``history`` has one row per evaluation."""

    metric: Metric
    noise: Noise
    ends: list[Descent]
    history: pd.DataFrame


def search(engine: Engine, starts: int, method: str, initial: Mapping[str, float]) -> Search:
    # The pooled moments are smooth and cheap, so they supply the pilot for every family.
    first = engine.first_metric("pooled")
    history = []

    def step(
        name: str, metric: Metric, count: int, points: list[Floats], iterations: int, tol: float
    ) -> list[Descent]:
        draws, ends = engine.first_draws(count), []
        for number in track(f"Search, {name}", range(len(points))):
            criterion = engine.criterion(metric, draws)
            point = points[number]
            if method == "global" and metric is first:
                rng = engine.stream(f"exploration {number}").generator()
                point = explore(criterion, engine.space(point), point, rng)
            ends.append(descend(criterion, engine.space(point), point, iterations, tol))
            frame = pd.DataFrame(
                np.array([engine.coordinates.vector(e.point) for e in criterion.history]),
                columns=engine.layout.names,
            )
            frame.insert(0, "criterion", [evaluation.value for evaluation in criterion.history])
            frame.insert(0, "start", number + 1)
            frame.insert(0, "step", name)
            history.append(frame)
        return ends

    def points(ends: list[Descent]) -> list[Floats]:
        return [descent.end.point for descent in ends]

    begin = [engine.start(number, None if number else initial) for number in range(starts)]
    ends = step("first weights", first, _FEW_DRAWS, begin, 25, 1e-2)
    best = min(ends, key=lambda descent: descent.end.value).end
    metric, noise = engine.final_metric(engine.coordinates.vector(best.point))
    if engine.draws.count > _FEW_DRAWS:
        ends = step("final weights", metric, _FEW_DRAWS, points(ends), 40, 1e-3)
    ends = step("all draws", metric, engine.draws.count, points(ends), 40, 2e-4)
    return Search(metric, noise, ends, pd.concat(history, ignore_index=True))
