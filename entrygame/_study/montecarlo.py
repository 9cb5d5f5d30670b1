"""Running replications in parallel, keeping each, and adding them up."""

import multiprocessing
import re
import signal
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from entrygame import __version__
from entrygame._errors import EntrygameError
from entrygame._parallel import stopping
from entrygame._parallel.resources import available_cores, serial_algebra
from entrygame._parallel.team import alone, current_team
from entrygame._progress import Listener, count, reporting_to
from entrygame._study import checkpoints
from entrygame._study.manifest import study_as_json
from entrygame._study.occupancy import occupying
from entrygame._study.replication import Experiment
from entrygame._study.schema import changed_keys
from entrygame._study.storage import Folder

_FILE = "experiment.json"
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Part:
    """One job's share of an experiment: every ``of``-th replication."""

    number: int = 1
    of: int = 1

    @classmethod
    def parsed(cls, text: str) -> "Part":
        found = re.fullmatch(r"(\d+)/(\d+)", text, re.ASCII)
        if not found or not 1 <= int(found[1]) <= int(found[2]):
            raise EntrygameError(f"--part {text!r}: expected I/N with I from 1 to N, as in 3/10.")
        return cls(int(found[1]), int(found[2]))

    @property
    def name(self) -> str:
        return f"{self.number}-of-{self.of}" if self.of > 1 else ""


def run_experiment(
    experiment: Experiment, out: Path, replications: int, processes: int | None, part: Part
) -> None:
    """Run those of the first ``replications`` that belong to this part and are missing."""
    team = current_team()
    folder = Folder(out, team)
    _claim(folder, experiment)
    with occupying(folder, part.name, lambda other: other.endswith(f"-of-{part.of}")):
        kept = set(folder.names("replications/*.parquet"))
        numbers = range(replications)[part.number - 1 :: part.of]
        missing = [number for number in numbers if _file(number) not in kept]
        jobs = [(experiment, out, number) for number in missing[team.rank :: team.size]]
        processes = min(processes or (available_cores() if team.size == 1 else 1), len(jobs))

        def own() -> None:
            try:
                for _ in count("Replications", _replicate(jobs, processes), len(jobs)):
                    pass
            except Exception as error:
                team.abort(error)
                raise

        team.gather(own)


def collect(
    experiment: Experiment, out: Path, replications: int
) -> tuple[dict[str, float], pd.DataFrame]:
    folder = Folder(out, current_team())
    rows = pd.concat([folder.read_table(_file(number)) for number in range(replications)])
    overall, by_parameter = summarise(rows, experiment.study.inference.level)
    folder.write_csv("replications.csv", rows.reset_index())
    folder.write_csv("coverage.csv", by_parameter.reset_index())
    return overall, by_parameter


def summarise(rows: pd.DataFrame, level: float) -> tuple[dict[str, float], pd.DataFrame]:
    """Figures for the whole experiment, and by parameter. Widths are medians, as some may be
    infinite. An interval counts as it was reported, whatever its flags."""
    each = rows.drop_duplicates("replication")
    count = len(each)
    overall = {
        "replications": count,
        "level": level,
        "rejected": (each["p_value"] < 0.05).mean(),
        "several": each["several"].mean(),
        "seconds": each["seconds"].mean(),
    }

    def by_parameter(values: "pd.Series[float]") -> Any:
        return values.groupby("parameter", sort=False)

    middle = (rows["truth"] + rows["truth_upper"]) / 2
    errors = rows["estimate"] - middle
    table = pd.DataFrame(
        {
            "truth": by_parameter(middle).mean(),
            "bias": by_parameter(errors).mean(),
            "rmse": by_parameter(errors**2).mean() ** 0.5,
            "gmm_bias": by_parameter(rows["gmm"] - middle).mean(),
        }
    )
    if "lower" in rows:
        overall |= {"joint": each["joint"].mean(), "cutoff": each["cutoff"].median()}
        for prefix in ("", "profile_"):
            lower, upper = rows[f"{prefix}lower"], rows[f"{prefix}upper"]
            covered = (lower <= rows["truth"]) & (rows["truth_upper"] <= upper)
            share = by_parameter(covered.astype(float).where(middle.notna())).mean()
            table[f"{prefix}coverage"] = share
            table[f"{prefix}coverage_se"] = np.sqrt(share * (1 - share) / count)
            table[f"{prefix}width"] = by_parameter(upper - lower).median()
        table["flagged"] = by_parameter((rows["flags"] != "").astype(float)).mean()
    return overall, table


def _claim(folder: Folder, experiment: Experiment) -> None:
    wanted = asdict(experiment) | {"study": study_as_json(experiment.study)}
    if folder.has(_FILE):
        saved = folder.read_json(_FILE).get("experiment", {})
        if changes := changed_keys(saved, wanted):
            raise EntrygameError(
                f"{folder.path} holds an experiment that differs in {', '.join(changes)}. "
                "Choose another --out."
            )
        return
    folder.refuse_existing("replications", "replications.csv", "coverage.csv")
    header = {"format_version": _FORMAT_VERSION, "entrygame": __version__}
    folder.write_json(_FILE, header | {"experiment": wanted})


def _file(number: int) -> str:
    return f"replications/{number}.parquet"


def _replicate(jobs: list[tuple[Experiment, Path, int]], processes: int) -> Iterator[None]:
    if processes <= 1:
        yield from map(_one, jobs)
        return
    # The parent alone heeds Ctrl-C. It then ends the pool, whose work is in checkpoints.
    context = multiprocessing.get_context("spawn")
    with context.Pool(processes, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        results, done = pool.imap_unordered(_one, jobs), 0
        while done < len(jobs):
            stopping.check()
            with suppress(multiprocessing.TimeoutError):
                yield results.next(timeout=0.5)
                done += 1


def _one(job: tuple[Experiment, Path, int]) -> None:
    experiment, out, number = job
    folder, name = Folder(out), f"replication{number}"
    try:
        with alone(), serial_algebra(), reporting_to(Listener(), only=True):
            with checkpoints.checkpointed(folder, name, None):
                folder.write_table(_file(number), experiment.replicate(number))
            checkpoints.discard_checkpoints(folder, name)
    except EntrygameError as error:
        raise EntrygameError(f"Replication {number}: {error}") from None
