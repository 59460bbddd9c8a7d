"""Making requests within the limits on calls, for the service and for a backfill alike."""

import datetime as dt
import threading
import time
from collections.abc import Callable, Mapping
from http import HTTPStatus
from pathlib import Path

from pvstream.base.atomic import replacing, staging, sweep, sync_folder
from pvstream.base.errors import ConfigError, InputError
from pvstream.config import Config
from pvstream.inputs import Batch, write_batch
from pvstream.runtime.open_meteo.call_log import CallLog
from pvstream.runtime.open_meteo.http import FetchError, Reply, get
from pvstream.runtime.open_meteo.reply import redact, weather_of
from pvstream.runtime.open_meteo.request import Request

# Each process writes its own log, and counts the other's calls too.
_CALL_LOGS = ("open-meteo.json", "open-meteo-backfill.json")
_LONGEST_CAUSE = 300


class RefusedError(FetchError):
    """The server will not answer this request, however often it is made."""


class NoDataError(RefusedError):
    """The server refused a whole request for a location that the model does not cover."""


class Client:
    """Keeps its own time, `now_s`, which moves on by what it waits and what requests take."""

    def __init__(self, config: Config, is_backfill: bool, archive: Path | None = None) -> None:
        if config.open_meteo is None:
            raise ConfigError("the config has no [open_meteo] table")
        self._config, self.settings, self._archive = config, config.open_meteo, archive
        self._path = config.paths.state / _CALL_LOGS[is_backfill]
        self._others_path = config.paths.state / _CALL_LOGS[not is_backfill]
        self.call_log = CallLog.load(self._path, self.settings.endpoint())
        self.now_s = 0.0

    def set_time(self, now: dt.datetime) -> None:
        """Go on from what the clock says."""
        self.now_s = now.timestamp()
        self.call_log.advance(self.now_s)

    def allowed_at_s(self, calls: float, limits: Mapping[int, float]) -> float:
        """When the limits have room for so many calls."""
        others = CallLog.load(self._others_path, self.settings.endpoint()).calls
        # Calls stamped far ahead by a wrong clock would never age, as that log is not ours to mend.
        others = [call for call in others if call[0] < self.now_s + 3600]
        return self.call_log.allowed_at_s(calls, limits, others)

    def wait(
        self, until_s: float, keep_alive: Callable[[], None], stopping: threading.Event
    ) -> bool:
        """False if it was stopped."""
        while (left_s := until_s - self.now_s) > 0:
            keep_alive()
            if stopping.wait(min(left_s, 1.0)):
                break
            self.now_s += min(left_s, 1.0)
        return not stopping.is_set()

    def fetch(
        self,
        request: Request,
        now: dt.datetime,
        keep_alive: Callable[[], None],
        stopping: threading.Event,
    ) -> Batch:
        """The weather, or a `FetchError`. It counts as failed until `succeed` is called."""
        self.call_log.begin(request.fingerprint, request.calls, self.now_s)
        self.save()
        url = request.url(
            self.settings.endpoint(bool(request.previous_days)), self.settings.secret()
        )
        started_s, asked_pause_s = time.monotonic(), 0.0
        try:
            reply = get(url, self.settings.timeout.total_seconds(), keep_alive, stopping)
            asked_pause_s = reply.pause_s(self.now_s)
        finally:
            self.now_s += time.monotonic() - started_s
            self.call_log.end(self.now_s, asked_pause_s)
        self.save()
        if self._archive:
            self._archive.mkdir(parents=True, exist_ok=True)
            sweep(self._archive)
            with replacing(self._archive / f"{self.name(request)}-{reply.status}.json") as file:
                file.write(redact(reply.body, self.settings.secret()))
        return self._weather(reply, request, now)

    def succeed(self) -> None:
        """The last request has been dealt with, so the next need not back off."""
        self.call_log.succeed()
        self.save()

    def save(self) -> None:
        """Write the call log."""
        self.call_log.save(self._path)

    def name(self, request: Request) -> str:
        """For the files of a request that has just been made."""
        moment = dt.datetime.fromtimestamp(self.now_s, dt.UTC)
        return f"open-meteo-{moment:%Y%m%dT%H%M%SZ}-{request.fingerprint}"

    def safe(self, text: object) -> str:
        """A server's words as one short line without the key."""
        redacted = redact(str(text).encode(errors="replace"), self.settings.secret())
        return " ".join(redacted.decode().split())[:_LONGEST_CAUSE]

    def _weather(self, reply: Reply, request: Request, now: dt.datetime) -> Batch:
        if (
            reply.status == HTTPStatus.BAD_REQUEST
            and "no data is available" in reply.reason.lower()
        ):
            raise NoDataError(reply.complaint)
        if reply.status != HTTPStatus.OK:
            may_pass = reply.status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
            is_final = 300 <= reply.status < 500 and not may_pass
            raise (RefusedError if is_final else FetchError)(reply.complaint)
        try:
            return weather_of(reply.body, request, now, self._config)
        except InputError as error:
            raise FetchError(str(error)) from None
        except Exception as error:
            # Whatever a reply provokes, it must not stop the service. Its text may hold the key.
            raise FetchError(f"the reply could not be read ({type(error).__name__})") from None


def store(batch: Batch, path: Path) -> None:
    """The file is whole and on the disk before anything can say that it was delivered."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with staging(path) as staged:
        write_batch(batch, staged)
    sync_folder(path.parent)


def utc(moment_s: float) -> str:
    """A moment for a message."""
    return f"{dt.datetime.fromtimestamp(moment_s, dt.UTC):%Y-%m-%d %H:%M:%S} UTC"
