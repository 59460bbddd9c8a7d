"""Streaming history through the pipeline, a day at a time."""

import datetime as dt
import logging
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pvstream.base.blocks import Workers
from pvstream.base.errors import ConfigError, InputError
from pvstream.config import Config
from pvstream.config.load import override
from pvstream.inputs import apply_preset, read_file, read_history
from pvstream.model.scoring.history import FLEET_DAYS
from pvstream.runtime.pipeline.availability import Availability
from pvstream.runtime.pipeline.pipeline import Pipeline, name_days
from pvstream.runtime.pipeline.steps import Issue, RunContext
from pvstream.runtime.pipeline.stored_config import continued
from pvstream.runtime.pipeline.workspace import CommitTimer, Workspace
from pvstream.storage.state.store import Store

log = logging.getLogger(__name__)

_DAY = dt.timedelta(days=1)


@dataclass(frozen=True)
class Span:
    """Which days to replay, how many days late measurements come, and whether late runs count."""

    first: dt.date | None = None
    last: dt.date | None = None
    delay_days: int = 0
    hindsight: bool = False

    def __post_init__(self) -> None:
        if self.first and self.last and self.last < self.first:
            raise InputError(f"--until {self.last} is before --from {self.first}")


class Replay:
    """Reads and checks everything when it is made, and writes only in `run`."""

    def __init__(
        self,
        store: Store,
        config: Config,
        files: Sequence[Path],
        span: Span,
        workers: Workers | None = None,
    ) -> None:
        snapshot, recovery = store.load()
        config = _allowing_for(span.delay_days, apply_preset(continued(config, snapshot), files))
        if not config.sites:
            # This fails, and says best why: the files may be at fault, and not the config.
            read_history(files, config)
        self._workspace = Workspace(store, config, "replay", snapshot, workers)
        self.pipeline: Pipeline = self._workspace.pipeline
        self._context = RunContext(
            dt.datetime.now(dt.UTC),
            delay_days=span.delay_days,
            hindsight=span.hindsight,
            last=span.last,
        )
        self._fallback_days: dict[dt.date, bool] = {}
        """Each with whether a weather run came after its deadline."""
        self._first = span.first or dt.date.min
        # Weather that the daemon or an earlier replay left waiting must stay in the state.
        waiting = set(self.pipeline.planner.weather_days).difference(self.pipeline.outlying_days())
        self._held_through = max(waiting, default=dt.date.min)
        for file in files:
            self.pipeline.add(read_file(file, config), str(file))
        self.pipeline.review_inputs()
        if span.first:
            self.pipeline.planner.skip_to(span.first)
        if snapshot is None and next(self.pipeline.planner.steps(self._context), None) is None:
            raise InputError(self._why_nothing(files, span))
        if recovery:
            self._workspace.note_recovery(recovery, dt.datetime.now(dt.UTC))

    @property
    def days_left(self) -> int:
        """About how many days are still to be forecast."""
        last = self._context.last or dt.date.max
        return sum(date <= last for date in self.pipeline.planner.weather_days)

    def run(self, on_day: Callable[[dt.date], None], stopping: threading.Event) -> bool:
        """Forecast and learn to the end, and save. False if it was stopped before that."""
        pipeline, timer = self.pipeline, CommitTimer(self._workspace.blocks.sites)
        before = dict(pipeline.counters)
        for step in pipeline.planner.steps(self._context):
            if stopping.is_set():
                self._save()
                return False
            forecast = self._workspace.take(step, self._context)
            if forecast and isinstance(step, Issue) and not step.is_late:
                if forecast.fallback_sites:
                    self._fallback_days[forecast.day.date] = self._has_late_run(forecast.day.date)
                on_day(forecast.day.date)
                timer.commit_if_due(lambda: self._save(with_scores=False))
        # Files that end within a day leave its beginning for the next files to complete.
        self._save(spare_days=0 if self._context.last else 1)
        # These are not saved: a longer history would issue the next day before them.
        finishing = replace(self._context, finishes_last_day=True)
        for step in pipeline.planner.steps(finishing):
            self._workspace.take(step, finishing)
        self._log_warnings({name: pipeline.counters[name] - before[name] for name in before})
        return True

    def _save(self, spare_days: int = 0, with_scores: bool = True) -> None:
        forecaster = self.pipeline.forecaster
        newest, scored = forecaster.last_issued or dt.date.min, set(forecaster.scores.dates)
        # The files of a resumed replay hold days that were learned long ago, and that is no news.
        unlearned = [
            date
            for date in self.pipeline.pop_too_late()
            if date >= self._first and date not in scored and (newest - date).days < FLEET_DAYS
        ]
        # One is usual: files seldom begin just where a day does.
        if len(unlearned) > 1:
            self.pipeline.count_too_late(unlearned)
        self.pipeline.drop_old_inputs()
        through = max(newest + spare_days * _DAY, self._held_through)
        self._workspace.save(dt.datetime.now(dt.UTC), through=through, with_scores=with_scores)

    def _log_warnings(self, counted: dict[str, int]) -> None:
        if not counted["forecasts"]:
            newest = self.pipeline.forecaster.last_issued
            log.info("no new day: the state has reached %s. To start over, use a new one", newest)
        if self._fallback_days:
            self._log_fallbacks(counted["late_forecasts"])
        if self._context.last is None and (outlying_days := self.pipeline.outlying_days()):
            log.warning(
                "weather for %s is left out: it lies far from the rest. If the stamps are right, "
                "go on with --from %s",
                name_days(outlying_days),
                outlying_days[0],
            )

    def _has_late_run(self, date: dt.date) -> bool:
        history, deadline = self.pipeline.history, self.pipeline.planner.schedule.deadline(date)
        availability = Availability.as_replayed(history.config, hindsight=self._context.hindsight)
        arrivals = () if availability.hindsight else availability.arrivals(history, date)
        return any(arrival > deadline for arrival in arrivals)

    def _log_fallbacks(self, revised: int) -> None:
        days, too_late = self._fallback_days, sum(self._fallback_days.values())
        log.warning("days on which some site fell back for want of weather: %d", len(days))
        if too_late:
            log.warning(
                "on %d of them a weather run came after [schedule] issue_time, and %d were revised "
                "before the day began. --hindsight uses such runs at once, as no service could",
                too_late,
                revised,
            )

    def _why_nothing(self, files: Sequence[Path], span: Span) -> str:
        named = f"{files[0]}" + (f" and {len(files) - 1} more" if len(files) > 1 else "")
        if (weather := self.pipeline.history.weather_span) is None:
            return f"{named}: there is no weather to forecast from; add a file with ghi"
        chosen = " between --from and --until" if span.first or span.last else ""
        return (
            f"{named}: no day{chosen} has ghi or forecast_power for all its daylight at any site. "
            f"The weather runs from {weather[0]} to {weather[1]}; `pvstream check` shows the gaps"
        )


def _allowing_for(delay_days: int, config: Config) -> Config:
    """A config that keeps forecasts open until their delayed measurements come."""
    delay_days += config.observations.latency.days
    needed_days = delay_days + 2 * (config.schedule.issue_time is not None)
    if not delay_days or needed_days <= config.model.late_days:
        return config
    if "late_days" in config.model.model_fields_set:
        raise ConfigError(
            f"with --delay and [observations] latency, measurements take {delay_days} days, which "
            f"is longer than forecasts wait for them; raise [model] late_days to {needed_days}"
        )
    return override(config, model={"late_days": needed_days})
