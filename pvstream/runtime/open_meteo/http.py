"""One HTTP request with a deadline for the whole of it, and what its reply says of retrying."""

import datetime as dt
import json
import logging
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from urllib.parse import unquote
from urllib.request import getproxies, proxy_bypass

import urllib3

from pvstream.base.days import SECONDS_PER_DAY

_LARGEST_REPLY_BYTES = 16 * 2**20
_CHECK_STOP_EVERY_S = 0.2
# A 429 names the limit that was met. The service resets its counts at whole UTC periods.
_PERIOD_S_OF_LIMIT = {"daily": SECONDS_PER_DAY, "hourly": 3600}
_THREAD_NAME = "open-meteo"
_HINTS: dict[int, str] = {
    HTTPStatus.SEE_OTHER: "a free host takes no API key: give `url` the host that begins with "
    "'customer-', or remove the key",
    HTTPStatus.UNAUTHORIZED: "this host needs an API key",
    HTTPStatus.FORBIDDEN: "check the key and its plan: past forecasts need the Professional plan",
}

# urllib3 logs whole addresses, even in warnings, and ours hold the key.
for _module in "connection", "connectionpool":
    logging.getLogger(f"urllib3.{_module}").addFilter(
        lambda _: threading.current_thread().name != _THREAD_NAME
    )


class FetchError(Exception):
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

    @property
    def complaint(self) -> str:
        """An error's status and reason, and what usually mends it."""
        is_redirect = 300 <= self.status < 400
        hint = _HINTS.get(self.status, "redirects are not followed: correct `url`" * is_redirect)
        return f"HTTP {self.status} {self.reason}".strip() + (f" ({hint})" if hint else "")

    def pause_s(self, now_s: float) -> float:
        """How long the server wants to be left alone: at most a day."""
        asked_s = 0.0
        if self.status == HTTPStatus.TOO_MANY_REQUESTS:
            period_s = _PERIOD_S_OF_LIMIT.get(self.reason.partition(" ")[0].lower())
            asked_s = 60.0 + (period_s - now_s % period_s if period_s else 0)
        with suppress(ValueError, OverflowError):
            if self.retry_after.isdecimal():
                asked_s = float(self.retry_after)
            else:
                moment = parsedate_to_datetime(self.retry_after)
                asked_s = moment.replace(tzinfo=moment.tzinfo or dt.UTC).timestamp() - now_s
        return min(max(asked_s, 0.0), SECONDS_PER_DAY)


def get(
    url: str, timeout_s: float, keep_alive: Callable[[], None], stopping: threading.Event
) -> Reply:
    """Fetch `url`, giving up after `timeout_s` in all or as soon as `stopping` is set.

    urllib3's time-outs bound neither a name look-up nor a trickle, so a thread does the waiting.
    """
    deadline_s = time.monotonic() + timeout_s
    outcomes: queue.SimpleQueue[Reply | Exception] = queue.SimpleQueue()

    def download() -> None:
        try:
            outcomes.put(_download(url, timeout_s, deadline_s))
        except Exception as error:
            outcomes.put(error)

    threading.Thread(target=download, name=_THREAD_NAME, daemon=True).start()
    outcome: Reply | Exception = TimeoutError()
    while time.monotonic() < deadline_s and not stopping.is_set():
        keep_alive()
        with suppress(queue.Empty):
            outcome = outcomes.get(timeout=_CHECK_STOP_EVERY_S)
            break
    if isinstance(outcome, Reply):
        return outcome
    # urllib3's own messages may hold the address, so only the system's cause is shown.
    cause: BaseException | None = outcome
    while cause and not isinstance(cause, OSError | FetchError):
        cause = cause.__cause__ or cause.__context__
    if isinstance(cause, TimeoutError):
        raise FetchError(f"no whole reply within {timeout_s:g} s")
    if cause:
        raise FetchError(getattr(cause, "strerror", None) or str(cause))
    raise FetchError(f"the reply is cut short or not valid HTTP ({type(outcome).__name__})")


def _download(url: str, timeout_s: float, deadline_s: float) -> Reply:
    # A retry here would escape the call log, and a redirect could carry the key to another host.
    with (
        _pool_for(urllib3.util.parse_url(url)) as pool,
        pool.request(
            "GET",
            url,
            headers={"User-Agent": "pvstream"},
            timeout=timeout_s,
            retries=False,
            redirect=False,
            preload_content=False,
        ) as response,
    ):
        body = bytearray()
        while piece := response.read1(2**16, decode_content=False):
            body += piece
            if time.monotonic() > deadline_s:
                raise TimeoutError
            if len(body) > _LARGEST_REPLY_BYTES:
                raise FetchError(f"the reply is larger than {_LARGEST_REPLY_BYTES // 2**20} MiB")
        return Reply(response.status, bytes(body), response.headers.get("Retry-After", "").strip())


def _pool_for(url: urllib3.util.Url) -> urllib3.PoolManager:
    """urllib3 does not read the environment's proxies by itself."""
    address = getproxies().get(url.scheme or "")
    if not address or proxy_bypass(url.netloc or ""):
        return urllib3.PoolManager()
    try:
        proxy = urllib3.util.parse_url(address if "://" in address else f"http://{address}")
        login = urllib3.make_headers(proxy_basic_auth=proxy.auth and unquote(proxy.auth))
        return urllib3.ProxyManager(proxy._replace(auth=None).url, proxy_headers=login)
    except ValueError:
        raise FetchError(f"{url.scheme}_proxy is not the address of an HTTP proxy") from None
