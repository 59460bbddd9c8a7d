"""What one file holds, in words."""

import datetime as dt
from collections.abc import Iterator, Sequence

import numpy as np

from pvstream.base.arrays import Ints
from pvstream.config.section import format_duration
from pvstream.config.units import WEATHER_UNITS
from pvstream.inputs.names import quote_some
from pvstream.inputs.samples import NO_RUN, Batch, Samples, series_starts
from pvstream.inputs.spacing import HOLE_RATIO

# Where a variable's most extreme value must lie, if the unit is right.
_USUAL_PEAKS = {
    **dict.fromkeys(("ghi", "dni"), (2.0, 1600.0)),
    **dict.fromkeys(("dhi", "bhi", "toa_net_shortwave", "longwave_down"), (0.0, 1600.0)),
    **dict.fromkeys(("temp_air", "temp_dew"), (0.0, 70.0)),
    **dict.fromkeys(("relative_humidity", "cloud_cover"), (1.5, 120.0)),
    **dict.fromkeys(("wind_speed", "wind_u", "wind_v"), (0.0, 80.0)),
    "pressure": (30_000.0, 115_000.0),
    "snow_depth": (0.0, 15.0),
}
_ENOUGH_ROWS = 24


def describe(batch: Batch) -> Iterator[str]:
    """How the file was read, then the sites, step, span, gaps and ranges of what it holds."""
    yield from batch.notes
    for title, is_measured in (("weather", False), ("observations", True)):
        parts = [part for part in batch.samples if part.is_measured == is_measured]
        if not parts:
            continue
        yield f"{title}:"
        yield from (f"  {line}" for line in _extent(_main_variable_keys(parts), batch.sites))
        for variable, (count, low, high, is_amount) in _ranges(parts).items():
            unit = "as counted, not yet as a rate" if is_amount else WEATHER_UNITS.get(variable, "")
            yield f"  {variable}: {count:,} values from {low:.6g} to {high:.6g} {unit}".rstrip()


def unit_warnings(batch: Batch) -> Iterator[str]:
    """Warnings for weather whose size says that it is in another unit."""
    for variable, (count, low, high, is_amount) in _ranges(batch.samples).items():
        least, most = _USUAL_PEAKS.get(variable, (0.0, np.inf))
        peak = max(-low, high)
        if not is_amount and (peak > most or (0 < peak < least and count >= _ENOUGH_ROWS)):
            yield (
                f"{variable} runs from {low:.6g} to {high:.6g}, which does not look like "
                f"{WEATHER_UNITS[variable]}; set its unit in [weather.units]"
            )


def _main_variable_keys(parts: Sequence[Samples]) -> Ints:
    """The sorted keys of the rows that a forecast cannot do without."""
    for variable in ("power", "ghi", "forecast_power", parts[0].variables[0]):
        if found := [part.keys for part in parts if variable in part.variables]:
            break
    keys = np.concatenate(found, axis=1)
    return keys[:, np.lexsort(keys[2::-1])]


def _extent(keys: Ints, sites: Sequence[str]) -> Iterator[str]:
    site, issued_s, time_s, length_s, _ = keys
    names = [sites[index] for index in np.unique(site)]
    yield f"sites ({len(names):,}): {quote_some(names)}"
    yield f"span: {_moment(time_s.min())} to {_moment(time_s.max())}"
    gaps_s = np.where(series_starts(site, issued_s), 0, np.diff(time_s, prepend=0))
    usual_s = np.maximum(length_s, np.roll(length_s, 1))
    lengths_s, counts = np.unique(length_s[length_s > 0], return_counts=True)
    steps = [_duration(seconds) for seconds in lengths_s[np.argsort(-counts)][:3]]
    yield "step: " + (", also ".join(steps) or "too few rows to tell; it follows from later ones")
    holes_s = np.where((usual_s > 0) & (gaps_s >= HOLE_RATIO * usual_s), gaps_s - usual_s, 0)
    if holes_s.any():
        row = int(holes_s.argmax())
        yield (
            f"gaps: {np.count_nonzero(holes_s):,}, the longest of {_duration(holes_s[row])} after "
            f"{_moment(time_s[row - 1])} at {sites[site[row]]!r}"
        )
    elif steps:
        yield "gaps: none"
    if len(runs_s := np.unique(issued_s[issued_s != NO_RUN])):
        yield f"runs ({len(runs_s):,}): {_moment(runs_s[0])} to {_moment(runs_s[-1])}"


def _ranges(parts: Sequence[Samples]) -> dict[str, tuple[int, float, float, bool]]:
    """Each variable's count, least and greatest value, and whether these are still amounts."""
    ranges: dict[str, tuple[int, float, float, bool]] = {}
    for part in parts:
        is_rate = part.is_amount and part.kind != "counter" and bool(part.length_s.all())
        rates = part.values * 3600 / part.length_s if is_rate else part.values
        for variable, values in zip(part.variables, rates, strict=True):
            count, low, high, is_amount = ranges.get(variable, (0, np.inf, -np.inf, False))
            ranges[variable] = (
                count + len(values),
                min(low, values.min()),
                max(high, values.max()),
                is_amount or (part.is_amount and not is_rate),
            )
    return ranges


def _moment(seconds: int) -> str:
    return f"{dt.datetime.fromtimestamp(int(seconds), dt.UTC):%Y-%m-%d %H:%M} UTC"


def _duration(seconds: int) -> str:
    return format_duration(dt.timedelta(seconds=int(seconds)))
