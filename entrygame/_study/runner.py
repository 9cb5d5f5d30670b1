"""Running a study's stages into a directory, skipping those already there."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path

from entrygame._errors import EntrygameError, EntrygameWarning, require_choice
from entrygame._parallel import require_single_copy
from entrygame._report.summary import Summary
from entrygame._study import codec
from entrygame._study.manifest import FILE, Manifest
from entrygame._study.plan import Plan
from entrygame._study.results import Run, read_run
from entrygame._study.schema import STAGES
from entrygame._study.storage import Folder

_OUTPUTS = (
    "markets.parquet gmm.* estimate.json starts.parquet history.parquet moments.parquet "
    "weights.npz region.npz intervals.* statistics.* transitions.* report.html"
)


def run_study(
    plan: Plan,
    out: Path,
    until: str = STAGES[-1],
    truth: Mapping[str, float] | None = None,
    say: Callable[[str], None] = lambda text: None,
) -> Summary:
    """Every stage starts from the files of the earlier ones, so resuming changes no digit."""
    require_choice("stage", until, STAGES)
    require_single_copy()
    folder = Folder(out)
    manifest = _claim(folder, plan)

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

    for stage in STAGES[: STAGES.index(until) + 1]:
        if stage in manifest.finished:
            say(f"Stage {stage}: already finished")
            continue
        say(f"Stage {stage}")
        run = read_run(folder, manifest, plan)
        if stage == "report":
            folder.write("report.html", summary(run).html().encode())
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", EntrygameWarning)  # the summary shows them
                manifest.warnings[stage] = list(_COMPUTE[stage](folder, plan, run))
        manifest.finished.append(stage)
        manifest.write(folder)
    return summary(read_run(folder, manifest, plan))


def _claim(folder: Folder, plan: Plan) -> Manifest:
    """The directory's manifest if it holds this same study, or a new one if it holds none."""
    manifest = Manifest.new(plan.study, plan.problem.markets)
    if folder.has(FILE):
        saved = Manifest.read(folder)
        if saved.finished and (changes := saved.differences(manifest)):
            raise EntrygameError(
                f"{folder.path} holds results that differ from this study in "
                f"{', '.join(changes)}. Choose another --out, or delete that directory."
            )
        if saved.finished:
            return saved
    else:
        folder.refuse_existing(_OUTPUTS)
    manifest.write(folder)
    codec.write_markets(folder, plan.problem.markets)
    return manifest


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
