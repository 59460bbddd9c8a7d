"""One day of a large simulated fleet, from reading its file to committing its state.

python -m benchmarks.fleet [SITES:STEP ...]

The state has every memory full. Growing one at full size would take hours, so 37 sites learn for
470 days, their state is repeated across the fleet, and the fleet runs two days untimed.
"""

import datetime as dt
import functools
import json
import logging
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

from pvstream import Forecaster, load_config
from pvstream.config.load import override
from pvstream.inputs import read_file
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.model.forecaster import forecaster as forecaster_module
from pvstream.model.marginals.replay_buffer import MOST_ROWS
from pvstream.monitor.monitor import Monitor
from pvstream.runtime.pipeline import workspace as workspace_module
from pvstream.runtime.pipeline.pipeline import Pipeline
from pvstream.runtime.pipeline.steps import RunContext
from pvstream.runtime.pipeline.workspace import Workspace
from pvstream.storage.state.store import locked

FLEETS = ["100:15min", "1000:15min", "10000:1h"]
SEED_SITES, SEED_DAYS = 37, 470
TIMED_DAY = dt.date(2025, 6, 20)
DAY = dt.timedelta(days=1)
NOW = dt.datetime(2025, 6, 21, tzinfo=dt.UTC)
STAGES = ["load", "read", "forecast", "write", "learn", "score", "monitor", "commit"]


@functools.cache
def seed_state(step):
    fleet = Fleet(SEED_SITES, step=step)
    config = override(fleet.config, output={"scenarios": 2})
    forecaster, monitor = Forecaster(config), Monitor(config)
    for back in range(SEED_DAYS + 2, 2, -1):
        monitor.issued(forecaster.forecast(fleet.weather(TIMED_DAY - back * DAY)))
        monitor.observe(forecaster.learn(fleet.observations(TIMED_DAY - back * DAY)))
    state = {"forecaster": forecaster.get_state(), "monitor": monitor.get_state()}
    memory = state["forecaster"]["regressor"]["memory"]
    memory["rows"] = np.resize(memory["rows"], (MOST_ROWS, memory["rows"].shape[1]))
    scores = state["forecaster"]["scores"]
    scores |= {name: scores[name][-90:] for name in ("site_days", "site_rows", "site_ranks")}
    return state, list(config.site_names)


def widened(node, seed_names, names):
    """A state with every axis of sites repeated. Some have one more place, for the fleet."""
    if isinstance(node, dict):
        return {key: widened(value, seed_names, names) for key, value in node.items()}
    if not isinstance(node, np.ndarray):
        return names if node == seed_names else node
    for axis, length in enumerate(node.shape):
        if length in (SEED_SITES, SEED_SITES + 1):
            places = [*np.arange(len(names)) % SEED_SITES, *range(SEED_SITES, length)]
            return np.take(node, places, axis)
    return node


def config_in(folder):
    paths = {"state": folder / "state", "output": folder / "output"}
    return override(load_config(folder / "pvstream.toml"), paths=paths)


def prepare(folder, sites, step):
    fleet = Fleet(sites, step=step, radius_km=300)
    (folder / "pvstream.toml").write_text(fleet.config_toml())
    fleet.write(folder / "before.parquet", TIMED_DAY - 2 * DAY, TIMED_DAY - DAY)
    fleet.write(folder / "day.parquet", TIMED_DAY, TIMED_DAY)
    config = config_in(folder)
    full = widened(*seed_state(step), list(config.site_names))
    full["monitor"]["fingerprints"] = Monitor(config).get_state()["fingerprints"]
    with locked(folder / "state") as store:
        workspace = Workspace(store, config, "replay", None)
        pipeline = workspace.pipeline = Pipeline(config, workspace.pipeline.get_state() | full)
        del full
        pipeline.add(read_file(folder / "before.parquet", config))
        for due in pipeline.planner.steps(RunContext(NOW)):
            pipeline.take(due)
        workspace.save(NOW)


def timed_day(folder):
    """Runs in a process of its own, so that the peak memory is the day's alone."""
    seconds, config = Counter(), config_in(folder)

    @contextmanager
    def stage(name):
        start, inner = time.perf_counter(), seconds.total()
        yield
        seconds[name] += time.perf_counter() - start - (seconds.total() - inner)

    with ExitStack() as patches, locked(folder / "state") as store:
        for owner, function, name in [
            (Forecaster, "forecast", "forecast"),
            (Forecaster, "learn", "learn"),
            (Forecaster, "_train", "learn"),
            (Monitor, "observe", "monitor"),
            (forecaster_module, "score_day", "score"),
            (workspace_module, "publish", "write"),
        ]:
            watched = stage(name)(getattr(owner, function))
            patches.enter_context(mock.patch.object(owner, function, watched))
        with stage("load"):
            workspace = Workspace(store, config, "replay", store.load()[0])
        with stage("read"):
            workspace.pipeline.add(read_file(folder / "day.parquet", config))
            for due in workspace.pipeline.planner.steps(RunContext(NOW)):
                workspace.take(due, RunContext(NOW))
        with stage("commit"):
            workspace.save(NOW)
    assert workspace.pipeline.forecaster.last_learned == TIMED_DAY
    status = Path("/proc/self/status").read_text()
    print(json.dumps({"peak_gb": int(status.split("VmHWM:")[1].split()[0]) * 1.024e-6, **seconds}))


def main(fleets):
    print(f"| Sites | Step | {' | '.join(STAGES)} | Total | Peak memory | State |")
    print("|--:|---|" + "--:|" * (len(STAGES) + 3))
    for sites, step in (fleet.split(":") for fleet in fleets):
        with tempfile.TemporaryDirectory() as scratch:
            prepare(Path(scratch), int(sites), step)
            command = [sys.executable, "-m", "benchmarks.fleet", "--day", scratch]
            found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
            state_mb = Path(scratch, "state", "state.sqlite").stat().st_size / 1e6
        stages = " | ".join(f"{found[name]:.2f}" for name in STAGES)
        total = f"{sum(found[name] for name in STAGES):.1f} s | {found['peak_gb']:.2f} GB"
        print(f"| {int(sites):,} | {step} | {stages} | {total} | {state_mb:,.0f} MB |", flush=True)


if __name__ == "__main__":
    # Sites that have borrowed another's past raise alarms of no interest here.
    logging.disable(logging.WARNING)
    if sys.argv[1:2] == ["--day"]:
        timed_day(Path(sys.argv[2]))
    else:
        main(sys.argv[1:] or FLEETS)
