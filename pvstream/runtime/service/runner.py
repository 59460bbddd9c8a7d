"""Driving the daemon by the real clock, under systemd or not."""

import datetime as dt
import logging
import threading
import time
from collections.abc import Callable

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from pvstream.base.errors import ConfigError
from pvstream.config import Config
from pvstream.config.load import DEFAULT_FILE
from pvstream.runtime.cluster import Cluster
from pvstream.runtime.schedule import Schedule
from pvstream.runtime.service.daemon import Daemon
from pvstream.runtime.service.inbox import Inbox
from pvstream.runtime.service.notify import Notifier
from pvstream.storage.state.store import Store

log = logging.getLogger(__name__)

_POLL_S = 1.0
_CLOCK_JUMP_S = 1.0
_LONGEST_RETRY_S = 60


def serve(
    store: Store,
    config: Config,
    once: bool,
    stopping: threading.Event,
    cluster: Cluster | None = None,
) -> None:
    """Run one cycle, or cycles until `stopping` is set."""
    _check_inbox(config)
    notifier = Notifier()
    daemon = Daemon(store, config, Inbox(config.paths.inbox), notifier, stopping, cluster)
    config.paths.inbox.mkdir(parents=True, exist_ok=True)
    notifier.ready()
    if once:
        daemon.cycle(dt.datetime.now(dt.UTC), once=True)
        return
    log.info("watching %s", config.paths.inbox)
    CycleLoop(daemon, Schedule(config), notifier, stopping).run()
    log.info("stopped")


class ScheduleTrigger(BaseTrigger):  # type: ignore[misc]
    """Fires when `next_after` says. A cron trigger would skip or double a local time."""

    def __init__(self, next_after: Callable[[dt.datetime], dt.datetime | None]) -> None:
        self._next_after = next_after

    def get_next_fire_time(
        self, previous_fire_time: dt.datetime | None, now: dt.datetime
    ) -> dt.datetime | None:
        """Always after `now`, so that any number of missed times costs one firing."""
        return self._next_after(now)


class CycleLoop:
    """Runs a cycle whenever APScheduler fires, and polls the inbox in between.

    A job only wakes the one thread that does all the work, so cycles cannot overlap.
    """

    def __init__(
        self, daemon: Daemon, schedule: Schedule, notifier: Notifier, stopping: threading.Event
    ) -> None:
        self._daemon, self._notifier, self._stopping = daemon, notifier, stopping
        self._triggers = {
            "origin": ScheduleTrigger(schedule.next_origin),
            "fetch": ScheduleTrigger(daemon.next_fetch),
        }
        self._scheduler = BackgroundScheduler(
            timezone=dt.UTC, executors={"default": DebugExecutor()}
        )
        self._fired = threading.Event()
        self._clock_offset_s = self._retry_at_s = self._pause_s = 0.0
        self._failure: BaseException | None = None

    def run(self) -> None:
        """Work until stopped. Trouble with the disk is retried, and any other is raised."""
        worker = threading.Thread(target=self._work, name="cycles", daemon=True)
        self._scheduler.start()
        self._fired.set()
        worker.start()
        try:
            while not self._stopping.wait(_POLL_S):
                pass
        finally:
            self._stopping.set()
            self._fired.set()
            self._notifier.stopping()
            worker.join()
            self._scheduler.shutdown()
        if self._failure:
            raise self._failure

    def _work(self) -> None:
        try:
            while not self._stopping.is_set():
                self._notifier.keep_alive()
                if time.monotonic() < self._retry_at_s:
                    self._stopping.wait(_POLL_S)
                else:
                    self._attempt()
                    self._fired.wait(_POLL_S)
        except BaseException as error:
            self._failure = error
            self._stopping.set()

    def _attempt(self) -> None:
        try:
            self._cycle_or_poll()
        except OSError as error:
            self._pause_s = min(2 * self._pause_s or 2, _LONGEST_RETRY_S)
            self._retry_at_s = time.monotonic() + self._pause_s
            self._fired.set()
            trouble = f"{error.filename or 'the disk'}: {error.strerror or error}"
            log.error("%s; nothing is lost, trying again in %d s", trouble, self._pause_s)
            self._notifier.status(trouble)
        else:
            if self._pause_s:
                log.info("working again")
                self._notifier.status("working again")
            self._pause_s = 0

    def _cycle_or_poll(self) -> None:
        # APScheduler sleeps by the monotonic clock, so it does not notice when the other is set.
        offset_s = time.time() - time.monotonic()
        if not self._fired.is_set() and abs(offset_s - self._clock_offset_s) < _CLOCK_JUMP_S:
            self._daemon.poll(dt.datetime.now(dt.UTC))
            return
        self._fired.clear()
        self._clock_offset_s, now = offset_s, dt.datetime.now(dt.UTC)
        self._daemon.cycle(now)
        # From the cycle's start, so that what fell due during it fires at once.
        for name, trigger in self._triggers.items():
            self._scheduler.add_job(
                self._fired.set,
                trigger,
                id=name,
                replace_existing=True,
                next_run_time=trigger.get_next_fire_time(None, now),
                misfire_grace_time=None,
            )


def _check_inbox(config: Config) -> None:
    paths = config.paths
    is_shared = paths.inbox.resolve() in (paths.state.resolve(), paths.output.resolve())
    if is_shared or (paths.inbox / DEFAULT_FILE).exists():
        raise ConfigError(
            f"{paths.inbox}: the inbox needs a folder of its own, apart from the state, the "
            f"output and {DEFAULT_FILE}, as every file in it is taken away"
        )
