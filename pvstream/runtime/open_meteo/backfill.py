"""Fetching past forecasts into one table. Each reply is kept until the table is whole."""

import datetime as dt
import fcntl
import hashlib
import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from pvstream.base.atomic import discard
from pvstream.base.days import SECONDS_PER_DAY
from pvstream.base.errors import ConfigError, PvstreamError
from pvstream.config import Config
from pvstream.config.open_meteo import OpenMeteoConfig
from pvstream.inputs import Batch, read_file
from pvstream.inputs.formats import limits
from pvstream.inputs.names import quote_some
from pvstream.runtime.open_meteo import backfill_table
from pvstream.runtime.open_meteo.client import Client, NoDataError, RefusedError, store, utc
from pvstream.runtime.open_meteo.http import FetchError
from pvstream.runtime.open_meteo.past_runs import OLDEST_DAY, past_requests
from pvstream.runtime.open_meteo.request import Request

_log = logging.getLogger(__name__)

_DAY = dt.timedelta(days=1)
_MOST_TRIES = 4
# The hour's limit is waited for. The day's and the month's are left to a later call.
_LONGEST_WAIT_S = 3700
# Of the day's and the month's calls. The rest is for a service that runs meanwhile.
_SHARE_OF_CALLS = 0.8
_GOES_ON = "the same command goes on from there"


class BackfillError(PvstreamError):
    """The table could not be finished. What has been fetched is kept."""


