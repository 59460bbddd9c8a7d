"""What readers see while the writer revises, is killed or runs out of room."""

import errno
import itertools
import resource
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pytest

from pvstream.base import atomic
from pvstream.storage.output import reader
from pvstream.storage.output.errors import OutputError
from pvstream.storage.output.reader import open_day
from pvstream.storage.output.writer import publish, write_table

FILES = ("trajectories.arrow", "quantiles.arrow", "envelope.arrow", "reduced.arrow")
WRITER = Path(__file__).with_name("killed_writer.py")


def revisions_in(day_folder):
    tables = [pyarrow.feather.read_table(day_folder / name) for name in FILES]
    return {int(table.schema.metadata[b"revision"]) for table in tables}


def assert_one_revision(day, make_forecast):
    forecast = make_forecast(str(day.date), revision=day.revision)
    np.testing.assert_array_equal(day.power, forecast.trajectories)
    np.testing.assert_array_equal(day.quantiles, forecast.quantiles)


def test_a_kill_before_any_step_leaves_whole_days_and_a_retry_finishes(make_forecast, tmp_path):
    subprocess.run([sys.executable, WRITER, "each-step", tmp_path], check=True, timeout=120)

    seen = set()
    for folder in tmp_path.iterdir():
        days = {path.name: revisions_in(path) for path in folder.glob("????-??-??")}
        assert all(len(revisions) == 1 for revisions in days.values())
        latest = open_day(folder, allow_stale=True)
        assert_one_revision(latest, make_forecast)
        seen.add((len(days), latest.date.day, latest.revision))

        publish(make_forecast("2024-06-02", revision=1), folder, reduce=2, durable=False)
        assert (folder / "latest").readlink().name == "2024-06-02"
        assert revisions_in(folder / "latest") == {1}
        atomic.sweep(folder)
        assert not list(folder.glob(".*"))
    # Before the new day, before its link, before and after its revision, and after pruning.
    assert seen == {(1, 1, 0), (2, 1, 0), (2, 2, 0), (2, 2, 1), (1, 2, 1)}


def test_a_polling_reader_meets_only_whole_revisions(make_forecast, folder):
    publish(make_forecast(), folder, reduce=2)
    seen = set()
    with subprocess.Popen([sys.executable, WRITER, "revise", folder]) as writer:
        try:
            while len(seen) < 25:
                assert writer.poll() is None
                revisions_in(folder / "latest")
                day = open_day(folder, allow_stale=True)
                assert_one_revision(day, make_forecast)
                seen.add(day.revision)
        finally:
            writer.kill()
    assert len(revisions_in(folder / "latest")) == 1


@pytest.mark.parametrize("revision", [0, 1], ids=["same-number", "next-number"])
def test_a_day_replaced_between_two_opens_is_read_again(
    make_forecast, folder, monkeypatch, revision
):
    publish(make_forecast(), folder)
    second = make_forecast(revision=revision, scenarios=9)
    memory_map, calls = pa.memory_map, itertools.count()

    def revise_then_map(path):
        if next(calls) == 1:
            publish(second, folder)
        return memory_map(path)

    monkeypatch.setattr(pa, "memory_map", revise_then_map)
    np.testing.assert_array_equal(open_day(folder, "2024-06-01").power, second.trajectories)


def test_files_of_two_revisions_are_refused(make_forecast, folder, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_SNAPSHOT_PAUSE_S", 0)
    publish(make_forecast(), folder)
    publish(make_forecast(revision=1), tmp_path / "next")
    (tmp_path / "next/latest/quantiles.arrow").replace(folder / "latest/quantiles.arrow")
    with pytest.raises(OutputError, match="different revisions"):
        open_day(folder, "2024-06-01")


@pytest.fixture
def room():
    """Let no file grow past a size, so that the kernel cuts writes short as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)

    @contextmanager
    def limited(size):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited


@pytest.mark.parametrize("size", [0, 100, 3000, 7000])
@pytest.mark.parametrize("date", ["2024-06-01", "2024-06-02"])
def test_running_out_of_room_changes_nothing(make_forecast, folder, room, size, date):
    publish(make_forecast(), folder, reduce=2)
    forecast = make_forecast(date, revision=1, scenarios=200)
    with pytest.raises(OSError) as failure, room(size):
        publish(forecast, folder, reduce=2)

    assert (failure.value.errno, failure.value.filename) == (errno.EFBIG, str(folder / date))
    assert sorted(path.name for path in folder.iterdir()) == ["2024-06-01", "latest"]
    assert revisions_in(folder / "latest") == {0}


def test_running_out_of_room_keeps_the_old_table(folder, room):
    write_table(pa.table({"crps": [0.5]}).to_reader(), folder / "scores.arrow")
    with pytest.raises(OSError, match=r"scores\.arrow"), room(100):
        write_table(pa.table({"crps": [0.1]}).to_reader(), folder / "scores.arrow")
    assert [pyarrow.feather.read_table(path).to_pydict() for path in folder.iterdir()] == [
        {"crps": [0.5]}
    ]
