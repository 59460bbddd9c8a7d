"""What the columns of an Open-Meteo reply hold, and when their values were published."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.base.days import SECONDS_PER_DAY
from pvstream.config import Config, Site
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import normalize, split_unit
from pvstream.solar.sun import Geometry

# Our name: their names, and the unit that they use unless asked for another.
_VARIABLES = {
    "ghi": (("shortwave_radiation",), "W/m2"),
    "bhi": (("direct_radiation",), "W/m2"),
    "dhi": (("diffuse_radiation",), "W/m2"),
    "dni": (("direct_normal_irradiance",), "W/m2"),
    "temp_air": (("temperature_2m",), "C"),
    "temp_dew": (("dew_point_2m", "dewpoint_2m"), "C"),
    "relative_humidity": (("relative_humidity_2m", "relativehumidity_2m"), "%"),
    "cloud_cover": (("cloud_cover", "cloudcover"), "%"),
    "wind_speed": (("wind_speed_10m", "windspeed_10m"), "km/h"),
    "pressure": (("surface_pressure",), "hPa"),
    "precipitation": (("precipitation",), "mm"),
    "snow_depth": (("snow_depth",), "m"),
}
_OVER_THE_INTERVAL = ("radiation", "irradiance", "precipitation", "rain", "showers", "snowfall")
# These endings make another variable, as in cloud_cover_low. Any other names a model.
_NOT_A_MODEL = (
    r"(?:low|mid|high|probability|type|hours|clear_sky|water|max|min|sum|mean|spread|anomaly|"
    r"instant|previous_day\d+|member\d+|\d+[a-z]*)(?:_|$)"
)
_ENDINGS = rf"(?:_instant)?(?:_previous_day[1-7])?(?:_(?!{_NOT_A_MODEL})(\w+))?"
_RUN_EVERY_S = 6 * 3600
_PUBLISHED_WITHIN_S = 8 * 3600
# No cloud takes all the light from a sun this strong, and this near to its peak of the day.
_STRONG_SUN_W_M2 = 100.0
_NEAR_PEAK = 0.8


@dataclass(frozen=True)
class ReplyColumn:
    """One variable of one model and lead. `model` is "" where the reply does not name it."""

    index: int
    name: str
    variable: str
    model: str
    previous_day: int
    """N of `_previous_dayN`, or 0 for the newest run."""

    @property
    def is_mean(self) -> bool:
        """Whether a value is for the interval before its stamp."""
        return any(word in self.name for word in _OVER_THE_INTERVAL) and "instant" not in self.name

    @property
    def usual_unit(self) -> str:
        """The unit unless the request asked for another."""
        return _VARIABLES.get(self.variable, ((), ""))[1]


def find_columns(table: Table, config: Config) -> list[ReplyColumn]:
    """The columns to read: for each variable, those of its first name that the table has."""
    names = [normalize(split_unit(name)[0]) for name in table.names]

    def forms(stem: str) -> Iterator[tuple[int, str]]:
        for index, name in enumerate(names):
            if name.startswith(stem) and (match := re.fullmatch(_ENDINGS, name[len(stem) :])):
                yield index, match[1] or ""

    # A name from the config, such as "cloud", must not take "cloud_cover" for a model's column.
    usual = [stem for stems, _ in _VARIABLES.values() for stem in stems]
    models = {"", *(model for stem in usual for _, model in forms(stem))}
    columns: list[ReplyColumn] = []
    for variable in config.weather.variables:
        theirs = config.weather.columns.get(variable)
        own = [normalize(split_unit(theirs)[0])] if theirs else []
        for stem in [*own, *_VARIABLES.get(variable, ((), ""))[0]] if theirs != "" else ():
            found: dict[tuple[str, int], ReplyColumn] = {}
            for index, model in forms(stem):
                day = re.search(r"_previous_day([1-7])", names[index])
                key = model, int(day[1]) if day else 0
                if model in models and (key not in found or "_instant" in found[key].name):
                    found[key] = ReplyColumn(index, names[index], variable, *key)
                table.find(table.names[index])  # refuses two columns of one name
            columns += found.values()
            if found:
                break
    return columns


def published_s(time_s: Ints, previous_day: int) -> Ints:
    """By when the `_previous_dayN` value of each stamp had certainly been published.

    It is from the newest run that started N days before the stamp. Interpolation between
    three-hourly values may draw on the next six-hourly run too, which takes up to 8 hours.

    >>> published_s(np.array([48, 49, 54]) * 3600, 2) // 3600
    array([ 8, 14, 14])
    """
    run_s = -(-time_s // _RUN_EVERY_S) * _RUN_EVERY_S - previous_day * SECONDS_PER_DAY
    return run_s + _PUBLISHED_WITHIN_S


def false_zeros(series: Sequence[Floats], middle_s: Ints, site: Site) -> list[Mask]:
    """In each series of `ghi`, the stretches of zeros that last through a time of strong sun."""
    if not any((ghi == 0).any() for ghi in series):
        return [np.zeros(len(ghi), bool) for ghi in series]
    clear = Geometry([site]).sun_over(middle_s - 30.0, 60).clear_ghi[0]
    solar_s = middle_s + site.longitude / 360 * SECONDS_PER_DAY
    _, day = np.unique(solar_s // SECONDS_PER_DAY, return_inverse=True)
    peak = np.zeros(day.max() + 1)
    np.maximum.at(peak, day, clear)
    # A day that the reply holds only in part may lack its peak.
    has_noon = np.bincount(day, abs(solar_s % SECONDS_PER_DAY / 3600 - 12) <= 1.5) > 0
    is_strong = has_noon[day] & (clear > np.maximum(_STRONG_SUN_W_M2, _NEAR_PEAK * peak[day]))
    masks = []
    for ghi in series:
        stretch = np.cumsum((ghi != 0) | (np.diff(day, prepend=0) != 0))
        masks.append((ghi == 0) & np.isin(stretch, stretch[is_strong & (ghi == 0)]))
    return masks