class Backfill:
    """The past forecasts of the config's sites for the first to the last of `days`."""

    def __init__(
        self, config: Config, days: tuple[dt.date, dt.date], path: Path, now: dt.datetime
    ) -> None:
        if not config.sites:
            raise ConfigError("the config has no [[sites]]; write one with `pvstream init`")
        if days[0] > days[1]:
            raise ConfigError(f"--from {days[0]} is after --until {days[1]}")
        if days[1] > (today := config.day.containing(now)):
            raise ConfigError(
                f"--until {days[1]} is after today, {today}; `run` fetches those days"
            )
        if days[0].year < 2016:
            raise ConfigError(f"--from {days[0]}: Open-Meteo's past forecasts mostly begin in 2024")
        backfill_table.check_target(path, config)
        settings = config.open_meteo or OpenMeteoConfig()
        self._config = config.model_copy(update={"open_meteo": settings})
        self._path, self._now = path, now
        self._limits = {
            window_s: limit * (_SHARE_OF_CALLS if window_s >= SECONDS_PER_DAY else 1)
            for window_s, limit in settings.limits.items()
        }
        self.requests = past_requests(config, settings, days, self._limits)
        rows = sum(len(r.sites) * len(r.previous_days) * len(r.stamps_s) for r in self.requests)
        most = limits.MAX_CELLS // backfill_table.COLUMNS
        limits.refuse_above(most, rows, "rows", str(path), "fetch it in shorter periods")
        self._replies = path.with_name(f".{path.name}.backfill")
        # Replies are good for another call only if it would ask and read them alike.
        asked = settings.endpoint(), config.weather.columns
        self._prefix = hashlib.sha256(repr(asked).encode()).hexdigest()[:8]
        self._holes: dict[str, dict[dt.date, set[str]]] = defaultdict(lambda: defaultdict(set))
        self.rows = 0

    def run(self, advance: Callable[[Request], None], stopping: threading.Event) -> bool:
        """Fetch what is missing and write the table. False if it was stopped first."""
        with _alone(self._config.paths.state):
            self._client, self._stopping = Client(self._config, is_backfill=True), stopping
            self._client.set_time(self._now)
            # Whoever runs the command again wants another try, unless the server said to wait.
            self._client.call_log.start_round(self._now.timestamp())
            self._replies.mkdir(parents=True, exist_ok=True)
            try:
                for request in self.requests:
                    for _ in self._parts(request):
                        pass
                    advance(request)
            except _StoppedError:
                return False
            backfill_table.write(self._path, self._tables())
            discard(self._replies)
        return True

    def holes(self) -> list[str]:
        """A line for each stretch of days on which the same sites lack radiation in time."""
        lines = []
        for model, days in self._holes.items():
            for first in sorted(days):
                if days.get(first - _DAY) != days[first]:
                    last = first
                    while days.get(last + _DAY) == days[first]:
                        last += _DAY
                    span = f"{first}" + f" to {last}" * (last > first)
                    is_all = len(days[first]) == len(self._config.sites) > 1
                    sites = "every site" if is_all else quote_some(sorted(days[first]))
                    lines.append(f"{span}: {sites}" + f", from {model}" * bool(model))
        return lines

    def _tables(self) -> Iterator[pa.Table]:
        for request in self.requests:
            parts = list(self._parts(request))
            for part, batch in parts:
                table = backfill_table.table_of(batch, part, self._config)
                self.rows += len(table)
                yield table
            for date, site in backfill_table.holes(request, parts, self._config):
                self._holes[request.model][date].add(site)
        if not self.rows:
            discard(self._replies)
            raise BackfillError(
                "Open-Meteo has no past forecasts for these days and sites; they mostly begin in "
                "January 2024, and a regional model has none outside its area"
            )

    def _parts(self, request: Request) -> Iterator[tuple[Request, Batch]]:
        """The replies for a request, and the run of a day earlier for the sites with holes."""
        parts = list(self._replies_to(request))
        yield from parts
        lacking = {site for _, site in backfill_table.holes(request, parts, self._config)}
        if lacking and (older := request.previous_days[-1] + 1) <= OLDEST_DAY:
            sites = tuple(site for site in request.sites if site.name in lacking)
            yield from self._replies_to(replace(request, sites=sites, previous_days=(older,)))

    def _replies_to(self, request: Request) -> Iterator[tuple[Request, Batch]]:
        path = self._replies / f"{self._prefix}-{request.fingerprint}.arrow"
        refused, empty = path.with_suffix(".refused"), path.with_suffix(".empty")
        if not (path.exists() or refused.exists() or empty.exists()):
            try:
                batch = self._fetch(request)
                store(batch, path) if batch.samples else empty.touch()
            except NoDataError:
                refused.touch()
            self._client.succeed()
        if path.exists():
            yield request, read_file(path, self._config)
        elif refused.exists():
            for half in request.halves():
                yield from self._replies_to(half)

    def _fetch(self, request: Request) -> Batch:
        client, tries, cause = self._client, 0, "the limit on calls is reached"
        while True:
            at_s = max(client.allowed_at_s(request.calls, self._limits), client.call_log.retry_at_s)
            if at_s > client.now_s + _LONGEST_WAIT_S:
                raise BackfillError(f"Open-Meteo: {cause}; after {utc(at_s)} {_GOES_ON}")
            if at_s > client.now_s + 60:
                _log.info("Open-Meteo: %s; waiting until %s", cause, utc(at_s))
            if not client.wait(at_s, lambda: None, self._stopping):
                raise _StoppedError
            try:
                return client.fetch(request, self._now, lambda: None, self._stopping)
            except NoDataError:
                raise
            except FetchError as error:
                tries, cause = tries + 1, client.safe(error)
                if self._stopping.is_set():
                    raise _StoppedError from None
                if tries == _MOST_TRIES or isinstance(error, RefusedError):
                    day = self._config.day.containing(request.start)
                    raise BackfillError(
                        f"Open-Meteo: {cause}; stopped at {day}, and {_GOES_ON}"
                    ) from None
                _log.warning("Open-Meteo: %s; trying again", cause)


class _StoppedError(Exception):
    """A signal has come."""


@contextmanager
def _alone(state: Path) -> Iterator[None]:
    """Two at once would each count only their own calls."""
    state.mkdir(parents=True, exist_ok=True)
    with (state / "open-meteo-backfill.lock").open("w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BackfillError(f"{state}: another backfill is running for this state") from None
        yield
