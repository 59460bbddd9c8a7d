"""Which previous runs a schedule could have used on past days."""

import datetime as dt
from collections.abc import Mapping

import numpy as np

from pvstream.base.days import SECONDS_PER_DAY
from pvstream.base.errors import ConfigError
from pvstream.config import Config
from pvstream.config.open_meteo import OpenMeteoConfig
from pvstream.inputs.tables.open_meteo_columns import published_s
from pvstream.runtime.open_meteo.request import Request
from pvstream.runtime.schedule import Schedule

OLDEST_DAY = 7

_DAY = dt.timedelta(days=1)
# Up to 14 days cost as much as one. Longer requests waste less on the dates at their edges.
_DAYS_OF_REQUEST = (28, 12)


def past_requests(
    config: Config,
    settings: OpenMeteoConfig,
    days: tuple[dt.date, dt.date],
    limits: Mapping[int, float],
) -> list[Request]:
    """Every site and model from the first to the last of `days`, the earliest first."""
    first, last = days
    dates = [first + count * _DAY for count in range((last - first).days + 1)]

    def cut(length: int) -> list[Request]:
        requests = []
        for at in range(0, len(dates), length):
            part = dates[at : at + length]
            span = config.day.on(part[0]).start, config.day.on(part[-1]).end
            for model, source in settings.sources.items():
                leads = _previous_days(config, part, config.weather.of_source(source).latency)
                requests += Request(config.sites, *span, model, source, leads).split(limits)
        return requests

    try:
        return cut(_DAYS_OF_REQUEST[0])
    except ConfigError:
        return cut(_DAYS_OF_REQUEST[1])


def _previous_days(config: Config, dates: list[dt.date], latency: dt.timedelta) -> tuple[int, ...]:
    """Each N for which `_previous_dayN` is the freshest value of some hour at some origin."""
    schedule, needed = Schedule(config), set[int]()

    def freshest(date: dt.date, origin: dt.datetime) -> list[int]:
        day = config.day.on(date)
        edges_s = np.array([day.start.timestamp() + 1, day.end.timestamp()], np.int64)
        late_s = published_s(edges_s, 0) - (origin - latency).timestamp()
        return [max(int(days), 1) for days in np.ceil(late_s / SECONDS_PER_DAY)]

    for date in dates:
        at_deadline = freshest(date, schedule.deadline(date))
        if max(at_deadline) > OLDEST_DAY:
            raise ConfigError(
                f"[weather] latency: Open-Meteo keeps runs up to {OLDEST_DAY} days old, and with "
                "this latency none of them is available by a day's deadline"
            )
        needed.update(at_deadline)
        if config.schedule.has_updates:
            # The earliest origin whose horizon reaches this day.
            today = date - config.schedule.reach_days * _DAY
            origin = schedule.next_origin(schedule.start(today) - dt.timedelta(seconds=1))
            needed.update([1, *freshest(date, origin)])
    return tuple(range(min(needed), min(max(needed), OLDEST_DAY) + 1))
