"""The warnings that need more than one file: whether the days fit the sun and the capacity."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pvstream.base.blocks import Blocks
from pvstream.config import Config
from pvstream.config.section import format_duration
from pvstream.inputs.names import quote_some
from pvstream.inputs.samples import split_source
from pvstream.inputs.series.history import RADIATION, History
from pvstream.inputs.series.sun_fit import SunFit, Suns
from pvstream.solar.sun import Geometry

# Days are sampled, so that the cost does not grow with the history, and little with the fleet.
_FEWEST_DAYS, _MOST_DAYS, _SITE_DAYS = 5, 40, 4000
_SITES_IN_TURN = 250
# One tick of a meter, as a share of what the plant can give in a step.
_COARSE_SHARE = 0.1
_ENOUGH_TICKS = 10


def review(history: History, turn: int | None = None) -> list[str]:
    """Warnings of a wrong clock, place, direction, sign, unit or meter. Changes nothing.

    With `turn`, a large fleet is looked at in groups, of which this number picks one.
    """
    config, (weather_dates, measured_dates) = history.config, history.dates
    count = int(np.clip(_SITE_DAYS // max(len(config.sites), 1), _FEWEST_DAYS, _MOST_DAYS))
    weather_dates, measured_dates = _spread(weather_dates, count), _spread(measured_dates, count)
    fits: dict[str, SunFit] = {}
    dates = sorted({*weather_dates, *measured_dates})
    if turn is not None and (groups := turns(config)) > 1:
        first = turn % groups * _SITES_IN_TURN
        history = history.of_some(slice(first, first + _SITES_IN_TURN), dates)
        config = history.config
    for date, suns in zip(dates, _suns(config, dates), strict=True):
        values = dict(history.weather(date).values) if date in weather_dates else {}
        if date in measured_dates:
            values["power"] = history.observations(date).power
        for name in values:
            if split_source(name)[0] in (*RADIATION, "power"):
                if name not in fits:
                    fits[name] = SunFit(name, config.sites)
                fits[name].add(values[name], suns)
    coarse = dict(_coarse_meters(history, measured_dates))
    warnings = list(_by_kind("power", ((site, "coarse", text) for site, text in coarse.items())))
    for name in sorted(fits):
        warnings += _by_kind(name, fits[name].mismatches(coarse if name == "power" else ()))
    return warnings


def turns(config: Config) -> int:
    """How many reviews it takes to look at every site."""
    return -(-len(config.sites) // _SITES_IN_TURN)


def _spread(dates: list[dt.date], count: int) -> list[dt.date]:
    picked = np.unique(np.linspace(0, len(dates) - 1, min(count, len(dates))).round())
    return [dates[int(index)] for index in picked]


def _suns(config: Config, dates: Sequence[dt.date]) -> Iterator[Suns]:
    sites = config.sites
    mirrored = [site.model_copy(update={"latitude": -site.latitude}) for site in sites]
    turned = [s.model_copy(update={"azimuth": ((s.azimuth or 0) + 180) % 360}) for s in sites]
    geometries = [Geometry(each, Blocks(config)) for each in (sites, mirrored, turned)]
    zones = [config.observations.timezone or s.timezone or config.day.timezone for s in sites]
    for day in map(config.day.on, dates):
        offsets = {zone: day.end.astimezone(ZoneInfo(zone)).utcoffset() for zone in set(zones)}
        offset_h = np.array([(offsets[zone] or dt.timedelta()).total_seconds() for zone in zones])
        actual, other_side, turned_around = (geometry.sun(day) for geometry in geometries)
        yield Suns(actual, other_side, turned_around, day.step_s / 3600, offset_h / 3600)


def _coarse_meters(history: History, dates: Sequence[dt.date]) -> Iterator[tuple[str, str]]:
    """Sites whose energy comes in a few multiples of a tick that is large for their steps."""
    frames, step = [], history.config.day.step
    for date in dates:
        for intervals in history.measured_intervals(date):
            if intervals.samples.is_amount:
                hours = (intervals.end_s - intervals.start_s) / 3600
                energy, site = intervals.rates[0] * hours, intervals.samples.site
                frames.append(pd.DataFrame({"site": site, "hours": hours, "energy": energy}))
    if not frames:
        return
    rises = pd.concat(frames, ignore_index=True).query("energy > 0")
    ticks = rises["energy"] / rises.groupby("site")["energy"].transform("min")
    by_site = rises.assign(ticks=ticks, rest=(ticks - ticks.round()).abs()).groupby("site")
    found = by_site.agg({"energy": "min", "hours": "median", "ticks": "median", "rest": "max"})
    found = found[
        (by_site.size() >= _ENOUGH_TICKS) & (found["ticks"] <= 5) & (found["rest"] < 0.02)
    ]
    for index, tick, hours in zip(found.index, found["energy"], found["hours"], strict=True):
        plant, length = history.config.sites[index], max(step, dt.timedelta(hours=hours))
        power = tick * 3600 / length.total_seconds()
        if power > _COARSE_SHARE * plant.capacity:
            unit = history.config.observations.capacity_unit
            of_energy, of_power = (f" {unit}h", f" {unit}") if unit else ("", "")
            text = (
                f"comes from a counter that moves in whole ticks of {tick:.3g}{of_energy}. That is "
                f"{power:.3g}{of_power} in a step of {format_duration(length)}, and too coarse for "
                f"a capacity of {plant.capacity:g}; a column of power or of finer energy is needed"
            )
            yield plant.name, text


def _by_kind(name: str, mismatches: Iterable[tuple[str, str, str]]) -> Iterator[str]:
    """One warning for each kind of disagreement, with the sites that show it."""
    found: dict[str, tuple[str, list[str]]] = {}
    for site, kind, text in mismatches:
        found.setdefault(kind, (text, []))[1].append(site)
    for text, sites in found.values():
        others = f" (likewise at {quote_some(sites[1:])})" if sites[1:] else ""
        yield f"{name} at {sites[0]!r} {text}{others}"
