"""A fleet gives the same forecasts in blocks, from the disk, and on any number of threads."""

import datetime as dt
import gc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from pvstream.base.lazy import is_lazy
from pvstream.inputs import read_history, review
from pvstream.reports.report import write_report
from pvstream.runtime.pipeline.pipeline import Pipeline
from pvstream.runtime.pipeline.workspace import CommitTimer
from pvstream.storage.state.array_codec import ChunkFile

UPDATES = {"issue_time": "10:00", "every": "6h", "horizon_days": 2}


@pytest.fixture
def run(install, fleet):
    """Two sources, gaps, a plan, a clock change, and a restart with other sites, reordered."""
    rows = fleet.rows("2024-03-27", "2024-04-02")
    rows = rows[(rows.site != "site-2") | (rows.time.dt.day != 29)]
    weather = rows.drop(columns="power")
    stamps = pd.to_datetime(["2024-03-30 09:00Z", "2024-04-01 12:00Z"])
    frames = [
        pd.concat([weather.assign(source="a"), weather.assign(source="b", ghi=0.8 * weather.ghi)]),
        rows[["site", "time", "power"]],
        pd.DataFrame([{"site": "site-5", "start": stamps[0], "end": stamps[1], "available": 0.5}]),
    ]

    def run(name, pieces="inside", **model):
        config = fleet.fleet.config
        tables = {"schedule": UPDATES, "state": {"pieces": pieces}, "model": model}
        for sites, last in (config.sites[1:], "2024-03-30"), (config.sites[-2::-1], None):
            own = config.model_copy(update={"sites": sites})
            site = install(name, own, output={"scenarios": 8, "reduce": 3}, **tables)
            site.replay(frames, last=last)
        return site

    return run


@pytest.mark.parametrize("model", [{}, {"marginals": "linear", "copula": "student-t"}])
def test_blocks_on_the_disk_give_the_values_of_one_in_memory(run, as_if_large, model):
    whole = run("whole", **model)
    as_if_large()
    split = run("split", "beside", **model)

    issued = Pipeline.open(split.state).forecaster.issued(dt.date(2024, 4, 2))
    assert all(map(is_lazy, [issued.trajectories, issued.marginals.knots, issued.power]))
    assert whole.files.keys() == split.files.keys()
    others = split.files
    for name, file in whole.files.items():
        one, other = (pa.ipc.open_file(each).read_all() for each in (file, others[name]))
        assert one.shape == other.shape
        np.testing.assert_allclose(one["power"], other["power"], atol=0.05, err_msg=name)
    pd.testing.assert_frame_equal(whole.scores, split.scores, rtol=1e-3, atol=1e-5)
    write_report(split.state, split.output, split.folder / "report.html")
    assert "site-6" in (split.folder / "report.html").read_text()


def test_neither_the_threads_nor_the_place_of_the_pieces_change_a_bit(
    run, as_if_large, monkeypatch
):
    as_if_large()
    monkeypatch.setattr("pvstream.base.blocks.threads", lambda: 1)
    one = run("one")
    monkeypatch.setattr("pvstream.base.blocks.threads", lambda: 3)
    three = run("three", "beside")
    assert one.files == three.files
    assert one.scores.equals(three.scores)
    assert sorted(path.name for path in one.state.iterdir()) == ["previous.sqlite", "state.sqlite"]


def test_trajectories_of_any_size_wait_to_be_scored(install, plants, monkeypatch):
    for name in "_SCORED_TRAJECTORY_BYTES", "_ALL_TRAJECTORY_BYTES":
        monkeypatch.setattr(f"pvstream.model.forecaster.issued.{name}", 1)
    site = install(schedule={"issue_time": "10:00"})
    site.replay(plants.rows("2024-05-01", "2024-05-06"))
    assert len(site.scores) >= 12
    assert site.scores.energy.notna().all()
    assert not len(Pipeline.open(site.state).forecaster.issued(dt.date(2024, 5, 2)).trajectories)


def test_a_large_fleets_inputs_are_reviewed_in_turn(fleet, tmp_path, monkeypatch):
    rows = fleet.rows("2024-05-01", "2024-05-06")
    rows.assign(power=rows.power * np.where(rows.site == "site-5", 1000, 1)).to_parquet(
        tmp_path / "a.parquet"
    )
    history = read_history([tmp_path / "a.parquet"], fleet.fleet.config)
    monkeypatch.setitem(review.__globals__, "_SITES_IN_TURN", 3)
    (warning,) = review(history)
    assert "'site-5' peaks" in warning
    assert [review(history, turn) for turn in range(4)] == [[], [warning], [], []]


def test_a_long_replay_holds_no_old_snapshot_open(install, plants, as_if_large, monkeypatch):
    as_if_large()
    held = []

    def commit_daily(timer, commit):
        commit()
        held.append(sum(isinstance(each, ChunkFile) for each in gc.get_objects()))

    monkeypatch.setattr(CommitTimer, "commit_if_due", commit_daily)
    install(model={"late_days": 2}).replay(plants.rows("2024-05-01", "2024-05-09"))
    assert held[-1] <= held[2]
