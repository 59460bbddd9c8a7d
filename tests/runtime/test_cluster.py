"""A real Dask scheduler with two worker processes, on loopback."""

import functools
import signal
import socket
import subprocess
import sys
import threading

import pytest

from benchmarks.dask_processes import dask_processes
from benchmarks.feeding import day_files
from pvstream.base.errors import ConfigError
from pvstream.runtime import cluster as cluster_module
from pvstream.runtime.cluster import cluster_at

UPDATES = {"issue_time": "10:00", "every": "12h"}


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with dask_processes(tmp_path_factory.mktemp("dask")) as processes:
        yield processes


@pytest.fixture
def nowhere(monkeypatch):
    """An address of our own at which nothing listens."""
    monkeypatch.setattr(cluster_module, "_CONNECT_S", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{unused.getsockname()[1]}"


def test_the_command_gives_the_files_of_one_process(cli, dask, fleet, tmp_path):
    (tmp_path / "pvstream.toml").write_text(fleet.fleet.config_toml())
    fleet.rows("2024-05-01", "2024-05-03").to_parquet(tmp_path / "rows.parquet")
    before = sum(dask.tasks_done())
    alone = cli("replay", "rows.parquet", "--state", "alone", "--output", "alone-output")
    there = cli("replay", "rows.parquet", "--cluster", dask.address)
    assert (there.returncode, there.stdout) == (0, alone.stdout)
    assert "WARNING" not in there.stderr
    assert sum(dask.tasks_done()) > before + 20
    assert day_files(tmp_path / "output") == day_files(tmp_path / "alone-output") != {}


def test_other_versions_are_refused(dask, monkeypatch):
    monkeypatch.setattr(cluster_module, "_versions", lambda: {"pvstream": "0.1"})
    with cluster_at(dask.address) as cluster, pytest.raises(ConfigError, match=r"machine 0\.1"):
        cluster.connect()


def test_a_task_as_large_as_a_block_raises_no_warning(dask, recwarn):
    with cluster_at(dask.address) as cluster:
        assert cluster.run(functools.partial(len, bytes(26_000_000))) == 26_000_000
        assert cluster.problem is None
    assert not [each for each in recwarn if each.category is UserWarning]


def test_killing_a_worker_and_then_the_scheduler_loses_nothing(
    install, fleet, as_if_large, tmp_path, monkeypatch
):
    as_if_large()
    alone, there = (install(name, fleet.fleet.config, schedule=UPDATES) for name in "ab")

    def serve(day):
        for site in alone, there:
            site.drop(fleet.weather(f"2024-05-0{day + 1}"), fleet.power(f"2024-05-0{day - 1}"))
            site.cycle(f"2024-05-0{day} 10:00")
        assert there.files == alone.files
        return there.summary["notices"]

    def kill_in_a_task(process):
        tasks, on_worker = iter(range(10**6)), cluster_module.Cluster._on_worker

        def killing(*arguments):
            if next(tasks) == 5:
                process.kill()
            return on_worker(*arguments)

        monkeypatch.setattr(there.cluster, "_on_worker", killing.__get__(there.cluster))

    with dask_processes(tmp_path) as dask, cluster_at(dask.address) as there.cluster:
        assert not serve(2)
        assert min(dask.tasks_done()) > 0
        kill_in_a_task(dask.workers[0])
        assert not serve(3)
        assert len(dask.tasks_done()) == 1
        kill_in_a_task(dask.scheduler)
        assert "cannot be used" in serve(4)[0]
        dask.workers[1].kill()
        with dask_processes(tmp_path, 1, port=dask.address.rpartition(":")[2]) as again:
            there.cluster._retry_at_s = 0
            assert not serve(5)
            assert again.tasks_done()[0] > 0
            there.cluster.close()
    assert there.scores.equals(alone.scores)


def test_without_its_scheduler_the_service_goes_on_and_says_so(install, plants, nowhere):
    site = install()
    with cluster_at(nowhere) as site.cluster:
        with pytest.raises(ConfigError, match=f"cluster at {nowhere} cannot be used"):
            site.cluster.connect()
        site.drop(plants.weather("2024-05-01"))
        site.cycle()
    assert site.days == ["2024-05-01"]
    assert nowhere in site.summary["notices"][0]


def test_failed_connections_leave_no_threads(nowhere):
    with cluster_at(nowhere) as cluster:
        before = threading.active_count()
        for _ in range(2):
            with pytest.raises(ConfigError):
                cluster.connect()
        assert threading.active_count() <= before


@pytest.mark.parametrize("address", ["", "nonsense", "tcp://127.0.0.1:port"])
def test_what_is_no_address_is_refused(address):
    with pytest.raises(ConfigError, match="is not an address"), cluster_at(address):
        pass


def test_a_frozen_scheduler_holds_up_no_task(dask, monkeypatch):
    with cluster_at(dask.address) as cluster:
        cluster.connect()
        monkeypatch.setattr(cluster_module, "_CONNECT_S", 1)
        dask.scheduler.send_signal(signal.SIGSTOP)
        try:
            assert cluster.run(lambda: 7) == 7
            assert "cannot be used" in cluster.problem
        finally:
            dask.scheduler.send_signal(signal.SIGCONT)


def test_dask_is_needed_only_for_a_cluster(tmp_path, nowhere):
    code = "import sys; sys.modules['distributed'] = None; from pvstream.cli import main; main()"
    command = [sys.executable, "-c", code, "run", "--once"]
    assert subprocess.run(command, cwd=tmp_path).returncode == 0
    done = subprocess.run([*command, "--cluster", nowhere], cwd=tmp_path, capture_output=True)
    assert (done.returncode, b"'.[dask]'" in done.stderr) == (2, True)
