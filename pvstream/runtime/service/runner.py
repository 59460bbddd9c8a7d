"""Driving the daemon by the real clock, under systemd or not."""

import datetime as dt
import logging
import threading
import time

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from pvstream.base.errors import ConfigError
from pvstream.config import Config
from pvstream.config.load import DEFAULT_FILE
from pvstream.runtime.service.daemon import Daemon
from pvstream.runtime.service.inbox import Inbox
from pvstream.runtime.service.notify import Notifier
from pvstream.storage.state.store import Store

log = logging.getLogger(__name__)

_TICK_S = 1
_LONGEST_RETRY_S = 60


def serve(store: Store, config: Config, once: bool, stopping: threading.Event) -> None:
    """Run one cycle, or cycles until `stopping` is set."""
    _check_inbox(config)
    notifier = Notifier()
    daemon = Daemon(store, config, Inbox(config.paths.inbox), notifier, stopping)
    config.paths.inbox.mkdir(parents=True, exist_ok=True)
    notifier.ready()
    if once:
        daemon.cycle(dt.datetime.now(dt.UTC), once=True)
        return
    log.info("watching %s", config.paths.inbox)
    ticker = Ticker(daemon, notifier, stopping)
    # The job runs in the scheduler's own thread, so cycles cannot overlap. It ticks in UTC and
    # asks the state what is due, so no clock change can skip or double a day.
    scheduler = BackgroundScheduler(timezone=dt.UTC, executors={"default": DebugExecutor()})
    job = scheduler.add_job(
        ticker.tick,
        "interval",
        seconds=_TICK_S,
        next_run_time=dt.datetime.now(dt.UTC),
        coalesce=True,
        misfire_grace_time=None,
    )
    scheduler.start()
    try:
        while not stopping.wait(_TICK_S):
            now = dt.datetime.now(dt.UTC)
            if (job.next_run_time - now).total_seconds() > 2 * _TICK_S:
                # The machine's clock was set back, and the scheduler would sleep that long.
                job.modify(next_run_time=now)
    finally:
        stopping.set()
        notifier.stopping()
        scheduler.shutdown()
    if ticker.failure:
        raise ticker.failure
    log.info("stopped")


class Ticker:
    """Retries after trouble with the disk, and stops the service after any other."""

    def __init__(self, daemon: Daemon, notifier: Notifier, stopping: threading.Event) -> None:
        self._daemon, self._notifier, self._stopping = daemon, notifier, stopping
        self._retry_at_s, self._pause_s = 0.0, 0
        self.failure: Exception | None = None

    def tick(self) -> None:
        """One cycle. It never raises, as APScheduler would only log that and go on."""
        self._notifier.beat()
        if self._stopping.is_set() or time.monotonic() < self._retry_at_s:
            return
        try:
            self._daemon.cycle(dt.datetime.now(dt.UTC))
        except OSError as error:
            self._pause_s = min(2 * self._pause_s or 2, _LONGEST_RETRY_S)
            self._retry_at_s = time.monotonic() + self._pause_s
            trouble = f"{error.filename or 'the disk'}: {error.strerror or error}"
            log.error("%s; nothing is lost, trying again in %d s", trouble, self._pause_s)
            self._notifier.status(trouble)
        except Exception as error:
            self.failure = error
            self._stopping.set()
        else:
            if self._pause_s:
                log.info("working again")
                self._notifier.status("working again")
            self._pause_s = 0


def _check_inbox(config: Config) -> None:
    paths = config.paths
    is_shared = paths.inbox.resolve() in (paths.state.resolve(), paths.output.resolve())
    if is_shared or (paths.inbox / DEFAULT_FILE).exists():
        raise ConfigError(
            f"{paths.inbox}: the inbox needs a folder of its own, apart from the state, the "
            f"output and {DEFAULT_FILE}, as every file in it is taken away"
        )
