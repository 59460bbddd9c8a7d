"""One pass of the forecaster over the history. Every method then uses the same marginals."""

import datetime as dt
import logging
from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.base.days import SECONDS_PER_DAY, Day
from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.config.load import override
from pvstream.config.service import ScheduleConfig
from pvstream.model.forecaster.outcome import Outcome
from pvstream.model.marginals.distribution import Marginals
from pvstream.reports.study.design import Track
from pvstream.reports.study.study_input import LEAST_DAYS, StudyInput
from pvstream.runtime.pipeline.pipeline import Pipeline
from pvstream.runtime.pipeline.steps import Issue, RunContext
from pvstream.solar.sun import Sun

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class StudyDay:
    """A day's marginal forecast and what happened, as (site, step) shares of capacity."""

    day: Day
    sun: Sun
    marginals: Marginals
    envelope: Floats
    measured: Floats
    normal_scores: Floats

    @cached_property
    def mean(self) -> Floats:
        """The point forecast."""
        return np.asarray(self.marginals.quantiles().mean(-1))

    @property
    def daylight(self) -> Mask:
        """The measured steps in which a plant can produce."""
        return self.sun.lit & np.isfinite(self.measured)

    @property
    def slots(self) -> Ints:
        """Each step's place in the UTC day, which keeps to the sun when clocks change."""
        return self.day.starts_s % SECONDS_PER_DAY // self.day.step_s

    def by_slot(self, values: Floats, absent: float = np.nan) -> Floats:
        """(site, step) values as (site, slot), so that days of any length line up."""
        placed = np.full((len(values), SECONDS_PER_DAY // self.day.step_s), absent, np.float32)
        placed[:, self.slots] = values
        return placed


@dataclass(frozen=True, eq=False)
class Hindcast:
    """The days with measurements: those only learned from, then those that are scored too."""

    config: Config
    warm_up: list[StudyDay]
    scored: list[StudyDay]
    uses_late_weather: bool


def record_history(source: StudyInput, track: Track) -> Hindcast:
    """Forecast and learn every day as a replay does. The second half is scored."""
    sites = tuple(source.history.config.sites[site] for site in source.sites)
    config = source.history.config.model_copy(update={"sites": sites})
    marginals_only = override(config, output={"scenarios": 1}, model={"copula": "independent"})
    daily = ScheduleConfig(issue_time=config.schedule.issue_time)
    marginals_only = marginals_only.model_copy(update={"schedule": daily})
    pipeline = Pipeline(marginals_only, monitored=False)
    pipeline.history.set_state(source.history.get_state())
    pipeline.planner.note(set(source.dates), set(source.dates))
    pipeline.planner.skip_to(source.dates[0])
    context = RunContext(dt.datetime.now(dt.UTC), hindsight=source.hindsight, last=source.dates[-1])
    progress = iter(track(source.dates, "Marginals"))
    outcomes: dict[dt.date, StudyDay] = {}
    uses_late_weather, fallback_days = False, 0
    for step in pipeline.planner.steps(context):
        result = pipeline.take(step)
        if isinstance(result, Outcome):
            outcomes[result.forecast.day.date] = _in_shares(result)
        elif result and isinstance(step, Issue) and not step.is_late:
            next(progress, None)
            uses_late_weather |= step.uses_late_run
            fallback_days += bool(result.fallback_sites)
    deque(progress, maxlen=0)
    if fallback_days:
        _log.warning("days on which some site fell back for want of weather: %d", fallback_days)
    days = [day for _, day in sorted(outcomes.items()) if day.daylight.any()]
    hindcast = Hindcast(config, days[: len(days) // 2], days[len(days) // 2 :], uses_late_weather)
    _require_measurements(hindcast, source.name)
    return hindcast


def _in_shares(outcome: Outcome) -> StudyDay:
    forecast, marginals = outcome.forecast, outcome.marginals
    capacity = forecast.capacities.astype(np.float32)
    return StudyDay(
        day=forecast.day,
        sun=outcome.sun,
        marginals=Marginals(marginals.knots / capacity[:, None, None], marginals.limits / capacity),
        envelope=forecast.envelope / capacity[:, None],
        measured=outcome.power.astype(np.float32) / capacity[:, None],
        normal_scores=outcome.normal_scores,
    )


def _require_measurements(hindcast: Hindcast, name: str) -> None:
    for half, days in ("first", hindcast.warm_up), ("second", hindcast.scored):
        for site, site_name in enumerate(hindcast.config.site_names):
            count = sum(day.daylight[site].any() for day in days)
            if count < LEAST_DAYS // 4:
                raise InputError(
                    f"{name}: site '{site_name}' has usable daylight measurements on {count} days "
                    f"of the {half} half, and needs {LEAST_DAYS // 4}; choose other sites with "
                    "--site, or other days with --from and --until"
                )
