"""Open-Meteo as a source of weather: it fetches what is due and puts it in the inbox."""

import datetime as dt
import logging
import threading
import time
from collections.abc import Callable
from pathlib import Path

from pvstream.base.atomic import replacing, staging, sweep, sync_folder
from pvstream.base.errors import ConfigError, InputError
from pvstream.config import Config
from pvstream.inputs import write_batch
from pvstream.inputs.samples import Batch
from pvstream.runtime.open_meteo.call_log import CallLog
from pvstream.runtime.open_meteo.fetch_schedule import FetchSchedule, Request
from pvstream.runtime.open_meteo.http import FetchError, Reply, get
from pvstream.runtime.open_meteo.reply import redact, weather_of

_log = logging.getLogger(__name__)

_CALL_LOG_NAME = "open-meteo.json"
# Waits up to these are sat out, so that `run --once` ends with the weather. Longer ones are left
# to a later fetch.
_SHORT_BACK_OFF_S = 10
_SHORT_LIMIT_WAIT_S = 60
_LONGEST_CAUSE = 300


class OpenMeteoSource:
    """Fetches each day's weather once. Trouble never raises: it shows in `problem`."""

    def __init__(self, config: Config, inbox: Path, archive: Path) -> None:
        settings = config.open_meteo
        if settings is None:
            raise ConfigError("the config has no [open_meteo] table")
        self._config, self._settings = config, settings
        self._inbox, self._archive = inbox, archive
        self._schedule = FetchSchedule(config, settings)
        self._call_log_path = config.paths.state / _CALL_LOG_NAME
        self._call_log = CallLog.load(self._call_log_path, settings.endpoint())
        self._now_s = self._retry_at_s = 0.0

    @property
    def problem(self) -> str | None:
        """Why the weather that is due has not all come, if that is so."""
        return self._call_log.problem

    def next_fetch(self, after: dt.datetime) -> dt.datetime:
        """When `fetch` next has something to do: a retry, or else the next round."""
        retry = dt.datetime.fromtimestamp(self._retry_at_s, dt.UTC)
        next_round = self._schedule.next_round(after)
        return retry if after < retry < next_round else next_round

    def fetch(
        self, now: dt.datetime, keep_alive: Callable[[], None], stopping: threading.Event
    ) -> None:
        """Make the requests that are due at `now`, as far as the limits and the back-off allow."""
        self._now_s = now.timestamp()
        self._call_log.advance(self._now_s)
        requests = self._schedule.requests(*self._schedule.days_wanted(now))
        try:
            while request := self._next_request(requests):
                if not self._wait_until_allowed(request, keep_alive, stopping):
                    return
                self._attempt(request, now, keep_alive, stopping)
            self._call_log.problem, self._retry_at_s = None, 0.0
        except OSError as error:
            self._retry_at_s = max(self._call_log.retry_at_s, self._now_s + _SHORT_BACK_OFF_S)
            self._report(f"cannot write {error.filename}: {error.strerror}")

    def _next_request(self, requests: list[Request]) -> Request | None:
        by_fingerprint = {request.fingerprint: request for request in requests}
        order = list(by_fingerprint)
        self._call_log.delivered.intersection_update(order)
        # Going round, a request that always fails does not hold up the others.
        after = (
            order.index(self._call_log.last_tried) + 1 if self._call_log.last_tried in order else 0
        )
        for fingerprint in order[after:] + order[:after]:
            if fingerprint not in self._call_log.delivered:
                return by_fingerprint[fingerprint]
        return None

    def _wait_until_allowed(
        self, request: Request, keep_alive: Callable[[], None], stopping: threading.Event
    ) -> bool:
        allowed_at_s = self._call_log.allowed_at_s(len(request.sites), self._schedule.limits)
        self._retry_at_s = max(allowed_at_s, self._call_log.retry_at_s)
        if self._call_log.retry_at_s > self._now_s + _SHORT_BACK_OFF_S:
            return False
        if allowed_at_s > self._now_s + _SHORT_LIMIT_WAIT_S:
            if not self._call_log.failures:
                self._report(
                    f"the limit on calls holds back the weather until {_utc(allowed_at_s)}"
                )
            return False
        while (left_s := self._retry_at_s - self._now_s) > 0:
            keep_alive()
            if stopping.wait(min(left_s, 1.0)):
                break
            self._now_s += min(left_s, 1.0)
        return not stopping.is_set()

    def _attempt(
        self,
        request: Request,
        issued: dt.datetime,
        keep_alive: Callable[[], None],
        stopping: threading.Event,
    ) -> None:
        self._call_log.begin(request.fingerprint, len(request.sites), self._now_s)
        self._call_log.save(self._call_log_path)
        url = request.url(self._settings.endpoint(), self._settings.secret())
        started_s, asked_pause_s = time.monotonic(), 0.0
        try:
            try:
                reply = get(url, self._settings.timeout.total_seconds(), keep_alive, stopping)
                asked_pause_s = reply.pause_s(self._now_s)
            finally:
                self._now_s += time.monotonic() - started_s
                self._call_log.end(self._now_s, asked_pause_s)
            self._deliver(request, reply, issued)
        except (FetchError, InputError) as error:
            if not stopping.is_set():
                safe = redact(str(error).encode(errors="replace"), self._settings.secret())
                cause = " ".join(safe.decode().split())
                self._report(
                    f"{cause[:_LONGEST_CAUSE]}; next try {_utc(self._call_log.retry_at_s)}"
                )
        else:
            self._call_log.succeed()
        self._call_log.save(self._call_log_path)

    def _deliver(self, request: Request, reply: Reply, issued: dt.datetime) -> None:
        moment = dt.datetime.fromtimestamp(self._now_s, dt.UTC)
        name = f"open-meteo-{moment:%Y%m%dT%H%M%SZ}-{request.fingerprint}"
        self._archive.mkdir(parents=True, exist_ok=True)
        sweep(self._archive)
        with replacing(self._archive / f"{name}-{reply.status}.json") as file:
            file.write(redact(reply.body, self._settings.secret()))
        if reply.status != 200:
            raise FetchError(f"HTTP {reply.status} {reply.reason}".strip())
        try:
            batch = weather_of(reply.body, request, issued, self._config)
        except InputError:
            raise
        except Exception as error:
            # Whatever a reply provokes, it must not stop the service. Its text may hold the key.
            raise FetchError(f"the reply could not be read ({type(error).__name__})") from None
        self._write_to_inbox(batch, self._inbox / f"{name}.arrow")
        until = _utc(request.end.timestamp())
        _log.info("Open-Meteo: weather until %s for %d site(s)", until, len(request.sites))

    def _write_to_inbox(self, batch: Batch, path: Path) -> None:
        """The file must be whole and on the disk before the call log says that it was delivered."""
        self._inbox.mkdir(parents=True, exist_ok=True)
        with staging(path) as staged:
            write_batch(batch, staged)
        sync_folder(self._inbox)

    def _report(self, cause: str) -> None:
        problem = f"Open-Meteo: {cause}"
        if problem != self._call_log.problem:
            _log.warning("%s", problem)
        self._call_log.problem = problem


def _utc(moment_s: float) -> str:
    return f"{dt.datetime.fromtimestamp(moment_s, dt.UTC):%Y-%m-%d %H:%M:%S} UTC"
