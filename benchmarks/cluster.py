"""One day of a fleet on a Dask cluster, beside one process, and with parts of the cluster killed.

python -m benchmarks.cluster [SITES:STEP]
"""

import filecmp
import logging
import os
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil

from benchmarks.dask_processes import dask_processes
from benchmarks.fleet import timed_day
from benchmarks.full_state import copy_of, prepare

TASKS_BEFORE_A_KILL = 45


def cpu_s(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def is_same(first, second):
    """The forecast, the scores and every large array of the state."""
    names = [path.relative_to(first) for path in first.glob("output/[0-9]*/*")]
    names.append("output/scores.arrow")
    pieces = ({path.name for path in each.glob("state/pieces/*")} for each in (first, second))
    return filecmp.cmpfiles(first, second, names, shallow=False)[0] == names and set.__eq__(*pieces)


def kill_in_mid_day(dask, victim):
    while sum(dask.tasks_done()) < TASKS_BEFORE_A_KILL:
        time.sleep(0.3)
    victim.kill()


def main(fleet="3000:15min"):
    sites, step = fleet.split(":")
    print("| Run | Seconds | Speed-up | Same values | Tasks of each worker | CPU seconds |")
    print("|---|--:|--:|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        scratch, cores = Path(name), os.sched_getaffinity(0)
        prepare(scratch / "start", int(sites), step)
        os.sched_setaffinity(0, {min(cores)})
        alone = timed_day(reference := copy_of(scratch / "start", scratch / "alone"))
        os.sched_setaffinity(0, cores)

        def row(title, folder, found, tasks="", others=""):
            same = "yes" if is_same(reference, folder) else "NO"
            cells = f"{found['total']:.1f} | {alone['total'] / found['total']:.2f} | {same}"
            print(f"| {title} | {cells} | {tasks} | {found['cpu_s']:.1f}{others} |", flush=True)

        row("One process, one core", reference, alone)
        folder = copy_of(scratch / "start", scratch / "threads")
        row(f"One process, {len(cores)} cores", folder, timed_day(folder))
        with dask_processes(scratch) as dask:
            processes = [dask.scheduler, *dask.workers]
            before_s = list(map(cpu_s, processes))
            folder = copy_of(scratch / "start", scratch / "dask")
            found = timed_day(folder, dask.address)
            assert not found["problem"], found["problem"]
            used = [f"{cpu_s(p) - s:.1f}" for p, s in zip(processes, before_s, strict=True)]
            others = f"; scheduler {used[0]}; workers {', '.join(used[1:])}"
            row("Two workers", folder, found, ", ".join(map(str, dask.tasks_done())), others)
        for title in "A worker", "The scheduler":
            with dask_processes(scratch) as dask:
                victim = dask.workers[0] if title == "A worker" else dask.scheduler
                threading.Thread(target=kill_in_mid_day, args=(dask, victim), daemon=True).start()
                folder = copy_of(scratch / "start", scratch / title)
                found = timed_day(folder, dask.address)
                assert victim.poll() is not None, "the day was over before the kill"
                row(f"{title} killed in mid-day", folder, found)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(*sys.argv[1:])
