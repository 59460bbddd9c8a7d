"""All the weather, measurements and plans held so far, a day at a time."""

import copy
import datetime as dt
import logging
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import TypeVar

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask, State
from pvstream.base.blocks import Blocks
from pvstream.base.days import Day
from pvstream.base.records import Observations, Weather
from pvstream.config import Config
from pvstream.inputs.names import quote_some
from pvstream.inputs.samples import NO_RUN, Batch, Samples, split_source, with_source
from pvstream.inputs.series.clear_sky import ClearSkyProfile
from pvstream.inputs.series.intervals import Intervals
from pvstream.inputs.series.plans import Plans
from pvstream.inputs.series.resample import JITTER_S, Resampler
from pvstream.inputs.series.samples_by_day import SamplesByDay
from pvstream.solar.sun import Geometry

_log = logging.getLogger(__name__)

RADIATION = ("ghi", "forecast_power")
_CLOUDS = ("cloud_cover",)
_OUTDATED_AFTER_S = 48 * 3600
_Array = TypeVar("_Array")


class History:
    """Samples as they were read. A later one overrides an earlier one of the same run and time.

    They are laid on the steps only when a day is asked for, so a step may come in any number of
    pieces. A day's values depend on no sample that lies wholly after it. A weather source's
    variables are named as in `ghi@icon`, and each source has its own runs.
    """

    def __init__(self, config: Config, blocks: Blocks | None = None) -> None:
        self.config, self._blocks = config, blocks or Blocks(config)
        self._site_index = {name: index for index, name in enumerate(config.site_names)}
        self._weather, self._measured = (SamplesByDay(config.day, self._blocks) for _ in range(2))
        self._ac_limits = np.array([site.ac_limit or np.inf for site in config.sites])
        self._capacities = np.array([site.capacity for site in config.sites])
        self._plans = Plans()
        self._newest_runs_s: dict[str, int] = {}
        self._arrivals = 0
        self._preset: str | None = None
        self._cached_profile: tuple[dt.date, ClearSkyProfile] | None = None

    def add(self, batch: Batch) -> None:
        """Take in a batch."""
        if unknown := [name for name in batch.sites if name not in self._site_index]:
            _log.warning("rows left out for sites not in the config: %s", quote_some(unknown))
        new_site, offset = self._numbers_of(batch.sites), self._arrivals
        for samples in batch.samples:
            if not (kept := samples.renumbered(new_site, offset)):
                continue
            self._arrivals = max(self._arrivals, int(kept.arrival.max()) + 1)
            if kept.kind == "plan":
                self._plans.add(kept)
            elif kept.is_measured:
                self._measured.add(kept)
            else:
                self._weather.add(kept)
                self._note_runs(kept)
        self._preset = self._preset or batch.preset

    def weather(
        self,
        date: dt.date,
        cutoff: dt.datetime | None = None,
        hindsight: bool = True,
        *,
        latency: bool = False,
    ) -> Weather:
        """For each step and source the newest run issued by `cutoff`, by default the day's start.

        With `hindsight`, a later run is used where there is no such run. With `latency`, a run
        counts only once its source's latency has passed.
        """
        means, runs_s = self._chosen_runs(date, cutoff, hindsight, latency)
        newest_s = max((int(used_s.max()) for used_s in runs_s.values()), default=NO_RUN)
        if newest_s == NO_RUN:
            return Weather(date, means)
        run_times_s = None
        if radiation_s := _of_variables(runs_s, RADIATION) or _of_variables(runs_s, _CLOUDS):
            used_s = np.max(radiation_s, axis=0)
            run_times_s = np.where(used_s == NO_RUN, np.nan, used_s)
        return Weather(date, means, _moment(newest_s), run_times_s)

    def is_late(self, weather: Weather, cutoff: dt.datetime, *, latency: bool = False) -> bool:
        """Whether the weather that was chosen for `cutoff` has a run that came after it."""
        if weather.issued is None:
            return False
        waits_s = {self._latency_s(split_source(name)[1], latency) for name in weather.values}
        verdicts = {weather.issued.timestamp() + wait_s > cutoff.timestamp() for wait_s in waits_s}
        if len(verdicts) == 1:
            return verdicts.pop()
        _, runs_s = self._chosen_runs(weather.day, cutoff, True, latency)
        return any(
            used_s.max() + self._latency_s(split_source(name)[1], latency) > cutoff.timestamp()
            for name, used_s in runs_s.items()
            if name in weather.values
        )

    def runs(self, date: dt.date, latency: bool = False) -> list[dt.datetime]:
        """When each run that bears on a day was issued, or with `latency` available, in order."""
        times_s = {
            run_s + self._latency_s(source, latency)
            for source, held in self._by_source(date).items()
            for part in held
            for run_s in np.unique(part.issued_s).tolist()
            if run_s != NO_RUN
        }
        return list(map(_moment, sorted(times_s)))

    def newest_runs(self) -> dict[str, dt.datetime | None]:
        """Each source's newest run so far, or None if it names none. "" is for no source."""
        newest = sorted(self._newest_runs_s.items())
        return {source: None if run_s == NO_RUN else _moment(run_s) for source, run_s in newest}

    def plans(
        self, date: dt.date, cutoff: dt.datetime | None = None
    ) -> tuple[Floats, Floats] | None:
        """(site, step): the share that is available, and the limit. None if no plan has the day.

        Plans issued after `cutoff` are left out. Without a plan, a step has 1 and infinity.
        """
        cutoff_s = cutoff.timestamp() if cutoff else np.inf
        return self._plans.on_steps(self.config.day.on(date), len(self._site_index), cutoff_s)

    def plan_issues(self, date: dt.date) -> list[dt.datetime]:
        """When each plan that bears on a day was issued, in order."""
        held = self._plans.on(self.config.day.on(date))
        times_s = {issued_s for part in held for issued_s in part.issued_s.tolist()}
        return list(map(_moment, sorted(times_s - {NO_RUN})))

    def pop_plans_changed(self) -> bool:
        """Whether plans have come since the last call."""
        has_changed, self._plans.has_changed = self._plans.has_changed, False
        return has_changed

    def measured_intervals(self, date: dt.date) -> list[Intervals]:
        """The stretches of time from which a day's measured steps come."""
        day = self.config.day.on(date)
        return list(map(self._resampler(day, day.start).intervals, self._measured.on(date)))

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
        """(site,): whether some source has `ghi` or `forecast_power` for every lit step.

        At a site that has neither all day, `cloud_cover` will do.
        """
        day = self.config.day.on(weather.day)
        known = has_light(weather.values, (len(self._site_index), day.steps))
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

    @property
    def dates(self) -> tuple[list[dt.date], list[dt.date]]:
        """The days with weather, and those with measurements, in order."""
        return self._weather.dates, self._measured.dates

    def pop_changed(self) -> tuple[set[dt.date], set[dt.date]]:
        """The days with new weather, and those with new measurements, since the last call."""
        return self._weather.pop_changed(), self._measured.pop_changed()

    def drop_before(self, date: dt.date) -> None:
        """Forget the days before `date`."""
        self._weather.drop_before(date)
        self._measured.drop_before(date)
        self._plans.drop_before(int(self.config.day.on(date).start.timestamp()))

    def pieces(self, date: dt.date) -> tuple[Batch, Batch]:
        """A day's weather with its part of the plans, and its measurements. Either may be empty."""
        names, plans = self.config.site_names, self._plans.on(self.config.day.on(date))
        return (
            Batch(names, (*self._weather.on(date), *plans), self._preset),
            Batch(names, tuple(self._measured.on(date)), self._preset),
        )

    def of_some(self, sites: slice, dates: Collection[dt.date]) -> "History":
        """The weather and the measurements of a few sites on a few days."""
        part = History(self.config.model_copy(update={"sites": self.config.sites[sites]}))
        for own, whole in (part._weather, self._weather), (part._measured, self._measured):
            for samples in (each for date in dates for each in whole.held(date)):
                edges = samples.site.searchsorted([sites.start, sites.stop]).tolist()
                if some := samples.take(slice(*edges)):
                    own.add(some.renumbered(np.arange(sites.stop) - sites.start))
        return part

    def only(self, dates: Collection[dt.date]) -> "History":
        """The plans, and the samples of some days. It is for `get_state` alone."""
        part = copy.copy(self)
        part._weather, part._measured = self._weather.only(dates), self._measured.only(dates)
        part._newest_runs_s = {}
        for date in dates:
            for samples in part._weather.held(date):
                part._note_runs(samples)
        return part

    def get_state(self) -> State:
        """Everything held."""
        return {
            "sites": list(self._site_index),
            "arrivals": self._arrivals,
            "preset": self._preset,
            "weather": self._weather.get_state(),
            "observations": self._measured.get_state(),
            "plans": self._plans.get_state(),
            "sources": list(self._newest_runs_s),
            "newest_runs_s": list(self._newest_runs_s.values()),
        }

    def set_state(self, state: State) -> None:
        """Restore `get_state`, following sites that were added, removed or reordered."""
        new_site = self._numbers_of(state["sites"])
        self._arrivals, self._preset = state["arrivals"], state["preset"]
        self._weather.set_state(state["weather"], new_site)
        self._measured.set_state(state["observations"], new_site)
        self._plans.set_state(state.get("plans", {}), new_site)
        newest = state.get("sources", []), state.get("newest_runs_s", [])
        self._newest_runs_s = dict(zip(*newest, strict=True))
        for date in () if "sources" in state else self._weather.dates:
            for part in self._weather.on(date):
                self._note_runs(part)

    def _note_runs(self, weather: Samples) -> None:
        for source in {split_source(name)[1] for name in weather.variables}:
            before_s = self._newest_runs_s.get(source, NO_RUN)
            self._newest_runs_s[source] = max(before_s, int(weather.issued_s.max()))

    def _latency_s(self, source: str, is_applied: bool) -> int:
        return int(self.config.weather.of_source(source).latency.total_seconds()) * is_applied

    def _by_source(self, date: dt.date) -> dict[str, list[Samples]]:
        held: dict[str, list[Samples]] = {}
        for samples in self._weather.on(date):
            for source, part in samples.by_source().items():
                held.setdefault(source, []).append(part)
        return held

    def _chosen_runs(
        self, date: dt.date, cutoff: dt.datetime | None, hindsight: bool, latency: bool
    ) -> tuple[dict[str, Floats], dict[str, Ints]]:
        """Each variable's (site, step) means, and the run that each is from."""
        day, sources = self.config.day.on(date), self._by_source(date)
        means, runs_s, is_late = dict[str, Floats](), dict[str, Ints](), dict[str, Mask]()
        for source, held in sources.items():
            own = (cutoff or day.start) - dt.timedelta(seconds=self._latency_s(source, latency))
            parts = held if hindsight else [p.take(p.issued_s <= own.timestamp()) for p in held]
            values, used_s = self._resampler(day, own).resample(list(filter(None, parts)))
            for variable in values:
                name = with_source(variable, source)
                means[name], runs_s[name] = values[variable], used_s[variable]
                is_late[name] = used_s[variable] > own.timestamp()
        if len(sources) > 1 and any(late.any() for late in is_late.values()):
            # A late run stands in only where no source was in time.
            in_time = {name: np.where(is_late[name], np.nan, means[name]) for name in means}
            is_served = has_light(in_time, (len(self._site_index), day.steps))
            for name, late in is_late.items():
                means[name] = np.where(late & is_served, np.nan, means[name])
                runs_s[name] = np.where(late & is_served, NO_RUN, runs_s[name])
        if len(sources) > 1:
            for name, is_stale in _outdated(runs_s).items():
                means[name] = np.where(is_stale, np.nan, means[name])
                runs_s[name] = np.where(is_stale, NO_RUN, runs_s[name])
            means = {name: values for name, values in means.items() if np.isfinite(values).any()}
        return dict(sorted(means.items())), runs_s

    def _numbers_of(self, names: tuple[str, ...]) -> Ints:
        return np.array([self._site_index.get(name, -1) for name in names], np.int64)

    @cached_property
    def _geometry(self) -> Geometry:
        return Geometry(self.config.sites, self._blocks)

    def _resampler(self, day: Day, cutoff: dt.datetime) -> Resampler:
        def clear_sky() -> ClearSkyProfile:
            if self._cached_profile is None or self._cached_profile[0] != day.date:
                self._cached_profile = day.date, ClearSkyProfile(self._geometry, day)
            return self._cached_profile[1]

        cutoff_s = int(cutoff.timestamp())
        sites = len(self._site_index)
        return Resampler(day, sites, clear_sky, self._ac_limits, self._capacities, cutoff_s)


