"""All the files together on the forecast's steps: what is there, and what would be flagged."""

import datetime as dt
from collections import deque
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pvstream.base.arrays import Floats
from pvstream.config.section import format_duration
from pvstream.inputs import History, review
from pvstream.inputs.names import quote_some
from pvstream.inputs.samples import split_source
from pvstream.inputs.series.history import has_light
from pvstream.model.features.flags import Flag, FlagContext, clean_power, flag_power
from pvstream.model.features.sky import read_sky
from pvstream.runtime.schedule import Schedule
from pvstream.solar.sun import Geometry

_RECENT_DAYS = 30
_SITES_SHOWN = 20
_LONG_GAP = dt.timedelta(days=366)


class DataSummary:
    """One pass over every day that a history holds."""

    def __init__(self, history: History) -> None:
        self._history, self._config = history, history.config
        sites = history.config.sites
        self._geometry = Geometry(sites)
        self._capacities = np.array([site.capacity for site in sites])
        self._limits = np.array([site.ac_limit or np.inf for site in sites]) / self._capacities
        # Newest first: each day's clean shares, its raw ones, and those that physics expected.
        self._recent: deque[Floats] = deque(maxlen=_RECENT_DAYS)
        self._lit, self._forecast, self._measured = np.zeros((3, len(sites)), int)
        self._flagged = {flag: np.zeros(len(sites), int) for flag in Flag}
        self._schedule, self._late_days = Schedule(self._config), 0
        self._weather_dates, self._measured_dates = history.pop_changed()
        self._dates = sorted(self._weather_dates | self._measured_dates)
        for date in self._dates:
            self._add(date)

    def lines(self) -> Iterator[str]:
        """For each site, how many lit steps have weather and power, and the flags."""
        if not self._dates:
            return
        day, names = self._config.day, self._config.site_names
        yield (
            f"days with data: {len(self._dates):,}, from {self._dates[0]} to {self._dates[-1]}, "
            f"in {day.timezone} with steps of {format_duration(day.step)}"
        )
        flagged = sum(self._flagged.values(), np.zeros(len(names), int))
        has_data = (self._forecast + self._measured + flagged) > 0
        worst = np.argsort(-flagged, kind="stable")
        for site in sorted(worst[has_data[worst]][:_SITES_SHOWN]):
            flags = [
                f"{counts[site]:,} {str(flag.name).lower().replace('_', ' ')}"
                for flag, counts in self._flagged.items()
                if counts[site]
            ]
            yield (
                f"{names[site]!r}: of {self._lit[site]:,} lit steps, {self._forecast[site]:,} have "
                f"weather and {self._measured[site]:,} power; flagged: {', '.join(flags) or 'none'}"
            )
        if has_data.sum() > _SITES_SHOWN:
            yield f"and {has_data.sum() - _SITES_SHOWN:,} more sites, with no more flags than these"
        if not has_data.all():
            yield f"nothing by day for {quote_some([names[i] for i in np.flatnonzero(~has_data)])}"

    def warnings(self) -> Iterator[str]:
        """Where the data disagree with the sun, the capacity or each other."""
        yield from review(self._history)
        if self._weather_dates and self._lit.any() and not self._forecast.any():
            yield "the weather has no ghi, forecast_power or cloud_cover by day, and needs one"
        if self._late_days and self._schedule.is_by_clock:
            yield (
                f"days with weather that came only after [schedule] issue_time: "
                f"{self._late_days:,}; there a replay falls back as the service would, unless it "
                "is given --hindsight"
            )
        elif self._late_days:
            yield (
                f"days that use a weather run issued after they begin: {self._late_days:,}; "
                "a live forecast could not have had it"
            )
        both = self._weather_dates and self._measured_dates
        if both and not self._weather_dates & self._measured_dates:
            yield "no day has both weather and measurements"
        for before, after in pairwise(self._dates):
            if after - before > _LONG_GAP:
                yield f"there is nothing between {before} and {after}; is a date mistyped?"

    def _add(self, date: dt.date) -> None:
        day = self._config.day.on(date)
        deadline, observations = self._schedule.deadline(date), self._history.observations(date)
        weather = self._history.weather(date, deadline, latency=True)
        sun, step_h = self._geometry.sun(day), day.step_s / 3600
        self._lit += sun.lit.sum(1)
        self._forecast += (has_light(weather.values, sun.lit.shape) & sun.lit).sum(1)
        self._measured += (np.isfinite(observations.power) & sun.lit).sum(1)
        self._late_days += self._history.is_late(weather, deadline, latency=True)
        # For counting flags, any source that has a value will do.
        values: dict[str, Floats] = {}
        for name, own in weather.values.items():
            variable = split_source(name)[0]
            values[variable] = np.where(np.isnan(own), values.get(variable, own), own)

        share = observations.power / self._capacities[:, None]
        sky, unknown = read_sky(values, sun, self._capacities), np.full((3, *share.shape), np.nan)
        alike = [past if past.shape == unknown.shape else unknown for past in self._recent]
        clean, raw, expected = np.stack(alike or [unknown], axis=-1)
        given = FlagContext(
            sun=sun,
            sky=sky,
            weather=values,
            step_hours=step_h,
            limits=self._limits,
            recent_peaks=np.fmax.reduce(clean, axis=(1, 2), initial=0),
            recent_shares=clean,
            recent_raw=raw,
            recent_expected=expected,
        )
        flags = flag_power(share, observations.curtailed, given)
        self._recent.appendleft(np.stack([clean_power(share, flags), share, sky.physical_share]))
        for flag, counts in self._flagged.items():
            counts += np.count_nonzero(flags & np.uint8(flag), axis=1)
