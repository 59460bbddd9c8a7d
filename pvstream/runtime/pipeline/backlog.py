"""The measurements that the forecaster has yet to see, and in which order it gets them."""

import datetime as dt
import zlib
from collections.abc import Iterator

import numpy as np

from pvstream.base.arrays import State
from pvstream.base.records import Observations
from pvstream.inputs import History
from pvstream.inputs.series.intervals import COUNTER_REACH_S
from pvstream.model.forecaster import Forecaster
from pvstream.runtime.pipeline.availability import Availability
from pvstream.runtime.pipeline.error_guard import ErrorGuard
from pvstream.runtime.pipeline.steps import Intake


class MeasurementBacklog:
    """The days with measurements that are new, or were held back."""

    def __init__(self, history: History, forecaster: Forecaster, error_guard: ErrorGuard) -> None:
        self._history, self._forecaster, self._error_guard = history, forecaster, error_guard
        self.days: set[dt.date] = set()
        self._learned: dict[dt.date, int] = {}

    def by_origin(
        self, origin: dt.datetime, before: dt.date, availability: Availability, now: dt.datetime
    ) -> Iterator[Intake]:
        """Whatever is new at `origin`, whole or not, of the days before a date."""
        for date in self._forecaster.open_days:
            if date < before and (news := self._news(date, origin, availability, now)):
                yield news

    def whole_days(
        self, origin: dt.datetime, availability: Availability, now: dt.datetime
    ) -> Iterator[Intake]:
        """Those that are complete, as far as that keeps the order that `by_origin` would have."""
        for date in self._forecaster.open_days:
            if self._history.config.day.on(date).end > origin:
                return
            news = self._news(date, origin, availability, now)
            if news and _is_whole(news.observations):
                yield news
            elif news or date > max(self._learned, default=dt.date.min):
                return

    def note_plans(self) -> None:
        """New plans may bear on the days that have been learned."""
        self.days |= self._learned.keys()

    def taken(self, intake: Intake) -> None:
        """Note that the forecaster has had these measurements."""
        date = intake.observations.day
        if intake.is_over:
            self._learned[date] = _digest(intake.observations)
            if intake.is_final:
                self.days.discard(date)

    def forget_closed(self) -> None:
        """Let go of the days that were learned and are no longer open."""
        for date in set(self._learned).difference(self._forecaster.open_days):
            del self._learned[date]
            self.days.discard(date)

    def pop_too_late(self, newest: dt.date) -> list[dt.date]:
        """Forget the days up to `newest` that no forecast is, or ever will be, open for."""
        past = {date for date in self.days if date <= newest}
        too_late = past.difference(self._forecaster.open_days)
        self.days -= too_late
        return sorted(too_late)

    def get_state(self, through: dt.date) -> State:
        """What has to be remembered, of the measurements up to a day."""
        return {
            "days": [date.isoformat() for date in sorted(self.days) if date <= through],
            "learned": {date.isoformat(): digest for date, digest in self._learned.items()},
        }

    def set_state(self, state: State) -> None:
        parse = dt.date.fromisoformat
        self.days = set(map(parse, state["days"]))
        self._learned = {parse(text): digest for text, digest in state["learned"].items()}

    def _news(
        self, date: dt.date, origin: dt.datetime, availability: Availability, now: dt.datetime
    ) -> Intake | None:
        if date not in self.days:
            return None
        day = self._history.config.day.on(date)
        until = availability.measured_until(self._history.config, origin)
        if until <= day.start:
            return None
        # A counter's reading after the day's end may still complete its last step.
        is_final = (until - day.end).total_seconds() >= COUNTER_REACH_S
        with self._error_guard.on_error(f"the measurements of {date} are not used"):
            measured = availability.observations(self._history, date, origin)
            is_whole = _is_whole(measured)
            is_over = day.end <= origin and (is_whole or not day.start <= now < day.end)
            plan = availability.plan(self._history, [date], origin)
            if plan and (issued := self._forecaster.issued(date)):
                measured = plan.taken_off(measured, issued.envelope, to_learn=is_over)
            if self._learned.get(date) != _digest(measured) and np.isfinite(measured.power).any():
                return Intake(measured, is_over, is_final or is_whole)
        if is_final:
            self.days.remove(date)
        return None


def _is_whole(observations: Observations) -> bool:
    return not np.isnan(observations.power).any()


def _digest(observations: Observations) -> int:
    digest = zlib.crc32(np.nan_to_num(observations.power, nan=np.inf).tobytes())
    curtailed = np.flatnonzero([] if observations.curtailed is None else observations.curtailed)
    return zlib.crc32(curtailed.tobytes(), digest)
