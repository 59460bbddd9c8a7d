"""The unit's own command line runs here with every absolute path moved under a test folder."""

import datetime as dt
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import time
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import pytest

from pvstream.config import load_config
from pvstream.inputs.datasets.simulator import Fleet

PROJECT = Path(__file__).parents[2]
DEPLOY = PROJECT / "deploy"
UNIT = (DEPLOY / "pvstream.service").read_text()
SETTINGS = dict(re.findall(r"^(\w+)=(.*)$", UNIT, re.MULTILINE))
NOBODY = 65534
AS_SERVICE_USER = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.getuid() == 0 else {}

# Marks each forecast on the socket, and never returns from that of 10 June.
HANG = """
import datetime, threading
from pvstream.model.forecaster import Forecaster
from pvstream.runtime.service.notify import Notifier
forecast = Forecaster.forecast
def marked(self, weather, **keys):
    hangs = weather.day == datetime.date(2024, 6, 10)
    Notifier().status("hung" if hangs else "forecasting")
    if hangs:
        threading.Event().wait()
    return forecast(self, weather, **keys)
Forecaster.forecast = marked
"""


def tool(name, *arguments):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    return subprocess.run([name, *map(str, arguments)], capture_output=True, text=True, timeout=120)


def test_systemd_finds_nothing_wrong_with_the_unit(tmp_path):
    program = SETTINGS["ExecStart"].split()[0]
    (tmp_path / "pvstream.service").write_text(UNIT.replace(program, shutil.which("true")))
    result = tool("systemd-analyze", "verify", tmp_path / "pvstream.service")
    assert result.returncode == 0, result.stderr
    assert "pvstream" not in result.stdout + result.stderr


def test_exposure_is_at_most_two():
    result = tool("systemd-analyze", "security", "--offline=true", DEPLOY / "pvstream.service")
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", result.stdout)[1]) <= 2.0


@pytest.mark.skipif(os.getuid() != 0, reason="only root can give folders away")
def test_the_user_and_the_folders_are_made(tmp_path):
    (tmp_path / "etc").mkdir()
    for name, *flags in (["sysusers"], ["tmpfiles", "--create"]):
        result = tool(f"systemd-{name}", f"--root={tmp_path}", *flags, DEPLOY / f"{name}.conf")
        assert result.returncode == 0, result.stderr
    groups = (tmp_path / "etc/group").read_text()
    feed_group = re.search(rf"^pvstream-feed:x:(\d+):{SETTINGS['User']}$", groups, re.MULTILINE)
    paths = load_config(DEPLOY / "pvstream.toml").paths
    inbox, output = (Path(f"{tmp_path}{path}").stat() for path in (paths.inbox, paths.output))
    assert (inbox.st_gid, inbox.st_mode & 0o7777) == (int(feed_group[1]), 0o2770)
    assert (output.st_uid, output.st_mode & 0o7777) == (inbox.st_uid, 0o755)
    assert inbox.st_uid != 0


@pytest.fixture(scope="module")
def python():
    """An interpreter that the service's user may run: root's own may be closed to others."""
    for candidate in (sys.executable, f"/usr/bin/python3.{sys.version_info.minor}"):
        probe = f"open({sysconfig.get_path('purelib') + '/typer/__init__.py'!r})"
        try:
            subprocess.run([candidate, "-c", probe], check=True, cwd="/", **AS_SERVICE_USER)
            return candidate
        except (OSError, subprocess.CalledProcessError):
            continue
    return pytest.skip("no Python here can be run by another user")


@contextmanager
def running(root, python, manager, *, scheduled, prelude=""):
    def moved(text):
        return re.sub(r"/(opt|etc|var)/", rf"{root}/\1/", text)

    command = shlex.split(moved(SETTINGS["ExecStart"]))
    program, config_file = Path(command[0]), Path(command[-1])
    for file in (program, config_file):
        file.parent.mkdir(parents=True)
    shutil.copytree(PROJECT / "pvstream", root / "lib/pvstream")
    program.write_text(f"#!{python}\n{prelude}\nfrom pvstream.cli import main\nmain()\n")
    program.chmod(0o755)
    text = moved((DEPLOY / "pvstream.toml").read_text())
    config_file.write_text(text if scheduled else text.replace("issue_time", "# issue_time"))
    config = load_config(config_file)
    assert config.open_meteo is None

    home = Path(moved(SETTINGS["WorkingDirectory"]))
    config.paths.inbox.mkdir(parents=True)
    if not scheduled:
        fleet = Fleet(config.sites, timezone=config.day.timezone)
        fleet.write(config.paths.inbox / "june.parquet", dt.date(2024, 6, 1), dt.date(2024, 6, 12))
    if AS_SERVICE_USER:
        for path in (home, *home.rglob("*"), manager.address):
            os.chown(path, NOBODY, NOBODY)

    environment = dict([SETTINGS["Environment"].split("=")]) | {
        "PYTHONPATH": f"{root / 'lib'}:{sysconfig.get_path('purelib')}",
        "NOTIFY_SOCKET": manager.address,
        # So short that no ping is held back.
        "WATCHDOG_USEC": "1",
    }
    umask = int(SETTINGS["UMask"], 8)
    with subprocess.Popen(
        command, cwd=home, env=environment, umask=umask, **AS_SERVICE_USER
    ) as process:
        try:
            yield process, config
        finally:
            process.kill()


def test_it_starts_forecasts_for_all_to_read_and_stops_cleanly(open_folder, python, manager):
    with running(open_folder, python, manager, scheduled=True) as (process, config):
        assert "READY=1" in manager.listen(120, until="READY=1")
        deadline = time.monotonic() + 120
        while (
            not (config.paths.output / "metrics.prom").exists()
            or not (config.paths.output / "latest").exists()
        ):
            assert process.poll() is None and time.monotonic() < deadline
            manager.listen()
        assert "WATCHDOG=1" in manager.listen(120, until="WATCHDOG=1")
        process.terminate()
        assert "STOPPING=1" in manager.listen(120, until="STOPPING=1")
        while process.poll() is None and time.monotonic() < deadline:
            manager.listen()
        assert process.returncode == 0
    for path in config.paths.output.rglob("*"):
        status, readable = path.stat(), 0o005 if path.is_dir() else 0o004
        assert status.st_uid != 0
        assert status.st_mode & 0o007 == readable, path


def test_a_catch_up_feeds_the_watchdog_and_a_hung_job_starves_it(open_folder, python, manager):
    with running(open_folder, python, manager, scheduled=False, prelude=HANG) as (process, _):
        heard = manager.listen(120, until="STATUS=hung")
        days = [
            at for at, text in enumerate(heard) if text in ("STATUS=forecasting", "STATUS=hung")
        ]
        assert len(days) == 10
        assert "READY=1" in heard[: days[0]]
        assert all("WATCHDOG=1" in heard[day:next_day] for day, next_day in pairwise(days))
        assert "WATCHDOG=1" not in manager.listen(3)
        assert process.poll() is None
