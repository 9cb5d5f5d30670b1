import numpy as np
import pandas as pd
import pytest
from small_study import FIXED

from entrygame._study.coverage import summarise

SMALL = ["--markets", 600, "--set", "estimation.draws=5", "--set", "estimation.starts=1"]
SMALL += [part for name, v in FIXED.items() for part in ("--set", f"model.fixed.{name}={v}")]


def test_intervals_cover_in_a_small_seeded_experiment(command, tmp_path):
    """True coverage of 0.95 falls below these limits about once in 100 experiments."""
    arguments = ("--replications", 40, "--processes", 1)
    code, out, _ = command("montecarlo", "--out", tmp_path, *arguments, *SMALL)
    rows, table = pd.read_csv(tmp_path / "replications.csv"), pd.read_csv(tmp_path / "coverage.csv")
    assert code == 0
    assert "40 replications" in out
    assert rows["joint"].mean() >= 0.85
    assert table["profile_coverage"].mean() >= 0.875
    # Sharper than counting misses: the intervals must be as wide as the estimates scatter.
    assert (table["profile_width"] / (2 * 1.96 * table["rmse"])).mean() > 0.85


def test_resuming_and_parallel_processes_change_nothing(command, tmp_path):
    def run(name, replications, processes, *more):
        options = ("--replications", replications, "--processes", processes, "--until", "estimate")
        return command("montecarlo", "--out", tmp_path / name, *options, *SMALL, *more)

    assert run("parallel", 3, 2)[0] == run("resumed", 1, 1)[0] == 0
    first = (tmp_path / "resumed" / "replications" / "0.parquet").read_bytes()
    assert run("resumed", 3, 1)[0] == 0
    assert (tmp_path / "resumed" / "replications" / "0.parquet").read_bytes() == first
    tables = [(tmp_path / name / "coverage.csv").read_text() for name in ("parallel", "resumed")]
    assert tables[0] == tables[1]
    code, _, err = run("resumed", 3, 1, "--selection", "first")
    assert code == 2
    assert "differs in selection" in err


def test_parts_add_up_to_the_whole(command, tmp_path):
    def run(name, *more):
        options = ("--replications", 3, "--processes", 1, "--until", "estimate")
        return command("montecarlo", "--out", tmp_path / name, *options, *SMALL, *more)

    assert run("parts", "--part", "2/2")[0] == 0
    assert [path.name for path in (tmp_path / "parts" / "replications").iterdir()] == ["1.parquet"]
    assert "Finished replications: 1" in command("status", tmp_path / "parts")[1]
    assert run("parts")[0] == run("whole")[0] == 0
    tables = [(tmp_path / name / "coverage.csv").read_text() for name in ("parts", "whole")]
    assert tables[0] == tables[1]
    assert "I from 1 to N" in run("parts", "--part", "0/2")[2]


def test_summary_arithmetic():
    rows = pd.DataFrame(
        {
            "estimate": [1.0, 2.0, 3.0, 6.0],
            "lower": [0.0, 0.0, 0.0, 3.0],
            "upper": [3.0, 4.0, np.inf, 9.0],
            "profile_lower": [0.5, 1.5, 2.5, 5.5],
            "profile_upper": [1.5, 2.5, 3.5, 6.5],
            "flags": ["", "", "upper_unbounded", ""],
            "joint": [1.0, 1.0, 0.0, 0.0],
            "p_value": [0.01, 0.5, 0.5, 0.5],
            "replication": range(4),
        },
        index=pd.Index(["a"] * 4, name="parameter"),
    ).assign(truth=2.0, truth_upper=2.0, gmm=7.0, several=0.0, seconds=1.0, cutoff=9.0)
    overall, table = summarise(rows, 0.95)
    assert (overall["joint"], overall["rejected"]) == (0.5, 0.25)
    expected = {"bias": 1, "gmm_bias": 5, "coverage": 0.75, "profile_coverage": 0.25, "width": 5}
    expected |= {"coverage_se": np.sqrt(0.75 * 0.25 / 4), "flagged": 0.25, "rmse": np.sqrt(4.5)}
    assert table.loc["a", list(expected)].to_dict() == pytest.approx(expected)
