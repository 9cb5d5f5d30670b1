"""How long a study will take and how much memory it needs, roughly."""

import time
from dataclasses import dataclass

from entrygame._parallel import serial_algebra
from entrygame._study.plan import Plan

_BASE_MEMORY = 550e6  # the interpreter, the libraries and the compiler


@dataclass(frozen=True)
class Forecast:
    evaluation_seconds: float
    seconds: float
    memory_bytes: float


def forecast(plan: Plan) -> Forecast:
    """Time an evaluation at the first start, and multiply by typical counts of evaluations."""
    study, engine = plan.study, plan.problem._engine
    draws, free = study.estimation.draws, len(engine.layout.free)
    sample = engine.first_draws(20)
    with serial_algebra():
        moments = engine.first_metric(engine.family).moments
        task = engine.task(moments, engine.coordinates.vector(engine.start(0)), sample)
        times = []
        for _ in range(3):  # the first also compiles and makes the draws
            began = time.perf_counter()
            engine.workers.sum(lambda block: task(block).sum(axis=0))
            times.append(time.perf_counter() - began)
    evaluation = min(times) * draws / sample.count

    probes = free**2 + 12 * free
    search = study.estimation.starts * 2 * free * (5 + 15 * sample.count / draws)
    members = study.merger.parameter_draws if study.merger else 0
    evaluations = search + probes + 45 * free + members * (3 + 2 * len(plan.mergers))

    shocks = 8 * len(engine.economy.panel.frame) * (3 + study.model.market_shock)
    copies = draws * (1 + ("new_unobservables" in plan.mergers)) + sample.count
    surfaces = 16 * len(moments.names) * study.inference.subsamples * (probes + free)
    return Forecast(evaluation, evaluation * evaluations, _BASE_MEMORY + shocks * copies + surfaces)
