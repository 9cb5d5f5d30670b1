"""What a directory's results are still good for, once the study or the data have changed."""

from dataclasses import replace
from itertools import chain

from entrygame._errors import EntrygameError
from entrygame._progress import say
from entrygame._study import codec
from entrygame._study.manifest import FILE, Manifest
from entrygame._study.plan import Plan
from entrygame._study.schema import STAGES
from entrygame._study.storage import Folder


def plan_changes(folder: Folder, plan: Plan, overwrite: bool) -> tuple[Manifest, list[str]]:
    """This study's manifest, with the finished stages that still hold, and what has changed.

    It writes nothing, and refuses to give up finished results unless told to ``overwrite``.
    """
    wanted = Manifest.new(plan.study, plan.problem.markets)
    if not folder.has(FILE):
        folder.refuse_existing("markets.parquet", *chain(*codec.FILES.values()))
        return wanted, []
    saved = Manifest.read(folder)
    kept = [stage for stage in saved.finished if not saved.differences(wanted, stage)]
    # The report only presents the others, and a study without a merger has no merger results.
    empty = {"report"} | ({"merger"} if saved.study.merger is None else set())
    lost = [stage for stage in saved.finished if stage not in {*kept, *empty}]
    if lost and not overwrite:
        raise EntrygameError(
            f"{folder.path} holds results that differ from this study in "
            f"{', '.join(saved.differences(wanted, lost[-1]))}. Add --overwrite to redo the "
            f"stages that this affects ({', '.join(lost)}), or choose another --out."
        )
    changes = saved.differences(wanted, STAGES[-1])
    if overwrite and saved.formats.get("merger") == 1:  # that format has fewer tables
        kept, changes = [s for s in kept if s not in ("merger", "report")], [*changes, "the format"]
    formats = {stage: saved.formats[stage] for stage in kept}
    warnings = {stage: notes for stage, notes in saved.warnings.items() if stage in kept}
    return replace(wanted, finished=kept, warnings=warnings, formats=formats), changes


def claim(folder: Folder, plan: Plan, overwrite: bool) -> Manifest:
    """Make the directory this study's. The manifest goes first, so that it never lists a stage
    whose files are gone."""
    manifest, changes = plan_changes(folder, plan, overwrite)
    if changes:
        kept = ", ".join(manifest.finished) or "none"
        say(f"Changed since the last run: {', '.join(changes)}. Stages that still hold: {kept}")
    manifest.write(folder)
    stale = (codec.FILES[stage] for stage in STAGES if stage not in manifest.finished)
    folder.remove(".*.partial", *chain(*stale))
    if not manifest.finished:
        codec.write_markets(folder, plan.problem.markets)
    return manifest
