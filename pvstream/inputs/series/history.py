"""All the weather and measurements held so far, a day at a time."""

import datetime as dt
import logging
from functools import cached_property

import numpy as np

from pvstream.base.arrays import Ints, Mask, State
from pvstream.base.days import Day
from pvstream.base.records import Observations, Weather
from pvstream.config import Config
from pvstream.inputs.names import quote_some
from pvstream.inputs.samples import NO_RUN, Batch, Samples
from pvstream.inputs.series.clear_sky import ClearSkyProfile
from pvstream.inputs.series.resample import JITTER_S, Resampler
from pvstream.inputs.series.samples_by_day import SamplesByDay
from pvstream.solar.sun import Geometry

_log = logging.getLogger(__name__)


class History:
    """Samples as they were read. A later one overrides an earlier one of the same run and time.

    They are laid on the steps only when a day is asked for, so a step may come in any number of
    pieces. A day's values depend on no sample that lies wholly after it.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self._site_index = {name: index for index, name in enumerate(config.site_names)}
        self._weather, self._measured = SamplesByDay(config.day), SamplesByDay(config.day)
        self._ac_limits = np.array([site.ac_limit or np.inf for site in config.sites])
        self._arrivals = 0
        self._preset: str | None = None
        self._cached_profile: tuple[dt.date, ClearSkyProfile] | None = None

    def add(self, batch: Batch) -> None:
        """Take in a batch."""
        if unknown := [name for name in batch.sites if name not in self._site_index]:
            _log.warning("rows left out for sites not in the config: %s", quote_some(unknown))
        new_site, offset = self._numbers_of(batch.sites), self._arrivals
        for samples in batch.samples:
            if kept := samples.renumbered(new_site, offset):
                (self._measured if kept.is_measured else self._weather).add(kept)
                self._arrivals = max(self._arrivals, int(kept.arrival.max()) + 1)
        self._preset = self._preset or batch.preset

    def weather(
        self, date: dt.date, cutoff: dt.datetime | None = None, hindsight: bool = True
    ) -> Weather:
        """For each step the newest run issued by `cutoff`, which is the day's start by default.

        With `hindsight`, a later run is used where there is no such run.
        """
        day = self.config.day.on(date)
        cutoff, held = cutoff or day.start, self._weather.on(date)
        if not hindsight:
            held = [part.take(part.issued_s <= cutoff.timestamp()) for part in held]
        means, runs_s = self._resampler(day, cutoff).resample(list(filter(None, held)))
        newest_s = max((int(used_s.max()) for used_s in runs_s.values()), default=NO_RUN)
        if newest_s == NO_RUN:
            return Weather(date, means)
        radiation_s = np.maximum(runs_s.get("ghi", NO_RUN), runs_s.get("forecast_power", NO_RUN))
        run_times_s = np.where(radiation_s == NO_RUN, np.nan, radiation_s)
        issued = dt.datetime.fromtimestamp(newest_s, dt.UTC)
        return Weather(date, means, issued, run_times_s if run_times_s.ndim else None)

    def runs(self, date: dt.date) -> list[dt.datetime]:
        """When each run that bears on a day was issued, in order."""
        times_s = {run for part in self._weather.on(date) for run in np.unique(part.issued_s)}
        return [dt.datetime.fromtimestamp(run, dt.UTC) for run in sorted(times_s - {NO_RUN})]

    def observations(self, date: dt.date, cutoff: dt.datetime | None = None) -> Observations:
        """The mean power of every step that measurements taken by `cutoff` cover in full."""
        day, held = self.config.day.on(date), self._measured.on(date)
        if cutoff:
            held = [part.take(_taken_s(part) <= cutoff.timestamp()) for part in held]
        means, _ = self._resampler(day, day.start).resample(list(filter(None, held)))
        power = means.get("power", np.full((len(self._site_index), day.steps), np.nan))
        if cutoff:
            power[:, day.starts_s + day.step_s > cutoff.timestamp()] = np.nan
        return Observations(date, power, means["curtailed"] > 0 if "curtailed" in means else None)

    def is_complete(self, weather: Weather) -> Mask:
        """(site,): whether `ghi` or `forecast_power` is there for every lit step."""
        day = self.config.day.on(weather.day)
        known = np.zeros((len(self._site_index), day.steps), bool)
        for variable in {"ghi", "forecast_power"} & weather.values.keys():
            known |= np.isfinite(weather.values[variable])
        if not known.all():
            known |= ~self._geometry.sun(day).lit
        return np.asarray(known.all(1))

    @property
    def weather_span(self) -> tuple[dt.date, dt.date] | None:
        """The first and the last day with any weather."""
        return self._weather.span

    @property
    def observations_span(self) -> tuple[dt.date, dt.date] | None:
        """The first and the last day with any measurement."""
        return self._measured.span

    def pop_changed(self) -> tuple[set[dt.date], set[dt.date]]:
        """The days with new weather, and those with new measurements, since the last call."""
        return self._weather.pop_changed(), self._measured.pop_changed()

    def drop_before(self, date: dt.date) -> None:
        """Forget the days before `date`."""
        self._weather.drop_before(date)
        self._measured.drop_before(date)

    def pieces(self, date: dt.date) -> tuple[Batch, Batch]:
        """The weather and the measurements from which a day's values come. Either may be empty."""
        names = self.config.site_names
        return (
            Batch(names, tuple(self._weather.on(date)), self._preset),
            Batch(names, tuple(self._measured.on(date)), self._preset),
        )

    def get_state(self) -> State:
        """Everything held."""
        return {
            "sites": list(self._site_index),
            "arrivals": self._arrivals,
            "preset": self._preset,
            "weather": self._weather.get_state(),
            "observations": self._measured.get_state(),
        }

    def set_state(self, state: State) -> None:
        """Restore `get_state`, following sites that were added, removed or reordered."""
        new_site = self._numbers_of(state["sites"])
        self._arrivals, self._preset = state["arrivals"], state["preset"]
        self._weather.set_state(state["weather"], new_site)
        self._measured.set_state(state["observations"], new_site)

    def _numbers_of(self, names: tuple[str, ...]) -> Ints:
        return np.array([self._site_index.get(name, -1) for name in names], np.int64)

    @cached_property
    def _geometry(self) -> Geometry:
        return Geometry(self.config.sites)

    def _resampler(self, day: Day, cutoff: dt.datetime) -> Resampler:
        def clear_sky() -> ClearSkyProfile:
            if self._cached_profile is None or self._cached_profile[0] != day.date:
                self._cached_profile = day.date, ClearSkyProfile(self._geometry, day)
            return self._cached_profile[1]

        cutoff_s = int(cutoff.timestamp())
        return Resampler(day, len(self._site_index), clear_sky, self._ac_limits, cutoff_s)


def _taken_s(samples: Samples) -> Ints:
    """When each measurement was complete, less the few seconds by which loggers stamp late."""
    return samples.time_s + samples.length_s * (samples.kind == "start") - JITTER_S
