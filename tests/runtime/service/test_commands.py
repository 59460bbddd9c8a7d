"""The commands as a user runs them."""

import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from benchmarks.feeding import day_files
from pvstream import open_day
from pvstream.base.errors import ConfigError
from pvstream.cli import app, demo_run
from pvstream.runtime.pipeline.pipeline import Pipeline
from pvstream.storage.state.store import read_summary


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Run a command in this process, which saves the time that imports take."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, words, catch_exceptions=False)


def write_gefcom(path, first, days):
    """Invented numbers in the organisers' columns."""
    times = pd.date_range(f"{first} 01:00", periods=24 * days, freq="h")
    sun = np.clip(np.cos((times.hour - 2.5) / 24 * 2 * np.pi), 0, None).to_numpy()
    frames = []
    for zone in 1, 2, 3:
        rng = np.random.default_rng(zone)
        ghi = 600 * sun.reshape(days, 24) * rng.uniform(0.3, 1, (days, 1))
        columns = {"ZONEID": zone, "TIMESTAMP": times.strftime("%Y%m%d %H:%M")}
        columns["VAR169"] = 3600 * ghi.cumsum(axis=1).ravel()
        columns["POWER"] = ghi.ravel() / 800 * rng.uniform(0.8, 1, len(times))
        frames.append(pd.DataFrame(columns))
    pd.concat(frames).to_csv(path, index=False)


def wait_for(condition, process):
    deadline = time.monotonic() + 200
    while not condition():
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_feed_into_a_running_daemon_equals_replay(command, cli, tmp_path):
    write_gefcom("solar.csv", "2012-04-01", 8)
    printed = command("replay", "solar.csv", "--state", "s", "--output", "replayed")
    assert "Scores from 2012-04-01 to 2012-04-08" in printed.stdout
    assert "8/8 days" in printed.stderr

    words = [sys.executable, "-m", "pvstream", "run"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as daemon:
        try:
            wait_for((tmp_path / "inbox").exists, daemon)
            command("feed", "solar.csv", "--inbox", "inbox", "--pace", "0.05")
            wait_for((tmp_path / "state/state.sqlite").exists, daemon)
            wait_for(
                lambda: read_summary(tmp_path / "state")["last_learned"] == "2012-04-08", daemon
            )
            second = cli("run", "--once")
            assert (second.returncode, second.stderr.count("\n")) == (2, 1)
            assert "another pvstream process" in second.stderr
            assert "Last forecast  2012-04-08" in command("status").stdout
            daemon.send_signal(signal.SIGTERM)
            log = daemon.communicate(timeout=60)[1]
        finally:
            daemon.kill()
    assert daemon.returncode == 0
    assert "scores of the 7 days to 2012-04-08: crps 0." in log
    assert day_files(tmp_path / "output") == day_files(tmp_path / "replayed") != {}
    assert 'event="files_accepted"} 16' in (tmp_path / "output/metrics.prom").read_text()


def test_once_takes_a_file_that_was_just_copied_in(command, tmp_path):
    (tmp_path / "inbox").mkdir()
    write_gefcom("inbox/solar.csv", "2012-04-01", 2)
    assert command("run", "--once").exit_code == 0
    assert (tmp_path / "output/latest").resolve().name == "2012-04-02"


def test_an_inbox_that_holds_the_config_is_refused(command, tmp_path):
    (tmp_path / "pvstream.toml").write_text("")
    with pytest.raises(ConfigError, match="a folder of its own"):
        command("run", "--once", "--inbox", ".")
    assert [path.name for path in tmp_path.iterdir()] == ["pvstream.toml"]


def test_the_demo_credits_compares_and_keeps_to_its_folder(command, tmp_path, monkeypatch):
    write_gefcom("solar.csv", "2013-06-28", 6)
    (tmp_path / "pvstream.toml").write_text("not even TOML")
    monkeypatch.setattr(demo_run.gefcom, "fetch", lambda: tmp_path / "solar.csv")
    printed = " ".join(command("demo").stdout.split())
    # The competition scored every step, flagged or not.
    truth = pd.read_csv("solar.csv").POWER.to_numpy().reshape(3, 6, 24, 1)[:, 3:]
    days = [open_day("pvstream-demo/output", f"2013-07-0{day}").quantiles for day in (1, 2, 3)]
    miss, levels = truth - np.stack(days, 1), np.arange(1, 100) / 100
    assert f"pvstream {np.maximum(levels * miss, (levels - 1) * miss).mean():.5f}" in printed
    for words in "Hong", "0.01213", "within each test month", "no site coordinates":
        assert words in printed
    assert "<html" in (tmp_path / "pvstream-demo/report.html").read_text()
    assert {p.name for p in tmp_path.iterdir()} == {"pvstream-demo", "pvstream.toml", "solar.csv"}


def test_the_synthetic_demo_says_so_and_runs_twice(command, tmp_path, monkeypatch):
    first = demo_run._SIMULATED_DAYS[0]
    monkeypatch.setattr(demo_run, "_SIMULATED_DAYS", (first, first.replace(day=3)))
    monkeypatch.setattr(demo_run, "write_report", lambda state, output, page: Pipeline.open(state))
    monkeypatch.delattr(demo_run.gefcom, "fetch")
    printed = command("demo", "--synthetic").stdout
    assert "simulated" in printed
    assert "0.01213" not in printed
    assert command("demo", "--synthetic").stdout == printed
