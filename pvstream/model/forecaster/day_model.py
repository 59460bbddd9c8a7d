"""From one day's weather and the plants' recent past to that day's marginals."""

import datetime as dt
import functools
from dataclasses import dataclass, replace

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask, State, find_names
from pvstream.base.blocks import Blocks, by_block, joined
from pvstream.base.days import SECONDS_PER_DAY, Day
from pvstream.base.randomness import Purpose, stream
from pvstream.base.records import Weather
from pvstream.config import Config
from pvstream.model.features.builder import DayConditions, FeatureBuilder
from pvstream.model.features.matrix import Feature, FeatureMatrix
from pvstream.model.features.recent import RecentOutput, covered_days
from pvstream.model.features.sky import Sky, read_sky
from pvstream.model.features.sources import SourceBlend, by_source
from pvstream.model.forecaster.block_marginals import Models, SiteInputs, make_inputs, make_knots
from pvstream.model.forecaster.issued import IssuedDay
from pvstream.model.marginals import make_regressor
from pvstream.model.marginals.calibration import Calibration
from pvstream.model.marginals.distribution import KNOTS, Marginals
from pvstream.model.marginals.run_age import RunAgeModel
from pvstream.model.marginals.snow import SnowCover
from pvstream.solar.places import Neighbours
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
    sky: Sky
    snow_cases: Ints
    rows: FeatureMatrix
    run_age_days: float | None
    """How long before the day its weather run was issued, on average, if that is known."""
    aged: Floats | None
    """Rows of site, step and first guess, where a sampled site's run is not of the usual age."""


