"""A seeded fleet of solar plants under correlated clouds, with a weather forecast for them."""

import datetime as dt
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet
from scipy.special import expit

from pvstream.base.arrays import Floats
from pvstream.base.days import Day
from pvstream.base.errors import ConfigError, InputError
from pvstream.base.records import Observations, Weather
from pvstream.config import Config, Site
from pvstream.config.load import parse_config
from pvstream.inputs.datasets.clouds import Clouds
from pvstream.solar.sun import Geometry, Sun

# The logit of clearness is a seasonal mean, plus the two cloud fields at these strengths.
_MEAN_LOGIT, _SEASON_LOGIT, _SYSTEM_LOGIT, _ERROR_LOGIT = 0.9, 0.45, 1.7, 1.0
_MISTAKEN_AFTER_A_WEEK = 0.95
_OVERCAST_INDEX, _CLEAR_INDEX = 0.1, 1.03
_LOSS_PER_KELVIN = 0.004
_HEATING_K_PER_KW_M2 = 28.0
_METER_NOISE = 0.01
_MIDSUMMER_RAD = 3.4
_KM_PER_DEG = 111.19492664


class Fleet:
    """Simulated plants. Any day can be asked for, in any order, and always comes out the same.

    `sites` is a list of sites, or a number of them to scatter within `radius_km` of `latitude`
    and `longitude`. `step`, `timezone` and `start` are the keys of `[day]`. Like real plants,
    each yields somewhat less than its capacity and faces a few degrees off its stated angles.

    >>> fleet = Fleet(3, step="15min")
    >>> fleet.observations(dt.date(2024, 6, 1)).power.shape
    (3, 96)
    """

    def __init__(
        self,
        sites: int | Sequence[Site] = 3,
        seed: int = 0,
        step: str = "1h",
        timezone: str = "UTC",
        *,
        start: str = "00:00",
        latitude: float = 48.0,
        longitude: float = 10.0,
        radius_km: float = 100.0,
    ) -> None:
        layout_rng, plant_rng, cloud_rng = np.random.default_rng(seed).spawn(3)
        if isinstance(sites, int):
            sites = _scatter(max(sites, 0), latitude, longitude, radius_km, layout_rng)
        if not sites:
            raise ConfigError("a simulated fleet needs at least one site")
        self._tables: dict[str, Any] = {
            "day": {"timezone": timezone, "start": start, "step": step},
            "weather": {"label": "start"},
            "observations": {"label": "start"},
            "sites": [site.model_dump(exclude_defaults=True) for site in sites],
        }
        self.config: Config = parse_config(self._tables, "simulated fleet")
        self._seed = seed
        self._clouds = Clouds(sites, cloud_rng)
        self._geometry = Geometry([_as_built(site, plant_rng) for site in sites])
        capacities = np.array([[site.capacity] for site in sites])
        self._peak_power = capacities * plant_rng.uniform(0.82, 0.96, capacities.shape)
        self._ac_limits = np.array([[site.ac_limit or np.inf] for site in sites])
        self._latitudes = np.array([[site.latitude] for site in sites])
        self._cached_day: tuple[dt.date, dict[str, Floats]] | None = None

    def weather(self, date: dt.date, age_days: int = 0) -> Weather:
        """The forecast of `ghi`, `temp_air` and `cloud_cover`.

        It is from the day-ahead run, or one `age_days` older. A week more doubles its error.
        """
        values = self._values(date)
        if age_days:
            values = self._simulate(self.config.day.on(date), age_days)
        return Weather(date, {name: values[name].copy() for name in values if name != "power"})

    def observations(self, date: dt.date) -> Observations:
        """What the plants produced."""
        return Observations(date, self._values(date)["power"].copy())

    def clear_power(self, date: dt.date) -> Floats:
        """(site, step): what the plants would produce under a clear sky, at 15 °C."""
        sun = self._geometry.sun(self.config.day.on(date))
        return np.asarray(self._peak_power * _relative_power(sun, np.ones(1), np.full(1, 15.0)))

    def error_correlation(self, lag_h: float = 0.0) -> Floats:
        """(site, site): the true correlation of forecast errors `lag_h` apart within a day.

        It is that of their normal scores: 0.9 exp(-distance / 120 km) between two sites, times
        exp(-lag / 4 h). Meter noise of 1% weakens it a little under a clear sky.
        """
        return self._clouds.error_correlation(lag_h)

    def config_toml(self) -> str:
        """The text of a `pvstream.toml` that gives `config`."""
        tables = [(f"[{name}]", keys) for name, keys in self._tables.items() if name != "sites"]
        tables += [("[[sites]]", site) for site in self._tables["sites"]]
        lines = []
        for heading, keys in tables:
            pairs = [f"{key} = {json.dumps(keys[key], ensure_ascii=False)}" for key in keys]
            lines += [heading, *pairs, ""]
        return "\n".join(lines)

    def write(self, path: str | Path, first: dt.date, last: dt.date) -> None:
        """Write the days from `first` to `last` as one long `.parquet` or `.csv` table."""
        writers = {".parquet": parquet.ParquetWriter, ".csv": csv.CSVWriter}
        ending = Path(path).suffix.lower()
        if ending not in writers:
            raise InputError(f"{path}: the name must end in .parquet or .csv")
        if last < first:
            raise InputError(f"{path}: the last day, {last}, is before the first, {first}")
        with writers[ending](str(path), self._table(first).schema) as writer:
            for offset in range((last - first).days + 1):
                writer.write_table(self._table(first + dt.timedelta(days=offset)))

    def _table(self, date: dt.date) -> pa.Table:
        day, names = self.config.day.on(date), self.config.site_names
        keys = {
            "site": pa.array(names).take(np.repeat(np.arange(len(names)), day.steps)),
            "time": pa.array(np.tile(day.starts_s, len(names)), pa.timestamp("s", "UTC")),
        }
        return pa.table(keys | {name: cells.ravel() for name, cells in self._values(date).items()})

    def _values(self, date: dt.date) -> dict[str, Floats]:
        if self._cached_day is None or self._cached_day[0] != date:
            self._cached_day = date, self._simulate(self.config.day.on(date))
        return self._cached_day[1]

    def _simulate(self, day: Day, age_days: int = 0) -> dict[str, Floats]:
        rng = np.random.default_rng([self._seed, day.date.toordinal()])
        sun = self._geometry.sun(day)
        summer = np.cos(sun.season_rad - _MIDSUMMER_RAD) * np.clip(self._latitudes / 45, -1, 1)
        usual, systems = _MEAN_LOGIT + _SEASON_LOGIT * summer, self._clouds.systems(day)
        error = _ERROR_LOGIT * self._clouds.error(day, rng)
        clearness = expit(usual + _SYSTEM_LOGIT * systems + error)
        # An old run mistakes a share of the weather systems for others, which it made up.
        mistaken = _MISTAKEN_AFTER_A_WEEK * min(age_days / 7, 1)
        if mistaken:
            run_rng = np.random.default_rng([self._seed, day.date.toordinal() - age_days, 1])
            made_up = Clouds(self.config.sites, run_rng).systems(day)
            systems = (1 - mistaken) * systems + np.sqrt(mistaken * (1 - mistaken)) * made_up
        logit = usual + _SYSTEM_LOGIT * systems
        unknown = _ERROR_LOGIT**2 + mistaken * _SYSTEM_LOGIT**2
        # The mean of the line above over the error field, by the probit approximation.
        expected = expit(logit / np.sqrt(1 + np.pi * unknown / 8))

        afternoon = np.cos(sun.hour_angle_rad - 0.6)
        temp_air = 28 - 0.38 * np.abs(self._latitudes) + 9 * summer + (2 + 4 * expected) * afternoon
        true_temp_air = temp_air + rng.normal(0, 1.2, self._latitudes.shape)
        power = self._peak_power * _relative_power(sun, clearness, true_temp_air)
        power *= rng.normal(1, _METER_NOISE, power.shape)
        return {
            "ghi": _ghi(sun, expected).round(1),
            "temp_air": temp_air.round(1),
            "cloud_cover": np.clip(100 * (1 - expected) + rng.normal(0, 8, power.shape), 0, 100),
            "power": np.minimum(power, self._ac_limits),
        }


