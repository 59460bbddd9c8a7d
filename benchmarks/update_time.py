"""The time that a running daemon takes for an update of a large fleet, and for a day ahead."""

import datetime as dt
import time
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import full_state
from benchmarks.feeding import prompt_daemon, with_folders
from benchmarks.full_state import DAY, NEXT_DAY
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.runtime.pipeline.pipeline import Pipeline
from pvstream.runtime.pipeline.steps import Issue, Update
from pvstream.runtime.pipeline.workspace import Workspace
from pvstream.runtime.schedule import Schedule
from pvstream.storage.state.store import locked

SCHEDULE = {"issue_time": "10:00", "every": "1h", "horizon_days": 0}
# Hours after the start of the fleet's first day, which is untimed and trains the updates.
UNTIMED_HOURS, TIMED_HOURS = (-14, 8, 10, 23), (24, 30, 32, 34, 36, 40)
STAGES = ["Take in", "Early commit", "Forecast", "Write", "Files are there", "Commit after"]


def clocks():
    return np.array([time.perf_counter(), time.process_time()])


class Stopwatch:
    """The wall and CPU seconds of each stage of a cycle, for each forecast that it publishes."""

    def __init__(self, patches):
        self.rows, self._model_s = [], None
        for owner, name, watch in [
            (Pipeline, "take", self._model),
            (Workspace, "take", self._publish),
            (Workspace, "save", self._commit),
        ]:
            patches.enter_context(mock.patch.object(owner, name, self._timed(owner, name, watch)))

    def start(self):
        self.rows, self._commit_s = [], np.zeros(2)
        self._origin_s = self._last_s = clocks()

    def stop(self):
        """The rows of the cycle. The last has the commit that follows."""
        self.rows[-1][2][-1] = self._commit_s
        return self.rows

    def _timed(self, owner, name, watch):
        function = getattr(owner, name)

        def timed(*arguments, **options):
            start_s = clocks()
            result = function(*arguments, **options)
            watch(arguments[1], result, start_s, clocks())
            return result

        return timed

    def _model(self, step, result, start_s, end_s):
        self._model_s = end_s - start_s

    def _publish(self, step, forecast, start_s, end_s):
        if forecast and isinstance(step, Update | Issue):
            # A cycle that has run for long commits between its steps.
            early_s, model_s = self._commit_s, self._model_s
            seconds = [start_s - self._last_s - early_s, early_s, model_s]
            seconds += [end_s - start_s - model_s, end_s - self._origin_s, np.zeros(2)]
            self.rows.append(("Update" if forecast.origin else "Day ahead", forecast.day, seconds))
            self._last_s, self._commit_s = end_s, np.zeros(2)

    def _commit(self, now, result, start_s, end_s):
        self._commit_s += end_s - start_s


def report(folder, sites):
    """Each cycle finds the measurements since the last in the inbox, and so has to read them."""
    full_state.prepare(folder, sites, "15min")
    (folder / "inbox" / "day.parquet").unlink()
    config = with_folders(full_state.config_in(folder), folder, schedule=SCHEDULE)
    days = Fleet(sites, step="15min", radius_km=300)
    days.write(folder / "days.parquet", NEXT_DAY, NEXT_DAY + 2 * DAY)
    rows, inbox = pd.read_parquet(folder / "days.parquet"), config.paths.inbox
    rows.drop(columns="power").to_parquet(inbox / "weather.parquet")
    last = start = Schedule(config).start(NEXT_DAY)

    print(f"{sites:,} sites at 15 minutes, in seconds of wall time (and of CPU).\n")
    print(f"| Origin | Kind | Steps | {' | '.join(STAGES)} |\n|---|---|--:|{'--:|' * len(STAGES)}")
    with ExitStack() as patches, locked(config.paths.state) as store:
        daemon, stopwatch = prompt_daemon(store, config), Stopwatch(patches)
        for hours in UNTIMED_HOURS + TIMED_HOURS:
            now = start + dt.timedelta(hours=hours)
            if now > last:
                measured = rows[(rows["time"] >= last) & (rows["time"] < now)]
                measured[["site", "time", "power"]].to_parquet(inbox / f"{hours}.parquet")
                last = now
            stopwatch.start()
            daemon.cycle(now)
            if hours in TIMED_HOURS:
                for kind, day, stages in stopwatch.stop():
                    cells = " | ".join(
                        f"{wall:.2f} ({cpu:.2f})" * bool(wall) for wall, cpu in stages
                    )
                    print(f"| {now:%H:%M} | {kind} | {day.steps} | {cells} |", flush=True)
    print()