class DayModel:
    """The features, the regressor and its calibration."""

    def __init__(self, config: Config, blocks: Blocks) -> None:
        self._config, self.blocks = config, blocks
        self.capacities = np.array([site.capacity for site in config.sites])
        self.limits = _round_down([site.ac_limit or np.inf for site in config.sites])
        geometry = Geometry(config.sites, blocks)
        self.sun = functools.lru_cache(4 + config.schedule.reach_days)(geometry.sun)
        self.recent = RecentOutput(blocks, int(config.day.step.total_seconds()))
        self.sources = SourceBlend(len(config.sites))
        self._features, self._neighbours = FeatureBuilder(config), Neighbours(config.sites)
        columns = self._describe_columns(geometry)
        self._columns = [column.name for column in columns]
        self.regressor = make_regressor(config, columns)
        self.calibration, self.snow = Calibration(), SnowCover()
        self.run_age: RunAgeModel | None = None
        if config.schedule.has_updates:
            self.run_age = RunAgeModel(0.25 + 0.5 * config.day_ahead_offset, config.output.seed)
        self._skies: list[tuple[Weather, Sky]] = []

    def predict(
        self, given: Weather, skipped_days: int = 0, sampled: Mask | None = None
    ) -> DayMarginals:
        """`skipped_days` is how much further ahead the day lies than a dated forecast does."""
        day, blocks = self._config.day.on(given.day), self.blocks
        sun = self.sun(day)
        weather = replace(given, values=self.sources.blend(given.values, sun, self.capacities))
        inputs, rows, climates = self._inputs(weather, day, skipped_days)
        ages_days, extra_days = _run_ages_days(weather, day, sun.lit.shape), None
        if self.run_age:
            # Weather without a run is taken to be as new as the forecast.
            extra_days = np.nan_to_num(self.run_age.extra_age_days(ages_days), nan=skipped_days)
        knots, aged = blocks.empty((*sun.lit.shape, KNOTS), np.float32), []
        for sites, (own_knots, own_aged) in blocks.each(
            make_knots,
            Models(self.regressor, self.calibration, self.run_age),
            rows,
            by_block(lambda sites: _read(climates[sites.start])),
            sun.hour_angle_rad,
            extra_days,
            self.snow.chance(inputs.snow_cases),
            self.capacities,
            np.zeros(blocks.sites, bool) if sampled is None else sampled,
        ):
            knots[sites] = own_knots
            own_aged[:, 0] += sites.start
            aged += [own_aged] if len(own_aged) else []
        envelope = np.minimum(inputs.envelope * self.capacities[:, None], self.limits[:, None])
        ages_days = ages_days[rows.site, rows.step]
        return DayMarginals(
            day=day,
            sun=sun,
            given=given,
            weather=weather,
            marginals=Marginals(knots, self.limits),
            envelope=envelope.astype(np.float32),
            fell_back=~inputs.sky.has_weather,
            sky=inputs.sky,
            snow_cases=inputs.snow_cases,
            rows=rows,
            run_age_days=float(np.nanmean(ages_days)) if np.isfinite(ages_days).any() else None,
            aged=np.vstack(aged) if aged else None,
        )

    def sky(self, issued: IssuedDay, known: Sky | None = None) -> Sky:
        """What a day's weather says of the light. The newest days' is remembered."""
        for weather, sky in self._skies:
            if weather is issued.weather:
                return sky
        values, sun = dict(issued.weather.values), self.sun(issued.day)
        sky = known or self.blocks.map(read_sky, values, sun, issued.capacities)
        self._skies = [(issued.weather, sky), *self._skies[: self._config.day_ahead_offset]]
        return sky

    def learn(self, issued: IssuedDay, due: Ints) -> Mask:
        """Train on some of the rows of a measured day. Gives the sites that snow left alone."""
        sun, share = self.sun(issued.day), issued.power / issued.capacities[:, None]
        physical = issued.raw_and_expected[..., 1:].astype(np.float32)
        is_covered, is_known = (
            each[:, 0] for each in covered_days(share[..., None], physical, sun)
        )
        chance = self.snow.chance(issued.snow_cases)
        if not issued.is_trained:
            self.snow.learn(issued.snow_cases[is_known], is_covered[is_known])
            clear_of_snow = np.where(is_covered[:, None], np.nan, share)
            self.sources.learn(issued.day.date, self._source_skies(issued), sun, clear_of_snow)

        # Days of nothing that had no sign of snow before them stay, as a risk of any day.
        site = issued.rows.site[due]
        is_telling = ~(is_covered & (chance > 0))[site]
        # In an order that the config's does not change, as training draws rows by their number.
        due = due[is_telling][np.argsort(self._features.serials[site[is_telling]], kind="stable")]
        if len(due) > (most := self.regressor.most_rows or len(due)):
            rng = stream(self._config.output.seed, Purpose.ROWS, issued.day.date.toordinal())
            due = due[np.sort(rng.choice(len(due), most, replace=False))]
        if len(rows := issued.rows.take(due)):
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

    def _inputs(
        self, weather: Weather, day: Day, skipped_days: int
    ) -> tuple[SiteInputs, FeatureMatrix, dict[int, Floats | None]]:
        """The fleet's inputs and rows, and each block's fallback knots by its first site."""
        blocks, found, own_rows, climates = self.blocks, [], [], {}
        for sites, (inputs, rows, climate) in blocks.each(
            make_inputs,
            self._features,
            self.recent.window(day, skipped_days=skipped_days),
            self.sun(day),
            dict(weather.values),
            self.capacities,
            self.run_age is not None,
        ):
            found.append(inputs)
            own_rows.append(
                replace(rows, site=rows.site + sites.start, values=blocks.keep(rows.values))
            )
            climates[sites.start] = None if climate is None else blocks.keep(climate)
        inputs = joined(found)
        around = {column: self._neighbours.mean(own) for column, own in inputs.own.items()}
        values = blocks.empty((sum(map(len, own_rows)), len(self._columns)), np.float32)
        start = 0
        for rows in own_rows:
            own = np.asarray(rows.values)
            for column, means in around.items():
                own[:, column] = means[rows.site, rows.step]
            values[start : start + len(rows)], start = own, start + len(rows)
        rows = joined([replace(rows, values=np.empty(0)) for rows in own_rows])
        return inputs, replace(rows, values=values), climates

    def _source_skies(self, issued: IssuedDay) -> dict[str, Sky]:
        sources, sun = by_source(issued.given.values), self.sun(issued.day)
        if not any(sources):
            return {name: self.sky(issued) for name in sources}
        return {
            name: self.blocks.map(read_sky, own, sun, issued.capacities)
            for name, own in sources.items()
        }

    def _describe_columns(self, geometry: Geometry) -> tuple[Feature, ...]:
        """They are the same on any day and at any site."""
        day, one = self._config.day.on(dt.date(2001, 1, 1)), slice(1)
        sun = geometry.of_sites(one).sun(day)
        sky, past = read_sky({}, sun, np.ones(1)), self.recent.window(day).of_sites(one).before(sun)
        return self._features.of_sites(one).build(DayConditions(day, sun, sky, {}, past))[0]


def _read(array: Floats | None) -> Floats | None:
    return None if array is None else np.asarray(array)


def _run_ages_days(weather: Weather, day: Day, shape: tuple[int, ...]) -> Floats:
    """(site, step): how long before the day's start the run was issued; NaN if there is none."""
    issued_s = weather.run_times_s
    if issued_s is None:
        issued_s = np.full(shape, weather.issued.timestamp() if weather.issued else np.nan)
    return np.asarray((day.start.timestamp() - issued_s) / SECONDS_PER_DAY)


def _round_down(limits: list[float]) -> Floats:
    """The nearest float32 values that are not above the limits."""
    nearest = np.array(limits, np.float32)
    return np.where(nearest > np.array(limits), np.nextafter(nearest, np.float32(0)), nearest)
