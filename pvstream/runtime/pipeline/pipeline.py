"""Inputs in, forecasts out: the one path of replay, the daemon and the study. It has no clock."""

import datetime as dt
import logging
import re
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from pvstream.base.arrays import State
from pvstream.base.blocks import Blocks
from pvstream.base.records import Forecast, Weather
from pvstream.config import Config
from pvstream.inputs import Batch, History, Overlaps, review
from pvstream.inputs.series.review import turns
from pvstream.model.forecaster import Forecaster
from pvstream.model.forecaster.outcome import Outcome
from pvstream.monitor.monitor import Monitor
from pvstream.runtime.pipeline.availability import Availability
from pvstream.runtime.pipeline.error_guard import ErrorGuard
from pvstream.runtime.pipeline.gaps import LONGEST_FILLED_GAP
from pvstream.runtime.pipeline.planner import Planner
from pvstream.runtime.pipeline.steps import Advance, Intake, Issue, Rewind, Step, Update
from pvstream.runtime.pipeline.stored_config import stored_config
from pvstream.storage.state.store import read_state

log = logging.getLogger(__name__)

_DAY = dt.timedelta(days=1)
_FILES_COMPARED = 4
_COUNTERS = (
    "forecasts",
    "fallback_forecasts",
    "revisions",
    "updates",
    "late_forecasts",
    "missed_days",
    "days_measured_too_late",
    "files_accepted",
    "files_rejected",
)


