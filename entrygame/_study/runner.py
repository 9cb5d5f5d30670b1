"""Running a study's stages into a directory, skipping those already there."""

import warnings
from collections.abc import Mapping
from pathlib import Path

from entrygame._errors import EntrygameError, EntrygameWarning, require_choice
from entrygame._parallel.team import current_team
from entrygame._progress import begin, say
from entrygame._report.summary import Summary
from entrygame._study import codec
from entrygame._study.checkpoints import checkpointed, discard_checkpoints
from entrygame._study.claim import claim, plan_changes
from entrygame._study.forecast import memory_note
from entrygame._study.manifest import Manifest
from entrygame._study.occupancy import occupying
from entrygame._study.plan import Plan
from entrygame._study.results import Run, read_run
from entrygame._study.schema import STAGES
from entrygame._study.storage import Folder


def run_study(
    plan: Plan,
    out: Path,
    until: str = STAGES[-1],
    truth: Mapping[str, float] | None = None,
    overwrite: bool = False,
) -> Summary:
    """Every stage starts from the files of the earlier ones, so resuming changes no digit."""
    require_choice("stage", until, STAGES)
    folder, workers = Folder(out, current_team()), plan.problem._engine.workers
    if workers.team.size != folder.team.size:
        raise EntrygameError("The MPI ranks read different studies or data. Use shared files.")

    def summary(run: Run) -> Summary:
        return Summary(
            run.problem.markets,
            run.gmm,
            run.estimate,
            run.confidence_set,
            run.counterfactuals,
            run.warnings,
            truth,
        )

    def compute(stage: str, manifest: Manifest) -> None:
        run = read_run(folder, manifest, plan)
        if stage == "report":
            folder.write("report.html", summary(run).html().encode())
            return
        with warnings.catch_warnings(), checkpointed(folder, stage, manifest.inputs(stage)):
            warnings.simplefilter("ignore", EntrygameWarning)  # the summary shows them
            manifest.warnings[stage] = list(_COMPUTE[stage](folder, plan, run))

    stages = STAGES[: STAGES.index(until) + 1]
    manifest, changes = plan_changes(folder, plan, overwrite)
    if not changes and set(stages) <= set(manifest.finished):
        say("Every stage is already finished")
        return summary(read_run(folder, manifest, plan))
    with occupying(folder):
        manifest = claim(folder, plan, overwrite)
        say(f"Ranks: {workers.team.size}. Threads on each: {workers.threads}. {memory_note(plan)}")
        for stage in stages:
            if stage in manifest.finished:
                say(f"Stage {stage}: already finished")
            else:
                begin(stage)
                compute(stage, manifest)
                manifest.finished.append(stage)
                manifest.write(folder)
            discard_checkpoints(folder, stage)
        return summary(read_run(folder, manifest, plan))


def _gmm(folder: Folder, plan: Plan, run: Run) -> codec.Notes:
    gmm = plan.problem.gmm()
    codec.write_gmm(folder, gmm)
    return gmm.warnings


def _estimate(folder: Folder, plan: Plan, run: Run) -> codec.Notes:
    estimate = plan.problem.estimate(
        plan.study.estimation.starts, search=plan.study.estimation.search
    )
    codec.write_estimate(folder, estimate)
    return estimate.warnings


def _confidence_set(folder: Folder, plan: Plan, run: Run) -> codec.Notes:
    assert run.estimate is not None
    region = run.estimate.confidence_set(**plan.study.inference.model_dump())
    codec.write_confidence_set(folder, region)
    return region.warnings


def _merger(folder: Folder, plan: Plan, run: Run) -> codec.Notes:
    assert run.confidence_set is not None
    if plan.study.merger is not None:
        count = plan.study.merger.parameter_draws
        effects = {
            scenario: plan.problem.counterfactual(
                merger, run.confidence_set, parameter_draws=count, subsets=plan.subsets
            )
            for scenario, merger in plan.mergers.items()
        }
        codec.write_counterfactuals(folder, effects)
    return ()


_COMPUTE = {
    "gmm": _gmm,
    "estimate": _estimate,
    "confidence_set": _confidence_set,
    "merger": _merger,
}
