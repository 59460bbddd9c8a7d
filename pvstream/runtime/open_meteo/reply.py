"""From the body of a reply to what may be stored: the weather asked for, and no key."""

import datetime as dt
import re
from dataclasses import replace

import numpy as np

from pvstream.base.arrays import Floats, Mask
from pvstream.base.days import SECONDS_PER_DAY
from pvstream.config import Config
from pvstream.inputs.samples import Batch, Samples, group_by_form, merge, split_source
from pvstream.inputs.tables.open_meteo import read_reply
from pvstream.inputs.tables.open_meteo_columns import published_s
from pvstream.runtime.open_meteo.request import HOUR_S, Request
from pvstream.solar.sun import Geometry


def weather_of(body: bytes, request: Request, now: dt.datetime, config: Config) -> Batch:
    """The weather of the days asked for, as far as it has been published by `now`."""
    start_s, end_s = request.start.timestamp(), request.end.timestamp()

    def within(samples: Samples) -> Samples:
        # The first and last stamps reach into days that would otherwise seem to have weather.
        begins_s = samples.time_s - HOUR_S * (samples.kind == "end")
        is_inside = (begins_s > start_s - HOUR_S) & (begins_s < end_s)
        return samples.take(is_inside & (samples.issued_s <= now.timestamp()))

    batch = read_reply(body, request.sites, now, config, request.source)
    merged = map(merge, group_by_form(batch.samples))
    return replace(batch, samples=tuple(filter(None, map(within, merged))))


def hourly_means(batch: Batch, request: Request) -> dict[str, Floats]:
    """Each variable as (site, previous day, hour), for the hours up to `request.stamps_s[1:]`."""
    stamps_s, days = request.stamps_s, request.previous_days or (0,)
    numbers = {site.name: number for number, site in enumerate(request.sites)}
    site_number = np.array([numbers[name] for name in batch.sites], int)
    grids: dict[tuple[str, str], Floats] = {}
    for part in batch.samples:
        day = (published_s(part.time_s, 0) - part.issued_s) // SECONDS_PER_DAY - days[0]
        day *= bool(request.previous_days)
        hour = (part.time_s - stamps_s[0]) // HOUR_S
        asked = (day >= 0) & (day < len(days))
        for name, values in zip(part.variables, part.values, strict=True):
            empty = np.full((len(numbers), len(days), len(stamps_s)), np.nan)
            grid = grids.setdefault((split_source(name)[0], part.kind), empty)
            grid[site_number[part.site[asked]], day[asked], hour[asked]] = values[asked]
    means = {}
    for (variable, kind), grid in grids.items():
        before, after = grid[..., :-1], grid[..., 1:]
        # An instant holds until the next, as it does when steps are made of it.
        between = np.where(np.isnan(after), before, (before + after) / 2)
        means[variable] = after if kind == "end" else between
    return means


def lit_hours(request: Request) -> Mask:
    """(site, hour): where a forecast needs radiation."""
    return Geometry(request.sites).sun_over(request.stamps_s[:-1].astype(float), HOUR_S).lit


def lacking_sites(
    batch: Batch, request: Request, now: dt.datetime, needed_until: dt.datetime
) -> tuple[Mask, Mask]:
    """(site,) twice: with nulls amid the values by day, and with radiation that ends too early."""
    means, ends_s = hourly_means(batch, request), request.stamps_s[1:]
    wanted = lit_hours(request) & (ends_s > now.timestamp())
    has_holes = np.zeros(len(request.sites), bool)
    for values in means.values():
        is_known = np.isfinite(values[:, 0])
        goes_on = np.logical_or.accumulate(is_known[:, ::-1], axis=1)[:, ::-1]
        has_holes |= (wanted & goes_on & ~is_known).any(1)
    wanted &= ends_s - HOUR_S < needed_until.timestamp()
    if "ghi" in means:
        wanted &= np.isnan(means["ghi"][:, 0])
    return has_holes, wanted.any(1) & ~has_holes


def redact(text: bytes, key: str) -> bytes:
    r"""Take out a key that a server or proxy has repeated, also if escaped for JSON or a URL.

    >>> redact(rb"bad key a\/b in ?apikey=a%2Fb", "a/b")
    b'bad key [key] in ?apikey=[key]'
    """
    forms = [rb"(?:\\?\x%02x|%%%02x)" % (byte, byte) for byte in key.encode(errors="replace")]
    return re.sub(b"".join(forms), b"[key]", text, flags=re.IGNORECASE) if key else text
