"""One HTTP request with a deadline for the whole of it, and what its reply says of retrying."""

import datetime as dt
import http.client
import json
import queue
import threading
import time
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime

from pvstream.base.days import SECONDS_PER_DAY

_LARGEST_REPLY_BYTES = 16 * 2**20
_LOOK_UP_EVERY_S = 0.2
# A 429 names the limit that was met. The service resets its counts at whole UTC periods.
_PERIOD_S_OF_LIMIT = {"daily": SECONDS_PER_DAY, "hourly": 3600}


class NoReply(Exception):
    """The request brought no whole reply. The message never holds the address."""


@dataclass(frozen=True)
class Reply:
    """What the server sent, whatever its status."""

    status: int
    body: bytes
    retry_after: str

    @property
    def reason(self) -> str:
        """The server's own explanation of an error, or "" if it gave none."""
        try:
            return str(json.loads(self.body)["reason"])
        except (ValueError, KeyError, TypeError, RecursionError):
            return ""

    def pause_s(self, now_s: float) -> float:
        """How long the server wants to be left alone: at most a day."""
        asked_s = 0.0
        if self.status == http.HTTPStatus.TOO_MANY_REQUESTS:
            period_s = _PERIOD_S_OF_LIMIT.get(self.reason.partition(" ")[0].lower())
            asked_s = 60.0 + (period_s - now_s % period_s if period_s else 0)
        with suppress(ValueError, OverflowError):
            if self.retry_after.isdecimal():
                asked_s = float(self.retry_after)
            else:
                moment = parsedate_to_datetime(self.retry_after)
                asked_s = moment.replace(tzinfo=moment.tzinfo or dt.UTC).timestamp() - now_s
        return min(max(asked_s, 0.0), SECONDS_PER_DAY)


def get(url: str, timeout_s: float, beat: Callable[[], None], stopping: threading.Event) -> Reply:
    """Fetch `url`, giving up after `timeout_s` in all or as soon as `stopping` is set.

    A socket's time-out bounds neither a name look-up nor a trickle, so a thread does the waiting.
    """
    deadline_s = time.monotonic() + timeout_s
    outcomes: queue.SimpleQueue[Reply | Exception] = queue.SimpleQueue()

    def download() -> None:
        try:
            outcomes.put(_download(url, timeout_s, deadline_s))
        except Exception as error:
            outcomes.put(error)

    threading.Thread(target=download, name="open-meteo", daemon=True).start()
    outcome: Reply | Exception = TimeoutError()
    while time.monotonic() < deadline_s and not stopping.is_set():
        beat()
        with suppress(queue.Empty):
            outcome = outcomes.get(timeout=_LOOK_UP_EVERY_S)
            break
    if isinstance(outcome, Reply):
        return outcome
    cause = getattr(outcome, "reason", outcome)
    if isinstance(cause, TimeoutError):
        raise NoReply(f"no whole reply within {timeout_s:g} s")
    if isinstance(cause, OSError | NoReply | str):
        raise NoReply(getattr(cause, "strerror", None) or str(cause))
    raise NoReply(f"the reply is not valid HTTP ({type(cause).__name__})")


def _download(url: str, timeout_s: float, deadline_s: float) -> Reply:
    # Without the usual handlers, an error is a reply like any other, and no redirect can carry
    # the key to another host.
    opener = urllib.request.OpenerDirector()
    opener.add_handler(urllib.request.ProxyHandler())
    opener.add_handler(urllib.request.HTTPHandler())
    opener.add_handler(urllib.request.HTTPSHandler())
    request = urllib.request.Request(url, headers={"User-Agent": "pvstream"})
    with opener.open(request, timeout=timeout_s) as response:
        body = bytearray()
        while piece := response.read1(2**16):
            body += piece
            if time.monotonic() > deadline_s:
                raise TimeoutError
            if len(body) > _LARGEST_REPLY_BYTES:
                raise NoReply(f"the reply is larger than {_LARGEST_REPLY_BYTES // 2**20} MiB")
        return Reply(response.status, bytes(body), response.headers.get("Retry-After", "").strip())
