"""A published day or update in memory, in the shapes that schedulers take."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from pvstream.base.arrays import Floats, Mask, Times
from pvstream.base.days import Day
from pvstream.model.scoring import events
from pvstream.storage.output import tables
from pvstream.storage.output.errors import OutputError
from pvstream.storage.output.layout import Header
from pvstream.storage.output.reduction import reduce_scenarios

if TYPE_CHECKING:
    import pandas as pd


class PublishedDay:
    """One revision of a day from `open_day`, or one update from `open_forecast`.

    Power is in the unit of `capacities`.

    >>> day = pvstream.open_day("output", "2025-06-01")
    >>> day.power.shape, day.quantiles.shape
    ((200, 1, 24), (1, 24, 99))
    """

    def __init__(
        self, header: Header, power: Floats, weights: Floats, quantiles: Floats, envelope: Floats
    ) -> None:
        self._header = header
        self.power = power
        """(scenario, site, time)"""
        self.weights = weights
        """(scenario,), summing to 1."""
        self.quantiles = quantiles
        """(site, time, level), for the levels 0.01 to 0.99."""
        self.envelope = envelope
        """(site, time): the maximum expected power."""
        self.sites: tuple[str, ...] = tuple(header.capacities)
        self.capacities: Floats = np.array(list(header.capacities.values()), dtype=float)
        self.times: Times = header.day.times
        """The start of each step in UTC."""
        self.date: dt.date = header.day.date
        self.step: dt.timedelta = header.day.step
        self.timezone: str = header.day.timezone
        self.revision: int = header.revision
        self.fallback_sites: tuple[str, ...] = header.fallback_sites
        self.last_learned: dt.date | None = header.last_learned
        self.weather_issued: dt.datetime | None = header.weather_issued
        self.origin: dt.datetime | None = header.origin
        """When an update was made, in UTC. None for a dated folder."""
        self.fallback_days: Mapping[dt.date, tuple[str, ...]] = header.fallback_days or (
            {self.date: self.fallback_sites} if self.fallback_sites else {}
        )
        """The days on which some sites had no weather, and those sites."""

    def __repr__(self) -> str:
        scenarios, sites, steps = self.power.shape
        which = f"{self.date} revision {self.revision}"
        if self.origin:
            which = f"from {self.origin:%Y-%m-%d %H:%M} UTC"
        return f"<PublishedDay {which}: {scenarios} scenarios, {sites} sites, {steps} steps>"

    def fleet_total(self) -> Floats:
        """The sum over sites, as (scenario, time).

        >>> pvstream.open_day("output", "2025-06-01").fleet_total().shape
        (200, 24)
        """
        total: Floats = self.power.sum(axis=1, dtype=np.float64)
        return total

    def reduce(self, count: int) -> "PublishedDay":
        """The same forecast with at most `count` of its scenarios, weighted to stand for them all.

        >>> day = pvstream.open_day("output", "2025-06-01").reduce(10)
        >>> day.power.shape, round(float(day.weights.sum()), 6)
        ((10, 1, 24), 1.0)
        """
        power, weights = reduce_scenarios(self.power, self.weights, count)
        return PublishedDay(self._header, power, weights, self.quantiles, self.envelope)

    def event_probability(
        self,
        event: events.EventName,
        *,
        k: float,
        h: float,
        xi: float,
        timezone: str | None = None,
        date: dt.date | None = None,
    ) -> Floats:
        """The probability of an event at each site, from the gap between power and the envelope.

        The window is `h` hours wide around `k` o'clock in `timezone`, by default the day's. In it
        the gap reaches `xi` times capacity at any step (`"intermittent"`) or at every step
        (`"long_lasting"`), or varies by that much (`"gradient"`).

        An update must hold the whole window. If it covers several days, give the `date` on which
        that clock shows `k`.

        >>> day = pvstream.open_day("output", "2025-06-01")
        >>> day.event_probability("gradient", k=12, h=4, xi=0.2).shape  # (site,)
        (1,)
        """
        if event not in events.EVENTS:
            raise OutputError(f"'{event}' is not an event; choose from {', '.join(events.EVENTS)}")
        if not (0 <= k < 24 and h >= 0 and xi > 0):
            raise OutputError(f"an event needs 0 <= k < 24, h >= 0 and xi > 0, not {k}, {h}, {xi}")
        day = replace(self._header.day, timezone=timezone or self.timezone)
        try:
            hours = day.local_hours
        except (ZoneInfoNotFoundError, ValueError, IsADirectoryError):
            raise OutputError(f"'{day.timezone}' is not a time zone like 'Europe/Berlin'") from None
        noon = self.envelope[:, events.hours_apart(hours, 12) <= 1]
        if timezone is None and self.envelope.any() and noon.size and not noon.any():
            raise OutputError(
                f"it is dark at every site at noon in {day.timezone}, so that is not their clock; "
                "pass the timezone in which k is meant"
            )
        if self.origin or date:
            inside = _whole_window(day, date or self._only_date(day, k), k, h)
        else:
            inside = events.window(hours, day.step_s / 3600, k, h)
        sizes = events.event_size(event, self.power, self.envelope, inside)
        return events.event_probability(sizes / self.capacities, xi, self.weights)

    def to_pandas(self) -> "pd.DataFrame":
        """The scenarios as a long frame, with the columns of `trajectories.arrow`.

        >>> len(pvstream.open_day("output", "2025-06-01").to_pandas())  # scenarios × sites × steps
        4800
        """
        rows = tables.trajectory_rows(self._header, self.power, self.weights)
        frame: pd.DataFrame = rows.read_pandas()
        return frame

    def to_pypsa(self) -> "tuple[pd.Series[float], pd.DataFrame]":
        """The weights for `Network.set_scenarios`, and the frame for `generators_t.p_max_pu`.

        The frame has naive UTC snapshots as rows and (scenario, name) as columns, and holds power
        over capacity.

        >>> weights, p_max_pu = pvstream.open_day("output", "2025-06-01").reduce(10).to_pypsa()
        >>> weights.shape, p_max_pu.shape
        ((10,), (24, 10))
        """
        import pandas as pd

        scenarios = pd.Index([str(number) for number in range(len(self.power))], name="scenario")
        shares = self.power / self.capacities[:, None]
        return pd.Series(self.weights, scenarios, name="weight"), pd.DataFrame(
            shares.reshape(-1, len(self.times)).T,
            index=pd.DatetimeIndex(self.times, name="snapshot").as_unit("ns"),
            columns=pd.MultiIndex.from_product([scenarios, self.sites], names=["scenario", "name"]),
        )

    def _only_date(self, day: Day, k: float) -> dt.date:
        """The date at `k` o'clock within the origin's day, which need not begin at midnight."""
        if (day.end.astimezone(ZoneInfo(self.timezone)).date() - self.date).days > 1:
            raise OutputError(
                f"this update covers several days from {self.date} on; pass the date of the event"
            )
        end = day.end.astimezone(ZoneInfo(day.timezone))
        return end.date() - dt.timedelta(days=k >= end.hour + end.minute / 60)


def _whole_window(day: Day, date: dt.date, k: float, h: float) -> Mask:
    """The steps that `events.window` would take around `k` o'clock on a date, if all are there."""
    if type(date) is not dt.date:
        raise OutputError(f"the date of an event must be a datetime.date, and {date!r} is not")
    zone = ZoneInfo(day.timezone)
    centre = dt.datetime.combine(date, dt.time(), zone) + dt.timedelta(hours=k)
    middle = math.ceil((centre - day.start) / day.step - 0.5)
    reach = np.floor(h / 2 * 3600 / day.step_s + 1e-9)
    if not reach <= middle < day.steps - reach:
        start, end = (f"{edge.astimezone(zone):%Y-%m-%d %H:%M}" for edge in (day.start, day.end))
        raise OutputError(
            f"the {h:g} hours around {centre:%Y-%m-%d %H:%M} are not wholly inside this forecast, "
            f"which runs from {start} to {end} in {day.timezone}"
        )
    return np.asarray(np.abs(np.arange(day.steps) - middle) <= reach)
