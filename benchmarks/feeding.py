"""Simulated days for a daemon's inbox, and the replay that its output must equal."""

import datetime as dt
import threading
from pathlib import Path

from pvstream.config import Config
from pvstream.config.load import override
from pvstream.inputs import read_history
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.runtime.cluster import Cluster
from pvstream.runtime.replay.replay import Replay, Span
from pvstream.runtime.service.daemon import Daemon
from pvstream.runtime.service.feed import feed_day
from pvstream.runtime.service.inbox import Inbox
from pvstream.runtime.service.notify import Notifier
from pvstream.storage.state.store import Store, locked


def with_folders(config: Config, folder: Path, **tables: dict[str, object]) -> Config:
    """`config` with its three folders inside `folder`, and other keys replaced."""
    paths = {name: folder / name for name in ("state", "output", "inbox")}
    return override(config, paths=paths, **tables)


def prompt_daemon(store: Store, config: Config, cluster: Cluster | None = None) -> Daemon:
    """A daemon that reads a whole file at once, instead of letting it lie for two seconds."""
    inbox = Inbox(config.paths.inbox, quiet_s=0)
    return Daemon(store, config, inbox, Notifier(), threading.Event(), cluster)


def day_files(output: Path) -> dict[str, bytes]:
    """The content of every file of every published day and update."""
    paths = [*output.glob("[0-9]*/*"), *output.glob("forecasts/[0-9]*/*")]
    return {f"{path.parent.name}/{path.name}": path.read_bytes() for path in paths}


class Feeder:
    """Feeds one simulated day after another, and remembers what it has fed."""

    def __init__(self, fleet: Fleet, first: dt.date, days: int, scratch: Path) -> None:
        self._file, self._scratch, self._fleet = scratch / "history.parquet", scratch, fleet
        self._dates = [first + dt.timedelta(days=day) for day in range(days)]
        fleet.write(self._file, first, self._dates[-1] + dt.timedelta(days=1))
        self._history = read_history([self._file], fleet.config)
        self.days = 0
        self._fed: set[bytes] = set()

    def feed(self, inbox: Path) -> None:
        """Deliver the next day. No daemon may be running."""
        date = self._dates[self.days]
        feed_day(self._history, date, inbox, is_first=not self.days)
        self._fed.update(path.read_bytes() for path in inbox.glob(f"{date}-*"))
        self.days += 1

    def lost(self, state: Path) -> int:
        """How many of the files fed are not in the archive."""
        return len(self._fed - {path.read_bytes() for path in state.glob("archive/[0-9]*/*")})

    def replayed(self, more_days: int = 0) -> Path:
        """The output folder of an undisturbed replay of the days fed, and of some more."""
        config = with_folders(self._fleet.config, self._scratch / "replay")
        with locked(config.paths.state) as store:
            last = self._dates[self.days - 1] + dt.timedelta(days=more_days)
            replay = Replay(store, config, [self._file], Span(last=last))
            replay.run(lambda date: None, threading.Event())
        return config.paths.output
