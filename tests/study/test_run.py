"""`entrygame run` and the directory it writes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small_study import DESIGN, write_study

import entrygame as eg

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "in")


def test_a_moved_run_loads_and_equals_the_python_interface(command, study, tmp_path):
    code, out, err = command("run", study, "--out", tmp_path / "run")
    assert code == 0
    assert "95% set" in out
    assert "A absorbs B" in out
    assert "Stage merger" in err
    markets = eg.read_markets(study.with_name("markets.csv"))
    shutil.rmtree(study.parent)
    run = eg.load((tmp_path / "run").rename(tmp_path / "moved"))

    problem = eg.Problem(run.problem.model, markets, draws=4)
    estimate = problem.estimate(starts=2)
    region = estimate.confidence_set(subsamples=40)
    merger = eg.Merger("A", "B", "new_unobservables")
    east = {"east": [f"m{m:03d}" for m in range(1, 50)]}
    effects = problem.counterfactual(merger, region, parameter_draws=16, subsets=east)
    for loaded, direct in [
        (run.problem.markets.to_frame(), markets.to_frame()),
        (run.gmm.to_frame(), problem.gmm().to_frame()),
        (run.estimate.parameters.to_frame(), estimate.parameters.to_frame()),
        (run.estimate.starts, estimate.starts),
        (run.confidence_set.intervals(), region.intervals()),
        (run.confidence_set.statistics(), region.statistics()),
        (run.confidence_set.sample(3), region.sample(3)),
        (run.counterfactuals[merger.scenario].transitions(), effects.transitions()),
        (
            run.counterfactuals[merger.scenario].transitions(subset="east"),
            effects.transitions(subset="east"),
        ),
    ]:
        pd.testing.assert_frame_equal(loaded, direct, check_exact=True)
    assert run.warnings == (*run.gmm.warnings, *estimate.warnings, *region.warnings)

    headers = {
        "gmm": "parameter,estimate,standard_error",
        "intervals": "parameter,estimate,lower,upper,profile_lower,profile_upper,flags",
        "transitions": "scenario,subset,before,after,lower,upper,markets,cases",
    }
    for name, header in headers.items():
        assert (tmp_path / "moved" / f"{name}.csv").read_text().startswith(f"{header}\n")


def test_users_text_stays_text(command, tmp_path):
    study = write_study(tmp_path, {"A": "<script>", "B": "=1+1", "C": "[red]:smile:"})
    names = ("--set", "merger.survivor=<script>", "--set", "merger.target==1+1")
    code, out, _ = command("run", study, "--out", tmp_path / "run", *names)
    assert code == 0
    assert "<script> absorbs =1+1" in out
    assert "[red]:smile:" in out
    assert "<script>" not in (tmp_path / "run" / "report.html").read_text()
    written = pd.read_csv(tmp_path / "run" / "transitions.csv")["before"]
    assert "'=1+1" in set(written)
    assert not written.str.startswith("=").any()
    assert "=1+1" in set(eg.load(tmp_path / "run").counterfactuals["best"].transitions()["before"])


def test_format_1_opens_whole():
    folder = FIXTURES / "format_1"
    run = eg.load(folder)
    assert len(run.problem.markets) == 200
    for table, name in [
        (run.gmm.to_frame(), "gmm"),
        (run.confidence_set.intervals().drop(columns="flags"), "intervals"),
        (run.confidence_set.statistics().drop(columns="flags"), "statistics"),
    ]:
        written = pd.read_csv(folder / f"{name}.csv", index_col=0)
        np.testing.assert_allclose(table, written.loc[table.index, table.columns])
    written = pd.read_csv(folder / "transitions.csv").query(
        "scenario == 'best' and subset == 'east'"
    )
    np.testing.assert_allclose(
        run.counterfactuals["best"].transitions(subset="east")["upper"], written["upper"]
    )
    # The draws, the moments and the weights must still mean what they meant when it was written.
    slices = run.estimate.slices(points=3).query("parameter == 'price'").set_index("value")
    recomputed = slices.loc[run.estimate.parameters["price"], "criterion"]
    assert recomputed == pytest.approx(run.estimate.specification.statistic, rel=1e-6)
    assert run.confidence_set.contains(DESIGN.truth)
    assert run.confidence_set.sample(5)["price"].nunique() == 5


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("manifest.json", json.dumps({"format_version": 99}), "format_version 99"),
        ("manifest.json", json.dumps({"format_version": 1}), "manifest.json is damaged"),
        ("manifest.json", None, "not a run directory"),
        ("region.npz", "junk", "region.npz is damaged"),
        ("intervals.parquet", None, "intervals.parquet is missing"),
    ],
)
def test_a_damaged_directory_is_refused(tmp_path, name, content, message):
    folder = shutil.copytree(FIXTURES / "format_1", tmp_path / "run")
    (folder / name).unlink()
    if content is not None:
        (folder / name).write_text(content)
    with pytest.raises(eg.EntrygameError, match=message):
        eg.load(folder)