def has_light(values: Mapping[str, Floats], shape: tuple[int, ...]) -> Mask:
    """(site, step): where the weather of any source says how much light there is."""
    radiation, clouds = (
        np.any([np.zeros(shape, bool), *map(np.isfinite, _of_variables(values, names))], axis=0)
        for names in (RADIATION, _CLOUDS)
    )
    return np.asarray(np.where(radiation.any(1, keepdims=True), radiation, clouds))


def _outdated(runs_s: Mapping[str, Ints]) -> dict[str, Mask]:
    """(site, step): where a source is left with an old run, and another has newer radiation."""
    if not (radiation_s := _of_variables(runs_s, RADIATION)):
        return {}
    newest_s = np.max(radiation_s, axis=0)
    return {
        name: (used_s != NO_RUN) & (used_s + _OUTDATED_AFTER_S < newest_s)
        for name, used_s in runs_s.items()
    }


def _of_variables(named: Mapping[str, _Array], variables: tuple[str, ...]) -> list[_Array]:
    return [array for name, array in named.items() if split_source(name)[0] in variables]


def _moment(seconds: int) -> dt.datetime:
    return dt.datetime.fromtimestamp(seconds, dt.UTC)


def _taken_s(samples: Samples) -> Ints:
    """When each measurement was complete, less the few seconds by which loggers stamp late."""
    return samples.time_s + samples.length_s * (samples.kind == "start") - JITTER_S
