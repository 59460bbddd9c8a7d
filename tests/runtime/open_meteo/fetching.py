"""A weather source with simulated time."""

import datetime as dt
import json
import threading

from pvstream.config.load import parse_config
from pvstream.inputs import read_file, read_history
from pvstream.runtime.open_meteo.source import OpenMeteoSource

NOON = dt.datetime(2025, 6, 10, 12, tzinfo=dt.UTC)
TOMORROW = dt.date(2025, 6, 11)
BUSY = (503, {"error": True, "reason": "The service is overloaded"}, {})


def variables(folder, config):
    """The sites that have each variable in a folder's files."""
    found = {}
    for batch in (read_file(path, config) for path in folder.iterdir()):
        for part in batch.samples:
            for name in part.variables:
                found.setdefault(name, set()).update(batch.sites[site] for site in part.site)
    return found


def is_complete(history, date):
    return history.is_complete(history.weather(date))


class Impatient(threading.Event):
    """Waits in simulated time."""

    waited_s = 0.0

    def wait(self, timeout):
        self.waited_s += timeout
        return self.is_set()


class Service:
    """Fetches from a source that is started afresh each time, so all it remembers is on disk."""

    def __init__(
        self,
        folder,
        url,
        sites=2,
        day=None,
        issue_time=None,
        latitude=40,
        schedule=None,
        weather=None,
        **settings,
    ):
        assert url.startswith("http://127.0.0.1:")
        self.inbox, self.archive = folder / "inbox", folder / "archive"
        tables = {
            "sites": [
                {"name": f"<{n}>", "latitude": latitude + n / 100, "longitude": 5, "capacity": 1}
                for n in range(sites)
            ],
            "day": day or {},
            "schedule": {"issue_time": issue_time} | (schedule or {}),
            "weather": weather or {},
            "paths": {"state": folder / "state"},
            "open_meteo": {"url": url, **settings},
        }
        self.config = parse_config(tables, "test")

    def fetch(self, now=NOON, keep_alive=lambda: None, stopping=None, last_forecast=None, **later):
        self.source = OpenMeteoSource(self.config, self.inbox, self.archive)
        self.stopping = stopping or Impatient()
        self.source.fetch(now + dt.timedelta(**later), keep_alive, self.stopping, last_forecast)
        return self.source.problem

    def history(self):
        return read_history(sorted(self.inbox.iterdir()), self.config)

    def counted(self, name="open-meteo.json"):
        return [
            calls for _, calls in json.loads((self.config.paths.state / name).read_text())["calls"]
        ]

    def replies(self):
        return [path.read_bytes() for path in sorted(self.archive.rglob("*.json"))]
