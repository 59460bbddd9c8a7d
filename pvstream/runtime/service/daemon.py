"""One cycle of the daemon: take in files, do what is due, commit. It is told the time."""

import datetime as dt
import itertools
import logging
import threading
from collections.abc import Iterable

from pvstream.base.errors import ConfigError, InputError, StateError
from pvstream.config import Config
from pvstream.inputs import read_history
from pvstream.inputs.files import read_quietly
from pvstream.runtime.cluster import Cluster
from pvstream.runtime.open_meteo.source import OpenMeteoSource
from pvstream.runtime.pipeline.pipeline import name_days
from pvstream.runtime.pipeline.steps import Intake, RunContext, Step
from pvstream.runtime.pipeline.stored_config import continued, stored_config, with_folders_of
from pvstream.runtime.pipeline.workspace import NOTICE_LASTS, CommitTimer, Workspace
from pvstream.runtime.service.archiving import open_regular_file, read_and_archive
from pvstream.runtime.service.inbox import Inbox, InboxFile
from pvstream.runtime.service.log_lines import log_forecast, log_scores
from pvstream.runtime.service.notify import Notifier
from pvstream.runtime.service.retention import apply_retention, replies_folder
from pvstream.runtime.service.wait_timers import WaitTimers
from pvstream.storage.state.archive import Round
from pvstream.storage.state.snapshot import Snapshot
from pvstream.storage.state.store import Store

log = logging.getLogger(__name__)

_CHECK_EVERY = dt.timedelta(minutes=1)
_LEFT_OUT = "number {} of the archive is left out"


