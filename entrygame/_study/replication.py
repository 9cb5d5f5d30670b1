"""One replication of a Monte Carlo experiment: simulate, estimate, and compare with the truth."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from entrygame._errors import EntrygameWarning, require_choice
from entrygame._inference.cutoff import Settings
from entrygame._model.streams import Stream
from entrygame._problem.designs import design_named
from entrygame._problem.estimate import require_estimable
from entrygame._problem.problem import Problem
from entrygame._study.plan import make_plan
from entrygame._study.schema import Study, parse_study
from entrygame._study.template import study_text


@dataclass(frozen=True)
class Experiment:
    design: str
    markets: int
    selection: str
    study: Study
    statistics: bool
    until: str

    @classmethod
    def checked(
        cls,
        design: str,
        markets: int | None,
        selection: str,
        overrides: Sequence[str],
        statistics: bool,
        until: str,
    ) -> "Experiment":
        require_choice("stage", until, ("estimate", "confidence_set"))
        study = parse_study(study_text(design), f"The {design} study", overrides)
        study = study.model_copy(update={"merger": None, "counterfactual": None})
        Settings.checked(**study.inference.model_dump())
        markets = markets or design_named(design).markets
        experiment = cls(design, markets, selection, study, statistics, until)
        require_estimable(experiment.problem(0)._engine)
        return experiment

    def problem(self, number: int) -> Problem:
        """Replications differ in covariates, shocks, simulation draws and subsamples."""
        seed = int(Stream(self.study.seed, f"replication {number}").generator().integers(2**62))
        markets = design_named(self.design).simulate(self.markets, seed, self.selection)
        return make_plan(self.study.model_copy(update={"seed": seed}), markets, threads=1).problem

    def replicate(self, number: int) -> pd.DataFrame:
        """A row per free parameter and statistic. What concerns them all is repeated in each."""
        began, problem = time.perf_counter(), self.problem(number)
        engine, settings = problem._engine, self.study.estimation
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EntrygameWarning)  # flags and rejections are counted
            gmm = problem.gmm()
            estimate = problem.estimate(settings.starts, search=settings.search)
        # A term that the design lacks is truly zero. A model that lacks a term has no truth.
        stated = dict(design_named(self.design).truth)
        truth = dict.fromkeys(engine.layout.names, 0.0) | stated
        nested = truth.keys() == set(engine.layout.names) and all(
            truth[name] == value for name, value in engine.layout.fixed.items()
        )

        table = estimate.parameters[engine.layout.free].to_frame("estimate")
        if self.until == "confidence_set":
            inference = Settings.checked(**self.study.inference.model_dump())
            region = estimate._confidence_set(inference, self.statistics)
            table = pd.concat([region.intervals().loc[engine.layout.free], region.statistics()])
            table["cutoff"] = region.cutoff
            table["joint"] = float(region.contains(truth)) if nested else np.nan
        table["truth"] = table["truth_upper"] = pd.Series(truth)
        if self.statistics and nested and self.until == "confidence_set":
            point = engine.coordinates.point(engine.layout.vector(truth))
            for name, each in engine.statistics(engine.space(point), point).items():
                table.loc[name, "truth"] = each.least.value(point)
                table.loc[name, "truth_upper"] = each.greatest.value(point)
        return table.rename_axis("parameter").assign(
            gmm=gmm.parameters,
            p_value=estimate.specification.p_value,
            several=estimate.equilibria["several"],
            replication=number,
            seconds=time.perf_counter() - began,
        )
