"""The models' inputs: the sun, the forecast sky, the other weather, and the plant's recent past."""

import copy
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from pvstream.base.arrays import Floats, Ints, State, rearrange
from pvstream.base.days import Day
from pvstream.config import Config
from pvstream.config.inputs import KEY_COLUMNS
from pvstream.config.units import WEATHER_UNITS
from pvstream.model.features.matrix import Feature, FeatureMatrix
from pvstream.model.features.recent import RecentDays, clear_scale, sample_quantiles
from pvstream.model.features.sky import TYPICAL_YIELD, Sky
from pvstream.model.features.sources import DISAGREEMENT
from pvstream.solar.sun import Sun

# Amounts of water are skewed: their square roots are used, and their spreads are in that unit.
_LEAST_SPREAD = {
    "temp_air": 4.0,
    "temp_dew": 4.0,
    "relative_humidity": 10.0,
    "cloud_cover": 20.0,
    "wind_speed": 1.5,
    "wind_u": 1.5,
    "wind_v": 1.5,
    "pressure": 500.0,
    "precipitation": 0.2,
    "snow_depth": 0.1,
    "cloud_liquid_water": 0.1,
    "cloud_ice_water": 0.05,
    "longwave_down": 20.0,
}
# Beyond these, or 900 for the other known variables, a value is a feed's mark for a gap.
_LARGEST = {"pressure": 200_000}
_SKEWED = {"precipitation", "snow_depth", "cloud_liquid_water", "cloud_ice_water"}
# A weather model that puts these an hour or a valley off is still telling something.
_ALSO_SMOOTHED = {"cloud_cover", "precipitation", "cloud_liquid_water", "relative_humidity"}

_PERSISTENCE_HOURS = 3.0
_SITE_CODE_LENGTH = 6

_Named = Iterator[tuple[Feature, Floats | float]]


def extra_variables(config: Config) -> list[str]:
    """The weather columns that are inputs only because the config names them."""
    named = (section.columns for section in (config.weather, *config.weather.sources.values()))
    return sorted(set().union(*named) - {*WEATHER_UNITS, *KEY_COLUMNS})


@dataclass(frozen=True, eq=False)
class DayConditions:
    """Everything that is known of a day when it is forecast."""

    day: Day
    sun: Sun
    sky: Sky
    weather: Mapping[str, Floats]
    past: RecentDays
    skipped_days: int = 0
    """The days between `past` and this one. A day far ahead sees the past as tomorrow does."""

    @property
    def hours(self) -> Floats:
        """Hours from the start of the day to the start of each step."""
        return np.arange(self.day.steps) * (self.day.step_s / 3600)

    def smooth(self, values: Floats, width_hours: float) -> Floats:
        """A running mean in which each step counts by its light."""
        kernel = _kernel(self.day.steps, width_hours * 3600 / self.day.step_s)
        known = np.isfinite(values)
        weight = (self.sun.clear_ghi + 1) * known
        mean = (np.where(known, values, 0) * weight) @ kernel / (weight @ kernel + 1e-30)
        return np.where(known, mean, np.nan)

    def shift(self, values: Floats, hours: float) -> Floats:
        """The values some hours later, held at the ends of the day."""
        steps = np.arange(self.day.steps) + round(hours * 3600 / self.day.step_s)
        return np.take(values, steps, axis=1, mode="clip")


