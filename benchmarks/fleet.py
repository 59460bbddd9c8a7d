"""One day of a large simulated fleet with a full state, as `pvstream run --once` does it.

python -m benchmarks.fleet [SITES:STEP[:inside] ...]

The state's pieces lie beside `state.sqlite`, unless `inside` is given.
"""

import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

from benchmarks.feeding import prompt_daemon
from benchmarks.full_state import NEXT_DAY, NOW, config_in, prepare
from pvstream import Forecaster
from pvstream.model.forecaster import forecaster as forecaster_module
from pvstream.monitor.monitor import Monitor
from pvstream.runtime.cluster import cluster_at
from pvstream.runtime.pipeline import workspace as workspace_module
from pvstream.runtime.pipeline.workspace import Workspace
from pvstream.storage.state.store import locked

FLEETS = ["1000:15min", "3000:15min", "10000:15min", "10000:15min:inside"]
STAGES = ["load", "read", "forecast", "write", "learn", "score", "monitor", "commit"]


def run_day(folder, address=None):
    """Prints the seconds of each stage, and this process's peak memory and CPU time."""
    seconds = Counter()

    @contextmanager
    def stage(name):
        start, inner = time.perf_counter(), seconds.total()
        yield
        seconds[name] += time.perf_counter() - start - (seconds.total() - inner)

    with ExitStack() as stack:
        store = stack.enter_context(locked(folder / "state"))
        cluster = stack.enter_context(cluster_at(address))
        for owner, function, name in [
            (Forecaster, "forecast", "forecast"),
            (Forecaster, "learn", "learn"),
            (Forecaster, "_train", "learn"),
            (Monitor, "observe", "monitor"),
            (Monitor, "issued", "monitor"),
            (forecaster_module, "score_day", "score"),
            (workspace_module, "publish", "write"),
            (Workspace, "save", "commit"),
        ]:
            watched = stage(name)(getattr(owner, function))
            stack.enter_context(mock.patch.object(owner, function, watched))
        with stage("load"):
            daemon = prompt_daemon(store, config_in(folder), cluster)
        with stage("read"):
            daemon.cycle(NOW, once=True)
    assert daemon.workspace.pipeline.forecaster.last_learned == NEXT_DAY
    peak_kb = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    found = {"peak_gb": peak_kb * 1.024e-6, "cpu_s": time.process_time()}
    print(json.dumps(found | seconds | {"problem": cluster and cluster.problem}))


def timed_day(folder, *address):
    """In a process of its own, whose whole life is the total."""
    os.sync()
    command = [sys.executable, "-m", "benchmarks.fleet", "--day", folder, *address]
    start = time.perf_counter()
    found = json.loads(subprocess.check_output(command))
    return found | {"total": time.perf_counter() - start}


def state_files(folder):
    """The size of each file that the current snapshot may consist of, by its inode."""
    paths = [folder / "state" / "state.sqlite", *folder.glob("state/pieces/*")]
    return {(path.name, path.stat().st_ino): path.stat().st_size for path in paths}


def report(folder, *labels):
    before, found, after = state_files(folder), timed_day(folder), state_files(folder)
    new_bytes = sum(size for file, size in after.items() if file not in before)
    seconds = [found[name] for name in STAGES]
    cells = [*labels, *map("{:.1f}".format, seconds), f"{sum(seconds):.1f} s"]
    cells += [f"{found['total']:.1f} s", f"{found['peak_gb']:.2f} GB"]
    cells += [f"{size / 1e9:.2f} GB" for size in (sum(before.values()), new_bytes)]
    print(f"| {' | '.join(cells)} |", flush=True)


def main(fleets):
    print(
        f"| Sites | Step | Pieces | {' | '.join(STAGES)} | Day | Process | Memory | State | New |"
    )
    print("|--:|---|---|" + "--:|" * (len(STAGES) + 5))
    for sites, step, pieces, *_ in ([*fleet.split(":"), "beside"] for fleet in fleets):
        with tempfile.TemporaryDirectory() as scratch:
            prepare(folder := Path(scratch), int(sites), step, pieces)
            report(folder, f"{int(sites):,}", step, pieces)


if __name__ == "__main__":
    # Sites that have borrowed another's past raise alarms of no interest here.
    logging.disable(logging.WARNING)
    if sys.argv[1:2] == ["--day"]:
        run_day(Path(sys.argv[2]), *sys.argv[3:])
    else:
        main(sys.argv[1:] or FLEETS)
