"""From one day's weather and the plants' recent past to that day's marginals."""

import datetime as dt
import functools
from dataclasses import dataclass, replace

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask, State, find_names
from pvstream.base.days import SECONDS_PER_DAY, Day
from pvstream.base.records import Weather
from pvstream.config import Config
from pvstream.model.features.builder import DayConditions, FeatureBuilder
from pvstream.model.features.matrix import FeatureMatrix
from pvstream.model.features.recent import RecentOutput, covered_days
from pvstream.model.features.sky import read_sky
from pvstream.model.features.sources import SourceBlend
from pvstream.model.forecaster.issued import IssuedDay
from pvstream.model.marginals import make_regressor
from pvstream.model.marginals.calibration import Calibration
from pvstream.model.marginals.climatology import fallback_knots
from pvstream.model.marginals.correction import Guess
from pvstream.model.marginals.distribution import KNOTS, Marginals
from pvstream.model.marginals.run_age import RunAgeModel, weight_of_age
from pvstream.model.marginals.snow import SnowCover, mix_with_cover, snow_cases
from pvstream.solar.sun import Geometry, Sun

# From here on, a forecast's errors are those of the chance of snow, and not of the regressor.
_TELLING_SNOW_CHANCE = 0.2


@dataclass(frozen=True, eq=False)
class DayMarginals:
    """A day's forecast before any trajectory is drawn. Power is in the unit of capacity."""

    day: Day
    sun: Sun
    given: Weather
    weather: Weather
    """`given`, with its sources blended."""
    marginals: Marginals
    envelope: Floats
    fell_back: Mask
    snow_cases: Ints
    rows: FeatureMatrix
    run_age_days: float | None
    """How long before the day its weather run was issued, on average, if that is known."""
    aged: tuple[Ints, Guess] | None
    """The rows whose run is not of the usual age, and the first guess at them."""