class FeatureBuilder:
    """Builds each day's rows. The columns are the same every day, whatever the weather has."""

    def __init__(self, config: Config) -> None:
        self._spreads = _LEAST_SPREAD | dict.fromkeys(extra_variables(config), 0.0)
        self._set_serials(np.argsort(np.argsort(config.site_names)), len(config.sites))

    def of_sites(self, sites: slice) -> Self:
        """That of one block."""
        part = copy.copy(self)
        part.serials, part._codes = self.serials[sites], self._codes[sites]
        return part

    def build(
        self, now: DayConditions
    ) -> tuple[tuple[Feature, ...], FeatureMatrix, dict[int, Floats]]:
        """The columns, and a row for every lit step of each site that has weather.

        A column `of_neighbours` still holds the site's own values. Those come last, by column and
        as (site, step), to be averaged over the fleet.
        """
        named = [*_of_sun(now), *self._of_sky(now), *self._of_weather(now), *self._of_plant(now)]
        wanted = now.sun.lit & now.sky.has_weather[:, None]
        table = np.empty((len(named), *wanted.shape), np.float32)
        for layer, (_, values) in zip(table, named, strict=True):
            layer[...] = values
        site, step = np.nonzero(wanted)
        scale = clear_scale(now.sun)[site, step]
        rows = FeatureMatrix(
            values=np.ascontiguousarray(table[:, site, step].T),
            site=site.astype(np.int32),
            step=step.astype(np.int32),
            scale=scale.astype(np.float32),
            physical_ratio=(now.sky.physical_share[site, step] / scale).astype(np.float32),
        )
        own = {
            place: values
            for place, (column, values) in enumerate(named)
            if column.of_neighbours and isinstance(values, np.ndarray)
        }
        return tuple(column for column, _ in named), rows, own

    def get_state(self) -> State:
        return {"serials": self.serials, "next_serial": self._next_serial}

    def set_state(self, state: State, stored_at: Ints) -> None:
        serials = rearrange(state["serials"], stored_at, -1)
        added = int((stored_at < 0).sum())
        serials[stored_at < 0] = state["next_serial"] + np.arange(added)
        self._set_serials(serials, state["next_serial"] + added)

    def _set_serials(self, serials: Ints, next_serial: int) -> None:
        """Give each site a lasting code, by which one shared model can tell the sites apart."""
        self.serials, self._next_serial = serials, next_serial
        irrational = np.sqrt([2, 3, 5, 7, 11, 13][: _SITE_CODE_LENGTH // 2])
        phase = 2 * np.pi * serials[:, None] * irrational
        self._codes = np.concatenate([np.cos(phase), np.sin(phase)], axis=1)

    def _of_sky(self, now: DayConditions) -> _Named:
        scale, index = clear_scale(now.sun), now.sky.clear_sky_index
        absorbed = now.weather.get("toa_net_shortwave", np.nan)
        for name, values in {
            "physical_ratio": now.sky.physical_share / scale,
            "vendor_ratio": now.sky.vendor_share / scale,
            "clear_sky_index": index,
            "beam_share": now.sky.beam_share,
            "index_hour_before": now.shift(index, -1),
            "index_hour_after": now.shift(index, 1),
            "index_of_hours": now.smooth(index, 2),
            "index_of_day": now.smooth(index, 12),
            "index_of_neighbours": index,
            "absorbed_share": np.clip((absorbed + 30) / (now.sun.extra_ghi + 50), 0, 2),
        }.items():
            yield Feature(name, 0.2, noise=0.08, of_neighbours="neighbours" in name), values
        disagreement = np.sqrt(now.weather.get(DISAGREEMENT, np.nan))
        yield Feature("sources_disagreement", least_spread=0.1, noise=0.3), disagreement

    def _of_weather(self, now: DayConditions) -> _Named:
        for name, spread in self._spreads.items():
            values = now.weather.get(name)
            if values is not None and spread:
                values = np.where(np.abs(values) <= _LARGEST.get(name, 900), values, np.nan)
            if values is not None and name in _SKEWED:
                values = np.sqrt(np.maximum(values, 0))
            # Inputs are stored by name, and a user's must not be taken for one of ours.
            column = Feature(name if spread else f"extra:{name}", spread, noise=0.25)
            yield column, np.nan if values is None else values
            if name in _ALSO_SMOOTHED:
                around = np.nan if values is None else now.smooth(values, 2)
                yield Feature(f"{name}_around", spread, noise=0.25, of_neighbours=True), around

    def _of_plant(self, now: DayConditions) -> _Named:
        """How the plant has compared with physics: shading, snow, soiling, growth."""
        past, scale, step_hours = now.past, clear_scale(now.sun), now.day.step_s / 3600
        clear = TYPICAL_YIELD * now.sun.clear_poa / 1000 / scale
        usual, days = sample_quantiles(past.ratio, np.array([0.5, 0.9]))
        paired = np.isfinite(past.ratio + past.physical_ratio)
        both = np.where(paired, np.stack([past.ratio, past.physical_ratio]), 0)
        by_day = np.einsum("kstd,st->ksd", both, scale)[:, :, None] * step_hours
        # What is known of single times and days is drawn towards the plant's size, not physics'.
        size = _gain(by_day, 0.95, prior=1.0)
        gain, trust = _gain(both, 0.93, 0.5, size), days / (days + 3)
        middling = 0.7 * size * clear + trust * np.nan_to_num(usual[..., 0] - 0.7 * size * clear)
        high = size * clear + trust * np.nan_to_num(usual[..., 1] - size * clear)

        # Cloud that the weather model missed in the last hour measured tends to stay a while.
        error = (both[0, ..., 0] - gain * both[1, ..., 0]) * scale
        lately = np.exp(now.hours - 24)[:, None] * step_hours
        last_error = error @ lately / ((scale * paired[..., 0]) @ lately + 0.05)
        fading = np.exp(-(now.hours + 24 * now.skipped_days) / _PERSISTENCE_HOURS)

        # The same over all times of day, which says much of the plant after a day or two.
        light = scale * (days > 0)
        peak = (np.nan_to_num(usual[..., 1]) * light).sum(1, keepdims=True) + 1e-3
        peak /= (clear * light).sum(1, keepdims=True) + 1e-3
        steady = _gain(by_day, 0.95, prior=0.1)
        miss = np.einsum("std,st->s", np.abs(both[0] - steady[..., None] * both[1]), scale)
        usual_miss = (miss + 0.01) / (np.einsum("std,st->s", paired, scale) + 0.1)

        for name, values in {
            "peak_ratio": peak * clear,
            "steady_ratio": steady * now.sky.physical_share / scale,
            "middling_ratio": middling,
            "high_ratio": high,
            "high_ratio_clouded": high * now.sky.clear_sky_index,
            "gain_at_this_time": gain,
            "corrected_ratio": gain * now.sky.physical_share / scale,
            "gain_yesterday": _gain(by_day, 0.2, 0.3, size),
            "gain_last_week": _gain(by_day, 0.8, 0.3, size),
            "last_error": last_error * fading,
            "last_error_of_neighbours": last_error * fading,
        }.items():
            is_around = "neighbours" in name
            yield Feature(name, 0.25, noise=0.1, proportional=True, of_neighbours=is_around), values
        # These two are for the pretrained model. They change slowly, and would tell the date.
        yield Feature("usual_miss", 0.25, noise=1.5, proportional=True), usual_miss[:, None]
        yield Feature("days_measured", 1.0, noise=1.5), np.log1p(days.max(1, keepdims=True))
        yield Feature("last_error_weight", 0.25, noise=0.1), paired[:, -1:, 0] * fading
        for place, code in enumerate(self._codes.T):
            # A new site starts as an average one.
            yield Feature(f"site_code_{place}", 0.7, noise=0.0), code[:, None] * trust


@functools.cache
def _kernel(steps: int, width_steps: float) -> Floats:
    return np.asarray(np.exp(-np.abs(np.arange(steps)[:, None] - np.arange(steps)) / width_steps))


def _of_sun(now: DayConditions) -> _Named:
    sun = now.sun
    for name, values in {
        "cos_zenith": sun.cos_zenith,
        "low_sun": np.exp(-8 * sun.cos_zenith),
        "cos_incidence": sun.cos_incidence,
        "clear_ratio": sun.clear_poa / 1000 / clear_scale(sun),
        "sin_hour_angle": np.sin(sun.hour_angle_rad),
        "cos_hour_angle": np.cos(sun.hour_angle_rad),
    }.items():
        yield Feature(name, least_spread=0.25, noise=0.0), values
    yield Feature("lead_time", least_spread=0.25, noise=0.3), now.hours / 24
    # Blurred heavily, or the model would learn single past days by their date.
    yield Feature("sin_season", least_spread=0.7, noise=0.8), np.sin(sun.season_rad)
    yield Feature("cos_season", least_spread=0.7, noise=0.8), np.cos(sun.season_rad)


def _gain(
    measured_and_physical: Floats, daily_decay: float, prior: float, usual: Floats | float = 1.0
) -> Floats:
    """Measured over physical output, with the days (the last axis) fading; `usual` if unknown."""
    weights = daily_decay ** np.arange(measured_and_physical.shape[-1], dtype=np.float32)
    measured, physical = measured_and_physical @ weights
    return np.asarray((measured + prior * usual) / (physical + prior))