class Daemon:
    """Making one checks the config against the state. Only `cycle` and `poll` write."""

    def __init__(
        self,
        store: Store,
        config: Config,
        inbox: Inbox,
        notifier: Notifier,
        stopping: threading.Event,
        cluster: Cluster | None = None,
    ) -> None:
        self._store, self._config, self._inbox = store, config, inbox
        self._notifier, self._stopping, self._cluster = notifier, stopping, cluster
        self._timers = WaitTimers(config.schedule)
        self._is_fresh, self._has_failed = True, False
        self._checked_at: dt.datetime | None = None
        self._load()
        self._source: OpenMeteoSource | None = None
        if config.open_meteo is not None:
            if not self._config.sites:
                raise ConfigError("[open_meteo] needs [[sites]] to fetch the weather for")
            self._source = OpenMeteoSource(self._config, inbox.folder, replies_folder(config))
        if self.workspace is None:
            log.info("no sites are configured: waiting for a GEFCom2014 file to bring its own")

    def cycle(self, now: dt.datetime, once: bool = False) -> None:
        """Do all that is due at `now`. With `once`, no later cycle is counted on.

        After an OSError the next cycle starts again from the state folder, as after a kill.
        """
        self._checked_at = None
        self._run(now, once, self._source)

    def poll(self, now: dt.datetime) -> None:
        """Between cycles: read the inbox, and ask what is due if files came or a minute passed."""
        self._run(now, once=False, source=None)

    def next_fetch(self, after: dt.datetime) -> dt.datetime | None:
        """When a cycle next has weather to fetch, if there is a source."""
        return self._source.next_fetch(after) if self._source else None

    def _run(self, now: dt.datetime, once: bool, source: OpenMeteoSource | None) -> None:
        self._store.check_in_place()
        if self._has_failed:
            self._load()
        is_first = self._is_fresh or self._has_failed
        self._is_fresh, self._has_failed = False, True
        self._notifier.keep_alive()
        if is_first and self.workspace:
            self._resume(self.workspace, now)
        if source and not self._stopping.is_set():
            present = self.workspace.pipeline.planner.present if self.workspace else None
            source.fetch(now, self._notifier.keep_alive, self._stopping, present)
        self._read_inbox(now, wait=once or is_first)
        if self.workspace:
            self._work(self.workspace, now, once)
        self._has_failed = False
        if once and self._inbox.failure:
            raise self._inbox.failure

    def _load(self) -> None:
        self.workspace: Workspace | None = None
        snapshot, self._recovery = self._store.load()
        self._config = continued(self._config, snapshot)
        if self._config.sites:
            self.workspace = self._open(self._config, snapshot)
        self._notices: list[str] = []
        self._conditions: object = None
        self._outlying_days: list[dt.date] = []
        self._pruned_for: object = None
        self._is_unsaved = self._has_learned = False

    def _open(self, config: Config, snapshot: Snapshot | None) -> Workspace:
        return Workspace(self._store, config, "live", snapshot, self._cluster)

    def _resume(self, workspace: Workspace, now: dt.datetime) -> None:
        """Repeat what was done after the last commit, under the config it was done with."""
        # First, as this may be what frees a full disk.
        apply_retention(workspace, self._inbox, now)
        recovery, entries = self._recovery, workspace.archive.after(workspace.position)
        snapshot = self._store.load()[0] if entries and workspace.changes else None
        if snapshot:
            config = with_folders_of(self._config, stored_config(snapshot, self._store.folder))
            workspace = self.workspace = self._open(config, snapshot)
        if recovery:
            workspace.note_recovery(recovery, now)
        if entries:
            log.info("going over %d entries of the archive that were not committed", len(entries))
            self._repeat(workspace, entries, now)
        if entries or recovery or workspace.is_new:
            self._save(workspace, now)
        if snapshot and not self._stopping.is_set():
            self._load()
            if self.workspace:
                self._save(self.workspace, now)

    def _repeat(self, workspace: Workspace, entries: list[int], now: dt.datetime) -> None:
        pipeline = workspace.pipeline
        for number in entries:
            self._notifier.keep_alive()
            if self._stopping.is_set():
                return
            try:
                entry = workspace.archive.read(number)
            except StateError as error:
                log.error("left out of the archive: %s", error)
                workspace.position = number
                continue
            if isinstance(entry, Round):
                context = RunContext(
                    entry.now, is_live=True, waits_for_weather=entry.waits_for_weather
                )
                self._run_round(workspace, number, pipeline.planner.steps(context), context, now)
                continue
            with pipeline.error_guard.on_error(_LEFT_OUT.format(number)):
                try:
                    pipeline.add(read_quietly(entry, pipeline.config))
                    pipeline.counters["files_accepted"] += 1
                except InputError as error:
                    log.error("left out of the archive: %s", error)
            workspace.position = number

    def _read_inbox(self, now: dt.datetime, wait: bool) -> None:
        entries = self._inbox.scan(gather=not wait)
        if wait and self._inbox.settling_s:
            self._stopping.wait(self._inbox.settling_s + 0.05)
            entries = self._inbox.scan(gather=False)
        for entry in entries:
            self._notifier.keep_alive()
            if self._stopping.is_set():
                return
            try:
                self._accept(self.workspace or self._create_workspace(entry, now), entry, now)
            except FileNotFoundError:
                if entry.is_unchanged():
                    raise
            except InputError as error:
                self._inbox.reject(entry, str(error), now)
                if self.workspace:
                    self.workspace.pipeline.counters["files_rejected"] += 1
            self._is_unsaved = True

    def _create_workspace(self, entry: InboxFile, now: dt.datetime) -> Workspace:
        """Without sites in the config or the state, the first file has to bring them."""
        open_regular_file(entry).close()
        self._config = read_history([entry.path], self._config).config
        self.workspace = self._open(self._config, None)
        self._save(self.workspace, now)
        return self.workspace

    def _accept(self, workspace: Workspace, entry: InboxFile, now: dt.datetime) -> None:
        batch = read_and_archive(entry, workspace.archive, self._config, now)
        if batch is None:
            return
        self._inbox.remove(entry)
        number = workspace.position = workspace.archive.newest
        log.info("accepted %s as number %d of the archive", entry.path, number)
        with workspace.pipeline.error_guard.on_error(_LEFT_OUT.format(number)):
            if workspace.pipeline.add(batch):
                self._timers.weather_arrived(now)
            workspace.pipeline.counters["files_accepted"] += 1

    def _work(self, workspace: Workspace, now: dt.datetime, once: bool) -> None:
        pipeline, is_receiving = workspace.pipeline, self._inbox.is_receiving
        self._is_unsaved |= bool(workspace.apply_acknowledgements())
        waits_for_weather = self._timers.waits_for_weather(now, pipeline.planner.is_waiting)
        if once:
            waits_for_weather &= is_receiving and self._timers.waits_for_weather_once(
                now, workspace.waiting_since_s
            )
        is_held = not once and self._timers.should_hold(now, is_receiving, pipeline.history)
        conditions = waits_for_weather, is_held, self._source_problem()
        is_checked = self._checked_at and abs(now - self._checked_at) < _CHECK_EVERY
        if is_checked and not self._is_unsaved and conditions == self._conditions:
            return
        self._checked_at, self._conditions = now, conditions
        context = RunContext(now, is_live=True, waits_for_weather=waits_for_weather)
        steps = pipeline.planner.steps(context)
        if not (is_held or self._stopping.is_set()) and (first := next(steps, None)):
            number = workspace.archive.begin(Round(now, waits_for_weather))
            self._run_round(workspace, number, itertools.chain([first], steps), context, now)
        if not self._stopping.is_set():
            self._is_unsaved |= workspace.restore_output(now)
        if (once and pipeline.planner.is_waiting) != (workspace.waiting_since_s is not None):
            workspace.waiting_since_s = None if workspace.waiting_since_s else now.timestamp()
            self._is_unsaved = True
        if self._is_unsaved or self._current_notices(now) != self._notices:
            self._save(workspace, now)
        if not is_held and (outlying_days := pipeline.outlying_days()) != self._outlying_days:
            self._outlying_days = outlying_days
            if outlying_days:
                log.warning("weather for %s waits: it lies far ahead", name_days(outlying_days))
        if once or self._pruned_for != (now.date(), pipeline.forecaster.last_issued):
            self._pruned_for = now.date(), pipeline.forecaster.last_issued
            apply_retention(workspace, self._inbox, now)

    def _run_round(
        self,
        workspace: Workspace,
        number: int,
        steps: Iterable[Step],
        context: RunContext,
        now: dt.datetime,
    ) -> None:
        timer, self._is_unsaved = CommitTimer(workspace.blocks.sites), True
        for step in steps:
            if self._stopping.is_set():
                return
            self._has_learned |= isinstance(step, Intake) and step.is_over
            if forecast := workspace.take(step, context):
                self._notifier.status(log_forecast(forecast, now))
            self._notifier.keep_alive()
            timer.commit_if_due(lambda: self._save(workspace, now))
            self._is_unsaved = True
        workspace.position = number

    def _save(self, workspace: Workspace, now: dt.datetime) -> None:
        workspace.pipeline.drop_old_inputs()
        self._notices = self._current_notices(now)
        summary = workspace.save(now, self._notices)
        self._notifier.keep_alive()
        if self._has_learned:
            log_scores(summary["rolling"])
        self._is_unsaved = self._has_learned = False

    def _source_problem(self) -> str | None:
        return self._source.problem if self._source else None

    def _current_notices(self, now: dt.datetime) -> list[str]:
        notices = [problem] if (problem := self._source_problem()) else []
        if self._cluster and self._cluster.problem:
            notices.append(self._cluster.problem)
        if files := self._inbox.rejections(since=now - NOTICE_LASTS):
            more = f" and {len(files) - 1:,} more" if len(files) > 1 else ""
            notices.append(f"rejected: {files[-1]}{more}; the reason lies beside each")
        if stuck := self._inbox.stuck:
            notices.append(f"files cannot be removed from the inbox, such as {stuck[0]}")
        if failure := self._inbox.failure:
            notices.append(f"the inbox cannot be read: {failure}")
        return notices
