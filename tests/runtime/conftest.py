import datetime as dt
import itertools
import json
import threading
from contextlib import ExitStack

import pandas as pd
import pyarrow as pa
import pytest

from benchmarks.feeding import day_files, prompt_daemon, with_folders
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.runtime.replay.replay import Replay, Span
from pvstream.storage.state.store import locked, read_summary


class Plants:
    """Simulated plants in Berlin time, whose rows can be picked by day and site."""

    def __init__(self, sites=2):
        self.fleet = Fleet(sites, timezone="Europe/Berlin")

    def rows(self, first, last=None, sites=None):
        frames = []
        for date in pd.date_range(first, last or first).date:
            times = pd.to_datetime(self.fleet.config.day.on(date).starts_s, unit="s", utc=True)
            values = {**self.fleet.weather(date).values}
            values["power"] = self.fleet.observations(date).power
            for index, site in enumerate(self.fleet.config.site_names):
                if sites is None or site in sites:
                    columns = {name: cells[index] for name, cells in values.items()}
                    frames.append(pd.DataFrame({"site": site, "time": times, **columns}))
        return pd.concat(frames, ignore_index=True)

    def weather(self, *days, **sites):
        return self.rows(*days, **sites).drop(columns="power")

    def power(self, *days, **sites):
        return self.rows(*days, **sites)[["site", "time", "power"]]


class Installation:
    """A state, an output and an inbox, with a daemon on a simulated clock or a replay."""

    def __init__(self, folder, config, **tables):
        self.folder, self.config = folder, with_folders(config, folder, **tables)
        self.state, self.output, self.inbox = (folder / n for n in ("state", "output", "inbox"))
        self.inbox.mkdir(parents=True, exist_ok=True)
        self._numbers, self._running, self.daemon = itertools.count(), ExitStack(), None
        self.cluster = None

    def drop(self, *frames):
        for frame in frames:
            frame.to_parquet(self.inbox / f"{next(self._numbers):04}.parquet")

    def cycle(self, now="2025-01-01 12:00", once=False):
        if self.daemon is None:
            store = self._running.enter_context(locked(self.state))
            self.daemon = prompt_daemon(store, self.config, self.cluster)
        if isinstance(now, str):
            now = pd.Timestamp(now, tz="Europe/Berlin").to_pydatetime()
        self.daemon.cycle(now.astimezone(dt.UTC), once)

    def stop(self):
        self._running.close()
        self.daemon = None

    def replay(self, frame, first=None, last=None, delay=0, stop_after=None, hindsight=False):
        frames, stopping = frame if isinstance(frame, list) else [frame], threading.Event()
        files = [self.folder / f"history-{number}.parquet" for number in range(len(frames))]
        for file, rows in zip(files, frames, strict=True):
            rows.to_parquet(file)
        days = [day and dt.date.fromisoformat(day) for day in (first, last)]
        with locked(self.state) as store:
            replay = Replay(store, self.config, files, Span(*days, delay, hindsight), self.cluster)
            return replay.run(lambda date: str(date) == stop_after and stopping.set(), stopping)

    @property
    def days(self):
        return sorted(path.name for path in self.output.glob("[0-9]*"))

    @property
    def updates(self):
        return sorted(path.name for path in self.output.glob("forecasts/[0-9]*"))

    @property
    def latest(self):
        return (self.output / "latest").readlink().name

    @property
    def files(self):
        return day_files(self.output)

    @property
    def scores(self):
        return pd.read_feather(self.output / "scores.arrow")

    @property
    def summary(self):
        return read_summary(self.state)

    def header(self, day):
        metadata = pa.ipc.open_file(self.output / day / "quantiles.arrow").schema.metadata
        header = {key.decode(): value.decode() for key, value in metadata.items()}
        return header | {key: json.loads(header[key]) for key in ("revision", "fallback_sites")}

    def quantiles(self, day):
        return pd.read_feather(self.output / day / "quantiles.arrow")


@pytest.fixture(scope="session")
def plants():
    return Plants()


@pytest.fixture(scope="session")
def fleet():
    """Enough plants for the copula of a large fleet."""
    return Plants(7)


@pytest.fixture
def as_if_large(monkeypatch):
    """A function after which blocks have three sites at most, and every array lies on the disk."""

    def switch():
        monkeypatch.setattr("pvstream.base.blocks.MOST_SITES", 3)
        monkeypatch.setattr("pvstream.base.lazy._PART_BYTES", 2000)
        monkeypatch.setattr("pvstream.storage.state.pieces.LEAST_BYTES", 100)

    return switch


@pytest.fixture
def install(tmp_path, plants):
    made = []

    def install(name="a", config=plants.fleet.config, **tables):
        made.append(Installation(tmp_path / name, config, **{"output": {"scenarios": 8}} | tables))
        return made[-1]

    yield install
    for installation in made:
        installation.stop()