def _ghi(sun: Sun, clearness: Floats) -> Floats:
    return sun.clear_ghi * (_OVERCAST_INDEX + (_CLEAR_INDEX - _OVERCAST_INDEX) * clearness)


def _relative_power(sun: Sun, clearness: Floats, temp_air: Floats) -> Floats:
    """Power as a share of the plant's peak."""
    ghi = _ghi(sun, clearness)
    beam_share = 0.85 * clearness**2 * np.minimum(sun.cos_zenith / 0.25, 1)
    poa_kw_m2 = sun.plane_of_array(ghi, ghi * beam_share) / 1000
    temp_cell = temp_air + _HEATING_K_PER_KW_M2 * poa_kw_m2
    return poa_kw_m2 * (1 - _LOSS_PER_KELVIN * (temp_cell - 25))


def _scatter(
    count: int, latitude: float, longitude: float, radius_km: float, rng: np.random.Generator
) -> list[Site]:
    """Sites spread evenly over a disc, facing roughly towards the equator."""
    area, turn, size, slope, facing = rng.random((count, 5)).T
    arc, bearing = np.radians(np.sqrt(area) * radius_km / _KM_PER_DEG), 2 * np.pi * turn
    sine, cosine = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
    north = np.arcsin(sine * np.cos(arc) + cosine * np.sin(arc) * np.cos(bearing))
    meridian = cosine * np.cos(arc) - sine * np.sin(arc) * np.cos(bearing)
    east = longitude + np.degrees(np.arctan2(np.sin(bearing) * np.sin(arc), meridian))
    return [
        Site(
            name=f"site-{index + 1:0{len(str(count))}}",
            latitude=round(float(np.degrees(north[index])), 4),
            longitude=round(float((east[index] + 180) % 360 - 180), 4),
            capacity=round(20 * 25 ** size[index]),
            tilt=round(15 + 25 * slope[index]),
            azimuth=round((150 if north[index] >= 0 else 330) + 60 * facing[index]) % 360,
        )
        for index in range(count)
    ]


def _as_built(site: Site, rng: np.random.Generator) -> Site:
    tilt_error, azimuth_error = rng.normal(0, (2.0, 4.0))
    angles = {
        "tilt": None if site.tilt is None else abs(site.tilt + tilt_error),
        "azimuth": None if site.azimuth is None else site.azimuth + azimuth_error,
    }
    return site.model_copy(update=angles)
