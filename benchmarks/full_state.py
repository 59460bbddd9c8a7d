"""A large simulated fleet's state with every memory full, and one more day in its inbox.

Growing one at full size would take hours. So 37 sites learn for 470 days and their state is
repeated across the fleet, which then takes in two weeks of its own inputs and runs the last two.
"""

import datetime as dt
import functools
import os
import shutil

import numpy as np

from benchmarks.feeding import with_folders
from pvstream import Forecaster, load_config
from pvstream.config.load import override
from pvstream.inputs import read_file
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.model.marginals.replay_buffer import MOST_ROWS
from pvstream.monitor.monitor import Monitor
from pvstream.runtime.pipeline.pipeline import Pipeline
from pvstream.runtime.pipeline.steps import RunContext
from pvstream.runtime.pipeline.workspace import Workspace
from pvstream.storage.state.store import locked

SEED_SITES, SEED_DAYS = 37, 470
NEXT_DAY = dt.date(2025, 6, 20)
DAY = dt.timedelta(days=1)
NOW = dt.datetime(2025, 6, 21, tzinfo=dt.UTC)


@functools.cache
def seed_state(step):
    fleet = Fleet(SEED_SITES, step=step)
    config = override(fleet.config, output={"scenarios": 2})
    forecaster, monitor = Forecaster(config), Monitor(config)
    for back in range(SEED_DAYS + 2, 2, -1):
        monitor.issued(forecaster.forecast(fleet.weather(NEXT_DAY - back * DAY)))
        monitor.observe(forecaster.learn(fleet.observations(NEXT_DAY - back * DAY)))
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
    if isinstance(node, list) and not (node and isinstance(node[0], np.ndarray)):
        return names if node == seed_names else node
    if isinstance(node, list):
        return [widened(each, seed_names, names) for each in node]
    for axis, length in enumerate(getattr(node, "shape", ())):
        if length in (SEED_SITES, SEED_SITES + 1):
            places = [*np.arange(len(names)) % SEED_SITES, *range(SEED_SITES, length)]
            return np.take(node, places, axis)
    return node


def config_in(folder):
    return with_folders(load_config(folder / "pvstream.toml"), folder)


def prepare(folder, sites, step, pieces="beside"):
    fleet, scratch = Fleet(sites, step=step, radius_km=300), folder / "earlier.parquet"
    (folder / "inbox").mkdir(parents=True)
    (folder / "pvstream.toml").write_text(f'{fleet.config_toml()}[state]\npieces = "{pieces}"\n')
    fleet.write(folder / "inbox" / "day.parquet", NEXT_DAY, NEXT_DAY)
    config = config_in(folder)
    full = widened(*seed_state(step), list(config.site_names))
    full["monitor"]["fingerprints"] = Monitor(config).get_state()["fingerprints"]
    with locked(folder / "state") as store:
        workspace = Workspace(store, config, "live", None)
        full = workspace.pipeline.get_state() | full
        pipeline = workspace.pipeline = Pipeline(config, full, blocks=workspace.blocks)
        del full
        for back in range(config.model.late_days, 0, -1):
            fleet.write(scratch, NEXT_DAY - back * DAY, NEXT_DAY - back * DAY)
            (pipeline if back <= 2 else pipeline.history).add(read_file(scratch, config))
            pipeline.history.pop_changed()
        for due in pipeline.planner.steps(RunContext(NOW, is_live=True)):
            pipeline.take(due)
        workspace.save(NOW)


def copy_of(folder, copy):
    """Another such folder. No file of a state is ever changed, so links will do."""
    return shutil.copytree(
        folder, copy, copy_function=os.link, ignore=shutil.ignore_patterns("output")
    )
