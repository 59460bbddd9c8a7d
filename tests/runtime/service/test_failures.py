"""Kills, a full disk and a damaged state."""

import errno
import itertools
import os
import random
import shutil
from contextlib import contextmanager
from unittest import mock

import pandas as pd
import pytest

from benchmarks import crashes
from pvstream.base.errors import StateError
from pvstream.inputs import History
from pvstream.model.forecaster import Forecaster
from pvstream.monitor.monitor import Monitor
from pvstream.storage.state.store import Store


class Killed(BaseException):
    pass


def assert_sound(verdict):
    assert verdict.faults >= 6
    assert verdict.reads > 0
    assert (verdict.bad_reads, verdict.inputs_lost, verdict.files_differing) == (0, 0, 0)


@pytest.mark.parametrize("pieces", ["inside", "beside"])
def test_sigkills_at_random_moments_lose_nothing(tmp_path, pieces):
    assert_sound(crashes.kills(tmp_path, 8, pieces))


@pytest.mark.parametrize("pieces", ["inside", "beside"])
def test_a_disk_that_fills_at_any_write_loses_nothing(tmp_path, pieces):
    rng, real_fsync = random.Random(0), os.fsync

    @contextmanager
    def shortage():
        calls, allowed = itertools.count(), rng.randrange(20)

        def fsync(descriptor):
            if next(calls) >= allowed:
                raise OSError(errno.ENOSPC, "No space left on device")
            real_fsync(descriptor)

        with mock.patch("os.fsync", fsync):
            yield

    assert_sound(crashes.full_disks(tmp_path / "daemon", tmp_path, 10, shortage, pieces))


@pytest.mark.parametrize("seed_after", [0, 5])
def test_a_day_published_just_before_a_kill_stays_as_it_was(install, plants, seed_after):
    site = install()
    site.drop(plants.weather("2024-05-01"))
    site.cycle()
    site.drop(plants.weather("2024-05-02"))
    with mock.patch.object(Store, "commit", side_effect=Killed), pytest.raises(Killed):
        site.cycle()
    site.stop()
    published = site.files
    assert site.days[-1] > site.summary["last_issued"]

    # Neither measurements that came meanwhile nor a new seed may change what went out.
    site = install(output={"scenarios": 8, "seed": seed_after})
    plants.power("2024-05-01").to_parquet(site.inbox / "late.parquet")
    plants.weather("2024-05-03").to_parquet(site.inbox / "next.parquet")
    site.cycle()
    assert published.items() < site.files.items()
    assert site.header("2024-05-03")["last_learned"] == "2024-05-01"
    assert site.header("2024-05-03")["seed"] == str(seed_after)


def test_a_damaged_state_is_rebuilt_from_the_older_copy_and_says_so(install, plants, caplog):
    sound, damaged = install("sound"), install("damaged")
    for day in "2024-05-01", "2024-05-02", "2024-05-03":
        if day == "2024-05-03":
            damaged.stop()
            os.truncate(damaged.state / "state.sqlite", 50_000)
        for site in sound, damaged:
            site.drop(plants.rows(day))
            site.cycle()
    assert damaged.files == sound.files
    assert "fell back to the last good copy" in caplog.text
    assert "state.sqlite is damaged" in damaged.summary["notices"][0]
    assert (damaged.state / "damaged.sqlite").stat().st_size == 50_000


