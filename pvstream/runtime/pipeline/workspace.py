"""A pipeline together with its folders: loading it, publishing what it makes, and saving it."""

import datetime as dt
import logging
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal

from pvstream.base import atomic
from pvstream.base.blocks import Blocks, Workers
from pvstream.base.records import Forecast
from pvstream.config import Config
from pvstream.model.scoring.history import ROLLING_DAYS
from pvstream.monitor.metrics import write_metrics
from pvstream.runtime.pipeline.pipeline import Pipeline
from pvstream.runtime.pipeline.steps import Advance, Rewind, RunContext, Step, Update
from pvstream.runtime.pipeline.stored_config import changed_tables, stored_config, to_stored
from pvstream.runtime.schedule import GRACE
from pvstream.storage.output.layout import is_published, latest_date
from pvstream.storage.output.tables import score_rows
from pvstream.storage.output.writer import (
    point_latest,
    publish,
    publish_update,
    withdraw_updates,
    write_table,
)
from pvstream.storage.state.acknowledgements import read_acknowledgements
from pvstream.storage.state.archive import Archive
from pvstream.storage.state.snapshot import Snapshot
from pvstream.storage.state.store import Store

log = logging.getLogger(__name__)

Mode = Literal["replay", "live"]

NOTICE_LASTS = dt.timedelta(days=3)


class CommitTimer:
    """Spaces commits some seconds apart, and so that they take at most a twentieth of the time."""

    def __init__(self, sites: int) -> None:
        # Until one has been timed, a commit is taken to need half a millisecond for each site.
        self._due_s = time.monotonic() + max(5, sites / 100)

    def commit_if_due(self, commit: Callable[[], object]) -> None:
        """Call `commit` if it is time to."""
        if (start_s := time.monotonic()) >= self._due_s:
            commit()
            self._due_s = start_s + max(5, 20 * (time.monotonic() - start_s))


