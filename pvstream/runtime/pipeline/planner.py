"""What is due: which day to forecast or revise, at which origin, and what to learn before that.

The answer depends only on the state, the inputs and the `RunContext`. Work that was cut short is
therefore taken up again by asking once more.
"""

import datetime as dt
import functools
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pvstream.base.arrays import Mask, State
from pvstream.base.records import Forecast, Weather
from pvstream.inputs import History
from pvstream.model.forecaster import Forecaster
from pvstream.model.forecaster.plans import Plan
from pvstream.runtime.pipeline import gaps
from pvstream.runtime.pipeline.availability import Availability
from pvstream.runtime.pipeline.backlog import MeasurementBacklog
from pvstream.runtime.pipeline.error_guard import ErrorGuard
from pvstream.runtime.pipeline.steps import Advance, Intake, Issue, Rewind, RunContext, Step, Update
from pvstream.runtime.pipeline.update_planner import UpdatePlanner
from pvstream.runtime.schedule import CLOCK_TOLERANCE, GRACE, Schedule

_DAY = dt.timedelta(days=1)


@dataclass
class _IssuedStatus:
    """What may yet change a day's forecast. The flags are those of its `Issue`."""

    origin_s: float
    """Weather that became available up to then has been considered."""
    short_of_weather: list[str]
    """The sites that were short of weather."""
    plan_digest: int
    is_missed: bool
    is_early: bool
    is_provisional: bool