class DayModel:
    """The features, the regressor and its calibration."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.capacities = np.array([site.capacity for site in config.sites])
        self.limits = _round_down([site.ac_limit or np.inf for site in config.sites])
        self.sun = functools.lru_cache(4 + config.schedule.reach_days)(Geometry(config.sites).sun)
        self.recent = RecentOutput(len(config.sites), int(config.day.step.total_seconds()))
        self.sources = SourceBlend(len(config.sites))
        self._features = FeatureBuilder(config)
        columns, _ = self._features.build(self._conditions(Weather(dt.date(2001, 1, 1))))
        self._columns = [column.name for column in columns]
        self.regressor = make_regressor(config, columns)
        self.calibration, self.snow = Calibration(), SnowCover()
        self.run_age: RunAgeModel | None = None
        if config.schedule.has_updates:
            self.run_age = RunAgeModel(0.25 + 0.5 * config.day_ahead_offset, config.output.seed)

    def predict(self, given: Weather, skipped_days: int = 0) -> DayMarginals:
        """`skipped_days` is how much further ahead the day lies than a dated forecast does."""
        sun = self.sun(self._config.day.on(given.day))
        weather = replace(given, values=self.sources.blend(given.values, sun, self.capacities))
        now = self._conditions(weather, skipped_days)
        _, rows = self._features.build(now)
        shares = np.zeros((*now.sun.lit.shape, KNOTS), np.float32)
        if self.run_age or not now.sky.has_weather.all():
            shares[...] = fallback_knots(now.past, now.sun) * now.sun.lit[..., None]
        ratios = self.calibration.apply(self.regressor.predict(rows))
        ages_days, aged = _run_ages_days(weather, now.day, rows), None
        if self.run_age:
            # Weather without a run is taken to be as new as the forecast.
            extra_days = np.nan_to_num(self.run_age.extra_age_days(ages_days), nan=skipped_days)
            weight = weight_of_age(extra_days)
            if len(odd := np.flatnonzero(weight)):
                cells, scale = (rows.site[odd], rows.step[odd]), rows.scale[odd]
                climate, angle = shares[cells] / scale[:, None], sun.hour_angle_rad[cells]
                guess = self.run_age.guess(ratios[odd], climate, extra_days[odd], scale, angle)
                corrected, aged = self.run_age.correction.predict(guess), (odd, guess)
                ratios[odd] += weight[odd, None] * (corrected - ratios[odd])
        cases = snow_cases(now.past.covered_days, weather.values)
        chance = self.snow.chance(cases)[rows.site]
        if chance.any():
            ratios[chance > 0] = mix_with_cover(ratios[chance > 0], chance[chance > 0])
        shares[rows.site, rows.step] = ratios * rows.scale[:, None]
        shares *= self.capacities[:, None, None]
        envelope = now.past.envelope(now.sun) * self.capacities[:, None]
        return DayMarginals(
            day=now.day,
            sun=now.sun,
            given=given,
            weather=weather,
            marginals=Marginals(shares, self.limits),
            envelope=np.minimum(envelope, self.limits[:, None]).astype(np.float32),
            fell_back=~now.sky.has_weather,
            snow_cases=cases,
            rows=rows,
            run_age_days=float(np.nanmean(ages_days)) if np.isfinite(ages_days).any() else None,
            aged=aged,
        )

    def learn(self, issued: IssuedDay, rows: FeatureMatrix) -> Mask:
        """Train on some rows of a measured day. Gives the sites that snow left alone."""
        sun, share = self.sun(issued.day), issued.power / issued.capacities[:, None]
        physical = issued.raw_and_expected[..., 1:].astype(np.float32)
        is_covered, is_known = (
            each[:, 0] for each in covered_days(share[..., None], physical, sun)
        )
        chance = self.snow.chance(issued.snow_cases)
        if not issued.is_trained:
            self.snow.learn(issued.snow_cases[is_known], is_covered[is_known])
            clear_of_snow = np.where(is_covered[:, None], np.nan, share)
            date, given = issued.day.date, issued.given.values
            self.sources.learn(date, given, sun, issued.capacities, clear_of_snow)

        # Days of nothing that had no sign of snow before them stay, as a risk of any day.
        rows = rows.take(~(is_covered & (chance > 0))[rows.site])
        if len(rows):
            ratio = share[rows.site, rows.step] / rows.scale
            self.regressor.learn(rows, ratio.astype(np.float32), not issued.is_trained)
        return np.asarray(chance < _TELLING_SNOW_CHANCE)

    def stored_columns(self, state: State) -> Ints:
        """Each input's place in a state, or -1 if it is new."""
        return find_names(self._columns, state["columns"])

    def get_state(self) -> State:
        return {
            "columns": self._columns,
            "recent": self.recent.get_state(),
            "inputs": self._features.get_state(),
            "regressor": self.regressor.get_state(),
            "calibration": self.calibration.get_state(),
            "snow": self.snow.get_state(),
            "sources": self.sources.get_state(),
            "run_age": self.run_age and self.run_age.get_state(),
        }

    def set_state(self, state: State, stored_at: Ints) -> None:
        self.recent.set_state(state["recent"], stored_at)
        self._features.set_state(state["inputs"], stored_at)
        self.regressor.set_state(state["regressor"], stored_at, self.stored_columns(state))
        self.calibration.set_state(state["calibration"])
        if state["snow"]:
            self.snow.set_state(state["snow"])
        if state["sources"]:
            self.sources.set_state(state["sources"], stored_at)
        if self.run_age and state["run_age"]:
            self.run_age.set_state(state["run_age"])

    def _conditions(self, weather: Weather, skipped_days: int = 0) -> DayConditions:
        day = self._config.day.on(weather.day)
        sun, past = self.sun(day), self.recent.before(day, self.sun(day), skipped_days)
        sky = read_sky(weather.values, sun, self.capacities)
        return DayConditions(day, sun, sky, weather.values, past, skipped_days)


def _run_ages_days(weather: Weather, day: Day, rows: FeatureMatrix) -> Floats:
    """(row,): how long before the day's start each row's run was issued; NaN if it has none."""
    issued_s = np.full(len(rows), weather.issued.timestamp() if weather.issued else np.nan)
    if weather.run_times_s is not None:
        issued_s = weather.run_times_s[rows.site, rows.step]
    return np.asarray((day.start.timestamp() - issued_s) / SECONDS_PER_DAY)


def _round_down(limits: list[float]) -> Floats:
    """The nearest float32 values that are not above the limits."""
    nearest = np.array(limits, np.float32)
    return np.where(nearest > np.array(limits), np.nextafter(nearest, np.float32(0)), nearest)
