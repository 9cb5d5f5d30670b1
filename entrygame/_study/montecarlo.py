"""Running replications in parallel, keeping each, and adding them up."""

import multiprocessing
import signal
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from entrygame import __version__
from entrygame._errors import EntrygameError
from entrygame._parallel import available_cores, require_single_copy, serial_algebra
from entrygame._progress import reporting_to, track
from entrygame._study.manifest import study_as_json
from entrygame._study.replication import Experiment
from entrygame._study.schema import changed_keys
from entrygame._study.storage import Folder

_FILE = "experiment.json"
_FORMAT_VERSION = 1


def run_experiment(
    experiment: Experiment, out: Path, replications: int, processes: int | None = None
) -> tuple[dict[str, float], pd.DataFrame]:
    """Run whichever of the first ``replications`` are missing, and summarise all of those."""
    require_single_copy()
    folder, kept = Folder(out), Folder(out / "replications")
    _claim(folder, experiment)
    missing = [number for number in range(replications) if not kept.has(f"{number}.parquet")]
    results = _replicate(experiment, missing, min(processes or available_cores(), len(missing)))
    for _, table in zip(track("Replications", missing), results, strict=True):
        kept.write_table(f"{table['replication'].iloc[0]}.parquet", table)

    rows = pd.concat([kept.read_table(f"{number}.parquet") for number in range(replications)])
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
    folder.refuse_existing("replications replications.csv coverage.csv")
    header = {"format_version": _FORMAT_VERSION, "entrygame": __version__}
    folder.write_json(_FILE, header | {"experiment": wanted})


def _replicate(
    experiment: Experiment, numbers: list[int], processes: int
) -> Iterator[pd.DataFrame]:
    jobs = [(experiment, number) for number in numbers]
    if processes <= 1:
        yield from map(_one, jobs)
        return
    # Ctrl-C goes to the parent alone, which then ends the pool.
    context = multiprocessing.get_context("spawn")
    with context.Pool(processes, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        yield from pool.imap_unordered(_one, jobs)


def _one(job: tuple[Experiment, int]) -> pd.DataFrame:
    experiment, number = job
    try:
        with serial_algebra(), reporting_to(lambda step, done, total: None):
            return experiment.replicate(number)
    except EntrygameError as error:
        raise EntrygameError(f"Replication {number}: {error}") from None