class Planner:
    """Keeps track of the inputs that have not been acted on."""

    def __init__(self, history: History, forecaster: Forecaster, error_guard: ErrorGuard) -> None:
        self._config, self._history, self._forecaster = history.config, history, forecaster
        self._error_guard = error_guard
        self.schedule = Schedule(self._config)
        self.backlog = MeasurementBacklog(history, forecaster, error_guard)
        self.updates = UpdatePlanner(history, forecaster, error_guard)
        self.present: dt.date | None = None
        """The newest day forecast, leaving out those written ahead."""
        self.weather_days: list[dt.date] = []
        """The later days with some weather that are not yet forecast, in order."""
        self.is_waiting = False
        """Whether the last call of `steps` left a day waiting for the rest of its weather."""
        self._start_afresh = False
        self._standing: dict[dt.date, _IssuedStatus] = {}
        self._has_new_weather: set[dt.date] = set()

    def note(self, weather_days: set[dt.date], measured_days: set[dt.date]) -> None:
        """These days have new inputs."""
        after = self.present or dt.date.min
        new = (date for date in weather_days if date > after and date not in self._standing)
        self.weather_days = sorted({*self.weather_days, *new})
        self._has_new_weather |= weather_days & self._standing.keys()
        self.backlog.days |= measured_days
        if weather_days:
            self.updates.note_weather()

    def note_plans(self) -> None:
        """New plans have been read, which may bear on any day."""
        self._has_new_weather |= self._standing.keys()
        self.backlog.note_plans()

    def skip_to(self, first: dt.date) -> None:
        """Leave out the days before `first` that are not yet forecast."""
        after = self._forecaster.last_issued or dt.date.min
        if first - after > _DAY:
            self.weather_days = [date for date in self.weather_days if date >= first]
            self._start_afresh = True

    def next_deadline(self) -> dt.datetime | None:
        """When the present forecast must be followed by another."""
        if self.present is None:
            return None
        is_owed = self.present in self._standing and self._is_owed(self.present)
        return self.schedule.deadline(self.present + _DAY * (not is_owed))

    def current_days(self, now: dt.datetime) -> list[dt.date]:
        """The published days that are not over, and the present one even if it is."""
        first = min(self._config.day.containing(now), self.present or dt.date.max)
        return [day for day, kept in self._standing.items() if day >= first and not kept.is_missed]

    def steps(self, context: RunContext) -> Iterator[Step]:
        """All that is due. Each step must be taken, and noted here, before the next is drawn."""
        self.is_waiting = False
        if rewind := self._rewind(context):
            yield rewind
        scheduled = self._next_forecast(context)
        while step := self._earliest(scheduled, context):
            if isinstance(step, Update):
                before = self._config.day.containing(step.origin) + _DAY
                yield from self.backlog.by_origin(
                    step.origin, before, step.availability, context.now
                )
                yield step
                continue
            date = step.weather.day
            yield from self._advances(date - _DAY, context)
            availability = self._availability(context, step.is_missed)
            yield from self.backlog.by_origin(step.origin, date, availability, context.now)
            yield replace(step, is_ahead=date > self._furthest_present(context))
            if step is scheduled:
                scheduled = self._next_forecast(context)
        yield from self._last_intakes(context)
        yield from self._advances(dt.date.max, context)

    def issued(self, issue: Issue, forecast: Forecast) -> None:
        """Note that a day has been forecast."""
        date, names = issue.weather.day, self._config.site_names
        if date not in self._standing:
            self._start_afresh = False
            self.weather_days = [later for later in self.weather_days if later > date]
        short_of_weather = ~issue.complete | np.isin(names, forecast.fallback_sites)
        self._standing[date] = _IssuedStatus(
            issue.origin.timestamp(),
            [names[site] for site in np.flatnonzero(short_of_weather)],
            _digest(issue.plan),
            issue.is_missed,
            issue.is_early,
            issue.is_provisional,
        )
        self._has_new_weather.discard(date)
        if not issue.is_ahead:
            self.present = max(date, self.present or date)
        self._forget_closed()

    def rewound(self, rewind: Rewind) -> None:
        """Note that the days ahead count as written ahead."""
        self.present = rewind.date
        self._forget_closed()
        for date, standing in self._standing.items():
            standing.is_early |= self.schedule.deadline(date) > rewind.now
            if self.schedule.start(date) > rewind.now:
                standing.is_provisional = True
                self._has_new_weather.add(date)

    def get_state(self, through: dt.date) -> State:
        """What has to be remembered, of the inputs up to a day."""
        return {
            "present": self.present and self.present.isoformat(),
            "weather_days": [d.isoformat() for d in self.weather_days if d <= through],
            "has_new_weather": sorted(date.isoformat() for date in self._has_new_weather),
            "standing": {date.isoformat(): vars(kept) for date, kept in self._standing.items()},
            "last_origin": self.updates.last_origin and self.updates.last_origin.isoformat(),
            "backlog": self.backlog.get_state(through),
        }

    def set_state(self, state: State) -> None:
        """Go on from `get_state`."""
        parse = dt.date.fromisoformat
        self.present = state["present"] and parse(state["present"])
        self.weather_days = list(map(parse, state["weather_days"]))
        self._has_new_weather = set(map(parse, state["has_new_weather"]))
        self._standing = {
            parse(day): _IssuedStatus(**kept) for day, kept in state["standing"].items()
        }
        self.backlog.set_state(state["backlog"])
        last_origin = state["last_origin"]
        self.updates.last_origin = last_origin and dt.datetime.fromisoformat(last_origin)

    def _earliest(self, scheduled: Issue | None, context: RunContext) -> Issue | Update | None:
        """Of equal origins a day's own forecast comes first, as the update takes it over."""
        update = self.updates.due(context)
        if scheduled and not update and self._waits_for_updates(scheduled, context):
            self.is_waiting, scheduled = True, None
        steps = [step for step in (self._next_revision(context), scheduled, update) if step]
        return min(steps, key=lambda step: step.origin, default=None)

    def _waits_for_updates(self, issue: Issue, context: RunContext) -> bool:
        """History is fed with its weather ahead, and a day must not overtake the one before."""
        is_history = not self.schedule.is_by_clock and issue.origin + _DAY <= context.now
        pending = is_history and context.waits_for_weather and self.updates.next_in_turn(context)
        return bool(pending and pending < issue.origin)

    def _forget_closed(self) -> None:
        still_open = self._standing.keys() & self._forecaster.open_days
        self._standing = {date: self._standing[date] for date in sorted(still_open)}
        self._has_new_weather &= self._standing.keys()
        self.backlog.forget_closed()

    def _availability(self, context: RunContext, is_missed: bool = False) -> Availability:
        if context.is_live and self.schedule.is_by_clock and not is_missed:
            return Availability()
        return Availability.as_replayed(self._config, context.delay_days, context.hindsight)

    def _is_learned(self, date: dt.date) -> bool:
        return date <= (self._forecaster.last_learned or dt.date.min)

    def _is_owed(self, date: dt.date) -> bool:
        """Whether a day has been forecast, but must still go out at its issue time."""
        standing = self._standing[date]
        is_unpublished = standing.is_early or standing.is_missed
        return self.schedule.is_by_clock and is_unpublished and not self._is_learned(date)

    def _furthest_present(self, context: RunContext) -> dt.date:
        if context.is_live and self.schedule.is_by_clock:
            return self.schedule.due(context.now)
        tomorrow = self.schedule.tomorrow(context.now)
        # Measurements from beyond today show that the data do not go by this clock.
        return dt.date.max if self._is_learned(tomorrow) else tomorrow

    def _advances(self, last: dt.date, context: RunContext) -> Iterator[Advance]:
        last = min(last, self._furthest_present(context))
        for date in self._forecaster.open_days:
            if (self.present or dt.date.min) < date <= last:
                yield Advance(date)

    def _rewind(self, context: RunContext) -> Rewind | None:
        tomorrow = self.schedule.tomorrow(context.now + CLOCK_TOLERANCE)
        if (self.present or tomorrow) <= tomorrow or self._is_learned(tomorrow):
            return None
        days, last = self._forecaster.open_days, self._furthest_present(context)
        newest = max((day for day in days if day <= last), default=self._forecaster.last_learned)
        baseless = (day for day in days if day > tomorrow and not self._weather_used(day).values)
        return Rewind(context.now, newest, tuple(baseless))

    def _last_intakes(self, context: RunContext) -> Iterator[Intake]:
        """What the next forecast would learn first, so that the scores need not wait for it."""
        if newest := self._forecaster.last_issued:
            origin = self.schedule.deadline(newest + _DAY)
            availability = self._availability(context)
            if context.is_live:
                origin = context.now if self.schedule.is_by_clock else origin
                yield from self.backlog.whole_days(origin, availability, context.now)
            else:
                news = self.backlog.by_origin(origin, newest + _DAY, availability, context.now)
                yield from (intake for intake in news if intake.is_over)

    def _next_forecast(self, context: RunContext) -> Issue | None:
        if context.is_live and self.schedule.is_by_clock:
            return self._next_by_clock(context)
        at_deadline = functools.lru_cache(maxsize=1)(lambda date: self._at_deadline(date, context))
        for date in self._standing:
            is_wanted = self._is_owed(date) and date <= (context.last or date)
            if is_wanted and self.schedule.deadline(date) <= context.now:
                return at_deadline(date)

        def is_usable(date: dt.date) -> bool:
            if at_deadline(date).covered.any():
                return True
            return bool(self._at_deadline(date, replace(context, hindsight=True)).covered.any())

        first = self.weather_days[0] if self.weather_days else dt.date.min
        after = max((date for date in self._standing if date < first), default=self.present)
        today = self._config.day.containing(context.now) if context.is_live else None
        found = gaps.next_day(
            self.weather_days, is_usable, None if self._start_afresh else after, today
        )
        if found is None or found > (context.last or found):
            return None
        issue = at_deadline(found)
        self.is_waiting = context.waits_for_weather and not (
            issue.complete.all() and issue.covered.any()
        )
        return None if self.is_waiting else issue

    def _next_by_clock(self, context: RunContext) -> Issue | None:
        due = self.schedule.due(context.now)
        is_done = due <= (self.present or dt.date.min) or self._is_learned(due)
        if not self._is_owed(due) if due in self._standing else is_done:
            return None
        for date in self.weather_days:
            if date < due and not self._is_learned(date):
                start, deadline = self.schedule.start(date), self.schedule.deadline(date)
                availability = self._availability(context, is_missed=True)
                if self._assemble(date, start, availability).covered.any():
                    issue = self._assemble(date, deadline, availability)
                    return replace(issue, is_missed=True, is_late=True)
        # All weather that has arrived counts, but a forecast on time has its deadline as origin.
        # So has a late one that is part of the newest update.
        issue = self._assemble(due, context.now, Availability())
        deadline, newest = self.schedule.deadline(due), self.schedule.last_origin(context.now)
        is_late = context.now > deadline + GRACE
        is_shared = self._config.schedule.has_updates and newest == deadline
        origin = context.now if is_late and not is_shared else deadline
        return replace(issue, origin=origin, is_late=is_late)

    def _at_deadline(self, date: dt.date, context: RunContext) -> Issue:
        """A day's forecast in a replay, or where the data set the pace."""
        day, deadline = self._config.day.on(date), self.schedule.deadline(date)
        is_late = context.is_live and context.now > deadline + GRACE
        if is_late and context.now >= day.end:
            # History that is fed to the service is not late, but what it forecast in time stays so.
            issued = self._forecaster.issued(date)
            is_late = issued is not None and (issued.is_late or self._standing[date].is_early)
        return replace(
            self._assemble(date, deadline, self._availability(context)),
            is_late=is_late,
            is_early=context.now < deadline,
            is_provisional=context.now < day.start,
        )

    def _next_revision(self, context: RunContext) -> Issue | None:
        for date, standing in self._standing.items():
            if not self._is_learned(date) and date <= (context.last or date):
                if issue := self._revision_for_news(date, standing, context):
                    return issue
                self._has_new_weather.discard(date)
                if issue := self._revision_for_late_run(date, standing, context):
                    return issue
        return None

    def _revision_for_news(
        self, date: dt.date, standing: _IssuedStatus, context: RunContext
    ) -> Issue | None:
        """A revision for weather that has been read since the day was forecast."""
        if date not in self._has_new_weather:
            return None
        has_begun = context.now >= self.schedule.start(date)
        if not self.schedule.is_by_clock:
            issue = self._at_deadline(date, context)
            # An input without `issued` that comes once the day has begun may have seen the day.
            follows_weather = not has_begun or issue.weather.issued is not None
            follows_plans = not has_begun or bool(self._history.plan_issues(date))
        elif has_begun or standing.is_missed or not (context.is_live or standing.is_provisional):
            return None
        else:
            deadline = self.schedule.deadline(date)
            follows_weather = follows_plans = standing.is_provisional
            if standing.is_early and deadline <= context.now:
                return None
            issue = replace(
                self._assemble(date, context.now, Availability()),
                is_late=context.now > deadline,
                is_early=standing.is_early,
                is_provisional=standing.is_provisional,
            )
        has_new_plan = follows_plans and _digest(issue.plan) != standing.plan_digest
        return issue if has_new_plan or self._improves(issue, standing, follows_weather) else None

    def _revision_for_late_run(
        self, date: dt.date, standing: _IssuedStatus, context: RunContext
    ) -> Issue | None:
        """The revision that the service would have made of a fallback, when its weather came."""
        is_replayed = standing.is_missed or not context.is_live
        if not (standing.short_of_weather and self.schedule.is_by_clock and is_replayed):
            return None
        availability = self._availability(context, standing.is_missed)
        for arrival in availability.arrivals(self._history, date):
            if standing.origin_s < arrival.timestamp() and arrival < self.schedule.start(date):
                issue = self._assemble(date, arrival, availability)
                if self._improves(issue, standing, follows_weather=False):
                    return replace(
                        issue,
                        is_late=True,
                        is_missed=standing.is_missed,
                        is_early=standing.is_early,
                        is_provisional=standing.is_provisional,
                    )
                standing.origin_s = arrival.timestamp()
        return None

    def _improves(self, issue: Issue, standing: _IssuedStatus, follows_weather: bool) -> bool:
        """Whether a site has new weather: one that lacked it, or with `follows_weather` any."""
        sites = (
            np.isin(self._config.site_names, standing.short_of_weather) & issue.covered
            | follows_weather
        )
        differs = _sites_that_differ(issue.weather, self._weather_used(issue.weather.day))
        return bool((sites & differs).any())

    def _weather_used(self, date: dt.date) -> Weather:
        issued = self._forecaster.issued(date)
        return issued.given if issued else Weather(date)

    def _assemble(self, date: dt.date, origin: dt.datetime, availability: Availability) -> Issue:
        covered = np.zeros(len(self._config.sites), bool)
        with self._error_guard.on_error(f"the weather for {date} is not used"):
            weather = availability.weather(self._history, date, origin)
            complete = self._history.is_complete(weather)
            for values in weather.values.values():
                covered |= complete & np.isfinite(values).any(axis=1)
            is_too_late = availability.is_too_late(self._history, weather, origin)
            plan = availability.plan(self._history, [date], origin)
            return Issue(weather, origin, complete, covered, is_too_late, plan)
        return Issue(Weather(date), origin, covered, covered)


def _digest(plan: Plan | None) -> int:
    return zlib.crc32(np.stack([plan.available, plan.limit]).tobytes()) if plan else 0


def _sites_that_differ(new: Weather, used: Weather) -> Mask:
    differs = np.zeros((), bool)
    for name, values in new.values.items():
        before = used.values.get(name, np.nan)
        differs = differs | (np.isfinite(values) & (values.astype(np.float32) != before)).any(1)
    return differs