class Workspace:
    """Nothing is written until `save`, so a config that is refused leaves the folder as it was."""

    def __init__(
        self,
        store: Store,
        config: Config,
        mode: Mode,
        snapshot: Snapshot | None,
        workers: Workers | None = None,
    ) -> None:
        self._store, self._mode = store, mode
        self.blocks = Blocks(config, store.pieces.empty, workers)
        state = snapshot.state["pipeline"] if snapshot else None
        self.pipeline = Pipeline(config, state, blocks=self.blocks)
        self.pipeline.error_guard.is_on = mode == "live"
        self.archive = Archive(store.folder)
        self.changes: list[str] = []
        """The tables of the config that differ from the stored ones."""
        self.is_new = True
        """Whether the saved state, if any, has another config or mode."""
        self.position: int = snapshot.state["position"] if snapshot else self.archive.newest
        """The number of the last entry of the archive that has been dealt with."""
        self.oldest_position = self._saved_position = self.position
        """The same for the last good copy, which needs every later entry."""
        self.waiting_since_s: float | None = None
        """When a `run --once` first left a day waiting for a file that was being delivered."""
        self._recovery: list[str] | None = None
        self._reviewed_at: object = None
        self._scores_written: int | None = None
        if snapshot:
            self.changes = changed_tables(stored_config(snapshot, store.folder), config)
            self.is_new = bool(self.changes) or snapshot.summary["mode"] != mode
            self.oldest_position = snapshot.state["oldest_position"]
            self._recovery = snapshot.state["recovery"]
            self.waiting_since_s = snapshot.state.get("waiting_since_s")
        self.archive.newest = max(self.archive.newest, self.position)
        self.apply_acknowledgements()

    def take(self, step: Step, context: RunContext) -> Forecast | None:
        """Do a step, and bring the output folder up to it. Gives the forecast published, if any.

        After an error the pipeline is ahead of the output folder, and must not be saved.
        """
        result, config = self.pipeline.take(step), self.pipeline.config
        folder = config.paths.output
        if isinstance(step, Update) and isinstance(result, Forecast):
            if step.rewinds:
                log.warning("the clock has gone back: later updates move to forecasts/withdrawn")
                withdraw_updates(folder, after=step.origin)
            is_live = context.is_live
            publish_update(result, folder, config.output.reduce, is_live, replace=not is_live)
            return result
        present = self._present(context.now)
        if isinstance(result, Forecast):
            publish(result, folder, config.output.reduce, context.is_live, present)
            return result
        if isinstance(step, Advance | Rewind):
            point_latest(folder, present)
        if isinstance(step, Rewind):
            for date in step.withdrawn:
                atomic.discard(folder / date.isoformat())
        return None

    def restore_output(self, now: dt.datetime) -> bool:
        """Publish again the current days whose files were deleted. True if any were."""
        config, is_restored = self.pipeline.config, False
        folder, days = config.paths.output, self.pipeline.planner.current_days(now)
        for date in days:
            if not is_published(folder, date) and (
                forecast := self.pipeline.standing_forecast(date, now)
            ):
                log.warning("the files of %s are missing from %s: writing them again", date, folder)
                publish(forecast, folder, config.output.reduce, present=self._present(now))
                is_restored = True
        if days and latest_date(folder) is None:
            point_latest(folder, self._present(now))
        return is_restored

    def apply_acknowledgements(self) -> list[Path]:
        """Accept the alarms that `pvstream ack` has named. Gives the files to delete."""
        found = [each for each in read_acknowledgements(self._store.folder) if each.alarms]
        for each in found:
            for alarm in self.pipeline.monitor.acknowledge(each.alarms, each.by):
                log.warning("alarm acknowledged by %s: %s", each.by, alarm.finding)
        return [each.path for each in found]

    def note_recovery(self, recovery: str, now: dt.datetime) -> None:
        """Say, in the log now and in the summary for some days, that the state was damaged."""
        log.warning("%s", recovery)
        self._keep_notice(recovery, now)

    def save(
        self,
        now: dt.datetime,
        notices: Sequence[str] = (),
        through: dt.date | None = None,
        with_scores: bool = True,
    ) -> dict[str, Any]:
        """Write the scores and metrics, then commit. Returns the summary."""
        reached = self.pipeline.forecaster.last_issued, self.pipeline.forecaster.last_learned
        if self._mode == "live" and reached != self._reviewed_at:
            self._reviewed_at = reached
            self.pipeline.review_inputs()
        if mishap := self.pipeline.error_guard.pop_notice():
            self._keep_notice(mishap, now)
        acknowledgements = self.apply_acknowledgements()
        summary = self._summary(now, notices)
        if with_scores:
            output = self.pipeline.config.paths.output
            self._write_scores(output / "scores.arrow")
            write_metrics(summary, output / "metrics.prom")
        state = {
            "pipeline": self.pipeline.get_state(through),
            "position": self.position,
            "oldest_position": self._saved_position,
            "recovery": self._recovery,
            "waiting_since_s": self.waiting_since_s,
        }
        snapshot = Snapshot(summary, to_stored(self.pipeline.config), state)
        beside = self.pipeline.config.has_pieces_beside
        self._store.commit(snapshot, beside)
        if self.is_new or acknowledgements:
            # The last good copy needs these too: the archive has no acknowledgements, and can be
            # gone over again only under the config that it was read with.
            self._store.commit(snapshot, beside)
            if self.changes:
                log.info("the state now follows the new settings in: %s", ", ".join(self.changes))
            self.is_new, self.changes = False, []
        for path in acknowledgements:
            path.unlink(missing_ok=True)
        self.oldest_position, self._saved_position = self._saved_position, self.position
        return summary

    def _present(self, now: dt.datetime) -> dt.date:
        planner = self.pipeline.planner
        return min(planner.present or dt.date.min, planner.schedule.tomorrow(now))

    def _keep_notice(self, text: str, now: dt.datetime) -> None:
        self._recovery = [now.isoformat(), f"{now:%Y-%m-%d %H:%M} UTC: {text}"]

    def _summary(self, now: dt.datetime, notices: Sequence[str]) -> dict[str, Any]:
        pipeline, forecaster = self.pipeline, self.pipeline.forecaster
        next_due = pipeline.planner.next_deadline() if self._mode == "live" else None
        last_issued = pipeline.planner.present or forecaster.last_issued
        if self._recovery and now - dt.datetime.fromisoformat(self._recovery[0]) > NOTICE_LASTS:
            self._recovery = None
        return (
            {
                "mode": self._mode,
                "updated": now.isoformat(timespec="seconds"),
                "last_issued": last_issued and last_issued.isoformat(),
                "last_learned": forecaster.last_learned and forecaster.last_learned.isoformat(),
                "next_due": next_due and (next_due + GRACE).isoformat(),
                "fallback_sites": list(pipeline.fallback_sites),
                "sites": list(pipeline.config.site_names),
                "timezone": pipeline.config.day.timezone,
                "rolling": {str(days): forecaster.scores.rolling(days) for days in ROLLING_DAYS},
                "alarms": [alarm.as_json() for alarm in pipeline.monitor.alarms],
                "notices": [*(self._recovery or [])[1:], *notices],
                "counters": dict(pipeline.counters),
            }
            | self._update_summary()
            | self._source_summary()
        )

    def _source_summary(self) -> dict[str, Any]:
        runs, learned = self.pipeline.history.newest_runs(), self.pipeline.forecaster.sources()
        unknown = {"last_day": None, "weight": 0.0, "error": None}
        sources = {
            name: {"issued": (run := runs.get(name)) and run.isoformat()}
            | learned.get(name, unknown)
            for name in sorted({*runs, *learned})
        }
        return {"sources": sources} if any(sources) else {}

    def _update_summary(self) -> dict[str, Any]:
        if not self.pipeline.config.schedule.has_updates:
            return {}
        schedule, last = self.pipeline.planner.schedule, self.pipeline.planner.updates.last_origin
        due = None
        if last and self._mode == "live" and schedule.is_by_clock:
            due = schedule.next_origin(last)
            due = (due if schedule.has_steps(due) else schedule.next_origin(due)) + GRACE
        return {
            "last_origin": last and last.isoformat(),
            "next_update_due": due and due.isoformat(),
        }

    def _write_scores(self, path: Path) -> None:
        scores = self.pipeline.forecaster.scores
        if scores.changes != self._scores_written or not path.exists():
            write_table(score_rows(scores.tables(), self.pipeline.config.site_names), path)
            self._scores_written = scores.changes