@pytest.mark.parametrize(
    ("owner", "method", "is_provoked", "falls_back"),
    [
        (History, "add", lambda batch: len(batch.sites) == 1, False),
        (History, "weather", lambda date: date.day == 2, True),
        (History, "observations", lambda date: date.day == 1, False),
        (Forecaster, "forecast", lambda weather: weather.day.day == 2 and weather.values, True),
        (Forecaster, "learn", lambda measured: measured.day.day == 1, False),
        (Monitor, "issued", lambda forecast: forecast.day.date.day == 2, False),
    ],
)
def test_one_input_that_provokes_a_bug_stops_no_forecast(
    install, plants, monkeypatch, owner, method, is_provoked, falls_back
):
    sound = getattr(owner, method)
    monkeypatch.setattr(
        owner,
        method,
        lambda self, of, *rest, **keys: (
            1 / 0 if is_provoked(of) else sound(self, of, *rest, **keys)
        ),
    )
    site, rows = install(), plants.rows("2024-05-01", "2024-05-03")
    site.cycle("2024-05-01 10:00")
    site.drop(rows, plants.power("2024-05-01", sites=["site-1"]))
    with mock.patch.object(Store, "commit", side_effect=Killed), pytest.raises(Killed):
        site.cycle("2024-05-03 10:00", once=True)
    site.stop()
    published = site.files
    site.cycle("2024-05-03 10:01")
    assert site.files == published
    assert site.summary["last_learned"] == site.days[-1] == "2024-05-03"
    assert bool(site.header("2024-05-02")["fallback_sites"]) == falls_back
    assert "internal error (ZeroDivisionError" in site.summary["notices"][0]


def test_a_replay_fails_aloud_on_a_bug(install, plants):
    with mock.patch.object(Forecaster, "learn", side_effect=KeyError), pytest.raises(KeyError):
        install().replay(plants.rows("2024-05-01"))


def test_an_old_day_that_cannot_be_deleted_stops_no_forecast(install, plants, caplog):
    site = install(retention={"output_days": 1})
    with mock.patch("pvstream.base.atomic.discard", side_effect=OSError(errno.EBUSY, "busy")):
        for day in "2024-05-01", "2024-05-02", "2024-05-03":
            site.drop(plants.weather(day))
            site.cycle()
            site.stop()
    assert len(site.days) == 3
    assert "old files cannot be deleted" in caplog.text


@pytest.mark.parametrize("schedule", [{}, {"issue_time": "10:00"}])
@pytest.mark.parametrize("lost", [".", "latest", "2024-05-03", "2024-05-04/quantiles.arrow"])
def test_deleted_output_is_published_again_unless_the_day_is_over(install, plants, schedule, lost):
    site = install(schedule=schedule)
    outage = {"site": "site-1", "start": "2024-05-04T08:00Z", "end": "2024-05-04T12:00Z"}
    site.drop(pd.DataFrame([outage | {"available": 0.5}]))
    for day in 1, 2, 3:
        site.drop(plants.weather(f"2024-05-0{day + 1}"))
        site.cycle(f"2024-05-0{day} 10:00")
    before, path = site.files, site.output / lost
    assert site.days == ["2024-05-02", "2024-05-03", "2024-05-04"]
    path.unlink() if path.is_symlink() or path.is_file() else shutil.rmtree(path)
    site.stop()
    site.cycle("2024-05-03 10:01")
    is_over = [name for name in before if "2024-05-02" in str(name) and lost == "."]
    assert site.files == {name: before[name] for name in before if name not in is_over}
    assert (site.output / "latest").readlink().name == "2024-05-04"
    assert (site.output / "scores.arrow").exists()


@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_state_folder_that_goes_from_under_the_daemon_stops_it(install, is_replaced):
    site = install()
    site.cycle()
    moved = site.state.rename(site.folder / "moved")
    if is_replaced:
        shutil.copytree(moved, site.state)
    with pytest.raises(StateError, match="removed or replaced"):
        site.cycle()


def test_a_long_catch_up_feeds_the_watchdog_and_stops_between_days(install, plants):
    site = install()
    site.cycle()
    site.drop(plants.rows("2024-05-01", "2024-05-06"))
    days_at_pings = []

    def keep_alive():
        days_at_pings.append(len(site.days))
        if len(site.days) == 3:
            site.daemon._stopping.set()

    with mock.patch(
        "pvstream.runtime.service.notify.Notifier.keep_alive", staticmethod(keep_alive)
    ):
        site.cycle()
    assert set(days_at_pings) == {0, 1, 2, 3}
    assert site.summary["last_issued"] == "2024-05-03"
    site.stop()
    site.cycle()
    replay = install("replay")
    replay.replay(plants.rows("2024-05-01", "2024-05-06"))
    assert site.files == replay.files