class Pipeline:
    """The inputs held, the forecaster and the monitor. `planner` says which step to `take`."""

    def __init__(
        self,
        config: Config,
        state: State | None = None,
        monitored: bool = True,
        blocks: Blocks | None = None,
    ) -> None:
        self.config, self._is_monitored = config, monitored
        self.forecaster = (
            Forecaster.from_state(config, state["forecaster"], _blocks=blocks)
            if state
            else Forecaster(config, _blocks=blocks)
        )
        self.history, self.monitor = History(config, blocks), Monitor(config, blocks)
        self.error_guard = ErrorGuard()
        self.planner = Planner(self.history, self.forecaster, self.error_guard)
        self.counters = dict.fromkeys(_COUNTERS, 0)
        self.fallback_sites: tuple[str, ...] = ()
        self._warned_of_late_run = False
        self._overlaps = Overlaps(_FILES_COMPARED)
        self._doubts: deque[set[str]] = deque(maxlen=turns(config))
        if state:
            self.history.set_state(state["history"])
            self.monitor.set_state(state["monitor"])
            self.planner.set_state(state["agenda"])
            self.counters |= state["counters"]
            self.fallback_sites = tuple(state["fallback_sites"])
            self._warned_of_late_run = state["warned_of_late_run"]

    @classmethod
    def open(cls, folder: Path) -> Self:
        """The pipeline in a state folder, under the config stored there. Only for looking at."""
        snapshot, _ = read_state(folder)
        return cls(stored_config(snapshot, folder), snapshot.state["pipeline"])

    def add(self, batch: Batch, name: str = "a file") -> bool:
        """Take in a file's weather, measurements or plans. True if there was weather among them."""
        for warning in self._overlaps.add(name, batch):
            log.warning("%s: %s", name, warning)
        self.history.add(batch)
        weather_days, measured_days = self.history.pop_changed()
        self.planner.note(weather_days, measured_days)
        if self.history.pop_plans_changed():
            self.planner.note_plans()
        return bool(weather_days)

    def take(self, step: Step) -> Forecast | Outcome | None:
        """Do a step. Gives the forecast to publish or the day that was learned, if there is one."""
        match step:
            case Issue():
                return self._issue(step)
            case Update():
                return self._update(step)
            case Intake():
                return self._take_in(step)
            case Advance():
                self.planner.present = step.date
                if issued := self.forecaster.issued(step.date):
                    self._note_present(issued.forecast(self.config.site_names))
            case Rewind():
                self._rewind(step)
        return None

    def standing_forecast(self, date: dt.date, now: dt.datetime) -> Forecast | None:
        """An open day's forecast as it was made, within the plans that are known now."""
        if (issued := self.forecaster.issued(date)) is None:
            return None
        forecast = issued.forecast(self.config.site_names)
        plan = Availability().plan(self.history, [date], now)
        return plan.put_on(forecast) if plan else forecast

    def review_inputs(self) -> None:
        """Log what `check` would say of the inputs held, unless that was said the last time."""
        with self.error_guard.on_error("the inputs are not checked against the sun"):
            # The figures in a warning change from day to day.
            found = review(self.history, turn=self.counters["forecasts"])
            doubts = {re.sub(r"[\d.,]+", "", text): text for text in found}
            for kind in sorted(set(doubts).difference(*self._doubts)):
                log.warning("%s", doubts[kind])
            self._doubts.append(set(doubts))

    def drop_old_inputs(self) -> None:
        """Drop the inputs that can no longer matter, and say so of any that were never learned."""
        if too_late := self.pop_too_late():
            self.count_too_late(too_late)
        if open_days := self.forecaster.open_days:
            self.history.drop_before(open_days[0])

    def pop_too_late(self) -> list[dt.date]:
        """Forget the measured days that no forecast is, or ever will be, open for."""
        return self.planner.backlog.pop_too_late(self.planner.present or dt.date.min)

    def count_too_late(self, dates: Sequence[dt.date]) -> None:
        """Count and log days whose measurements have no open forecast to go with."""
        self.counters["days_measured_too_late"] += len(dates)
        log.warning(
            "measurements of %s cannot be learned now: no forecast was made, or it has been "
            "closed (see [model] late_days)",
            name_days(dates),
        )

    def outlying_days(self) -> list[dt.date]:
        """The days with weather that lie too far beyond the newest forecast to be next."""
        newest = self.forecaster.last_issued or dt.date.max
        return [date for date in self.planner.weather_days if date - newest > LONGEST_FILLED_GAP]

    def get_state(self, through: dt.date | None = None) -> State:
        """All that is needed to go on. `through` leaves out the inputs of later days."""
        return {
            "forecaster": self.forecaster.get_state(),
            "monitor": self.monitor.get_state(),
            "history": (self._history_through(through) if through else self.history).get_state(),
            "agenda": self.planner.get_state(through or dt.date.max),
            "counters": dict(self.counters),
            "fallback_sites": list(self.fallback_sites),
            "warned_of_late_run": self._warned_of_late_run,
        }

    def _issue(self, issue: Issue) -> Forecast | None:
        self._log_warnings(issue)
        earlier = self.forecaster.issued(issue.weather.day)
        forecast = self._forecast(issue)
        forecast = issue.plan.put_on(forecast) if issue.plan else forecast
        self.planner.issued(issue, forecast)
        if not issue.is_ahead:
            self._note_present(forecast)
        if issue.is_missed:
            self.counters["missed_days"] += earlier is None
            return None
        self.counters["revisions" if forecast.revision else "forecasts"] += 1
        self.counters["fallback_forecasts"] += bool(forecast.fallback_sites)
        self.counters["late_forecasts"] += issue.is_late and not (earlier and earlier.is_late)
        return forecast

    def _forecast(self, issue: Issue) -> Forecast:
        with self.error_guard.on_error(f"the weather for {issue.weather.day} is not used"):
            return self.forecaster.forecast(issue.weather, late=issue.is_late)
        return self.forecaster.forecast(Weather(issue.weather.day), late=issue.is_late)

    def _update(self, update: Update) -> Forecast | None:
        origin = self.planner.updates.last_origin = update.origin
        with self.error_guard.on_error(f"updates of {origin:%Y-%m-%d} are left out"):
            forecast = self.forecaster.update(origin, update.weather, as_issued=update.as_issued)
            self.counters["updates"] += 1
            return update.plan.put_on(forecast) if update.plan else forecast
        return None

    def _note_present(self, forecast: Forecast) -> None:
        with self.error_guard.on_error(f"alarms are not updated for {forecast.day.date}"):
            if self._is_monitored:
                self.monitor.issued(forecast)
        if forecast.day.date == self.planner.present:
            self.fallback_sites = forecast.fallback_sites

    def _take_in(self, intake: Intake) -> Outcome | None:
        measured, outcome = intake.observations, None
        with self.error_guard.on_error(f"{measured.day} is not fully learned or checked"):
            if not intake.is_over:
                self.forecaster.observe(measured)
            elif (outcome := self.forecaster.learn(measured)) and self._is_monitored:
                self.monitor.observe(outcome)
        self.planner.backlog.taken(intake)
        return outcome

    def _rewind(self, rewind: Rewind) -> None:
        log.warning(
            "the newest forecast, for %s, lies beyond tomorrow; going back to the clock's day",
            self.planner.present,
        )
        for date in rewind.withdrawn:
            self.forecaster.withdraw(date)
        self.planner.rewound(rewind)
        self.monitor.rewind(rewind.date or self.config.day.containing(rewind.now))
        issued = rewind.date and self.forecaster.issued(rewind.date)
        self.fallback_sites = (
            issued.forecast(self.config.site_names).fallback_sites if issued else ()
        )

    def _history_through(self, last: dt.date) -> History:
        days = list(self.forecaster.open_days)
        while days and days[-1] < last:
            days.append(days[-1] + _DAY)
        return self.history.only(days)

    def _log_warnings(self, issue: Issue) -> None:
        date = issue.weather.day
        if issue.uses_late_run and not self._warned_of_late_run:
            self._warned_of_late_run = True
            log.warning(
                "%s uses a weather run issued at %s, which came after the forecast was due (%s), "
                "as no earlier run covers the day. Scores may flatter. This is said only once",
                date,
                f"{issue.weather.issued:%Y-%m-%d %H:%M} UTC",
                f"{issue.origin:%Y-%m-%d %H:%M} UTC",
            )
        if outlying_days := [
            day for day in self.planner.weather_days if date - day > LONGEST_FILLED_GAP
        ]:
            log.warning(
                "weather for %s is left out: it lies far from the rest", name_days(outlying_days)
            )
        if (newest := self.forecaster.last_issued) and date - newest > _DAY:
            log.warning("no forecast is made for the days between %s and %s", newest, date)


def name_days(dates: Sequence[dt.date]) -> str:
    """One date, or the count and the range of several that are in order."""
    return str(dates[0]) if len(dates) == 1 else f"{len(dates)} days ({dates[0]} to {dates[-1]})"
