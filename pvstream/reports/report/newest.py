"""Pictures of the newest forecast, as it was published."""

import datetime as dt
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from pvstream.base.arrays import Floats, find_names, rearrange
from pvstream.base.days import Day
from pvstream.base.records import LEVELS
from pvstream.config import Config
from pvstream.inputs import History
from pvstream.reports.pages import plots
from pvstream.reports.pages.chart import Chart, drawing, shorten
from pvstream.storage.output.errors import FallbackWarning, OutputError
from pvstream.storage.output.published import PublishedDay
from pvstream.storage.output.reader import open_day

TRAJECTORIES_DRAWN = 20
_SPARKLINE_POINTS = 48
_SPARKLINE_WIDTH, _SPARKLINE_HEIGHT = 144, 30


class NewestForecast:
    """One published day beside what has been measured of it, all as shares of capacity.

    Where days begin in daylight, the charts begin in the night before, with the forecast before.
    Unless `to_the_end`, they also stop in the next night, and so show one whole daylight.
    """

    def __init__(
        self, output_folder: Path, history: History, date: dt.date, to_the_end: bool
    ) -> None:
        self.published = newest = _open(output_folder, history.config, date)
        self._index = {name: index for index, name in enumerate(newest.sites)}
        day, self.steps_before, end = history.config.day.on(date), 0, len(newest.times)
        self._power, self._quantiles = newest.power[:TRAJECTORIES_DRAWN], newest.quantiles
        fleet, is_dark = newest.fleet_total(), newest.envelope.max(axis=0) <= 0
        if is_dark.any() and not is_dark[[0, -1]].any():
            night = int(np.median(np.flatnonzero(is_dark)))
            with suppress(OutputError):
                before = _open(output_folder, history.config, date - dt.timedelta(days=1))
                if (before.sites, len(before.power)) == (newest.sites, len(newest.power)):
                    self.steps_before, end = end - night, end if to_the_end else night

                    def joined(earlier: Floats, later: Floats, axis: int) -> Floats:
                        parts = earlier.take(range(-self.steps_before, 0), axis), later
                        return np.concatenate(parts, axis).take(
                            range(self.steps_before + end), axis
                        )

                    self._power = joined(before.power[:TRAJECTORIES_DRAWN], self._power, 2)
                    self._quantiles = joined(before.quantiles, self._quantiles, 1)
                    fleet = joined(before.fleet_total(), fleet, 1)
        start = day.start - self.steps_before * day.step
        self._day = replace(day, start=start, end=day.start + end * day.step)
        self.is_cut_short = self._day.end < day.end
        self._measured = measured_at(newest, self._day, history)
        self._capacity = newest.capacities.sum()
        self._fleet = fleet / self._capacity
        self._fleet_measured = self._measured.sum(0) / self._capacity
        self.drawn = len(self._power)

    def __contains__(self, name: str) -> bool:
        return name in self._index

    def fleet_hours(self) -> list[float]:
        """The 5%, 50% and 95% quantiles of the fleet's energy, in hours at full capacity."""
        hours = self.published.fleet_total().sum(1) / self._capacity * self._day.step_s / 3600
        return [float(value) for value in np.quantile(hours, [0.05, 0.5, 0.95])]

    def fleet_fan(self) -> Chart:
        """Quantiles of the trajectories' total, since those of the sites do not add up."""
        quantiles = np.quantile(self._fleet, LEVELS, axis=0).T
        return self._fleet_chart(
            "Fan chart of the fleet's power",
            lambda axes: plots.fan(axes, self._day, quantiles, self._fleet_measured),
        )

    def fleet_trajectories(self) -> Chart:
        """The first few trajectories of the total."""
        drawn = self._fleet[: self.drawn]
        return self._fleet_chart(
            "Trajectories of the fleet's power",
            lambda axes: plots.trajectories(axes, self._day, drawn, self._fleet_measured),
        )

    def site_fans(self, names: Sequence[str]) -> Chart:
        """A fan chart for each of some sites."""

        def draw(axes: Axes, site: int, capacity: float) -> None:
            quantiles = self._quantiles[site] / capacity
            plots.fan(axes, self._day, quantiles, self._measured[site] / capacity)

        return self._site_chart("Fan charts by site", names, draw)

    def site_trajectories(self, names: Sequence[str]) -> Chart:
        """The first few trajectories of each of some sites."""

        def draw(axes: Axes, site: int, capacity: float) -> None:
            power = self._power[:, site] / capacity
            plots.trajectories(axes, self._day, power, self._measured[site] / capacity)

        return self._site_chart("Trajectories by site", names, draw)

    def sparkline(self, name: str) -> dict[str, str]:
        """SVG points of a site's 90% band and median, for a table row. The top is capacity."""
        site = self._index[name]
        steps = np.arange(0, self._day.steps, -(-self._day.steps // _SPARKLINE_POINTS))
        shares = self._quantiles[site, steps] / self.published.capacities[site]
        across = _SPARKLINE_WIDTH * (steps + 0.5) / self._day.steps
        low, median, high = (_SPARKLINE_HEIGHT * (1 - shares[:, [4, 49, 94]].clip(0, 1))).T

        def points(heights: Floats) -> list[str]:
            return [f"{x:.0f},{y:.3g}" for x, y in zip(across, heights.round(1), strict=True)]

        return {
            "box": f"0 -1 {_SPARKLINE_WIDTH} {_SPARKLINE_HEIGHT + 2}",
            "band": " ".join(points(high) + points(low)[::-1]),
            "median": " ".join(points(median)),
        }

    def _mark_start(self, axes: Axes) -> None:
        if self.steps_before:
            plots.mark_step(axes, self._day, self.steps_before)

    def _fleet_chart(self, description: str, draw: Callable[[Axes], None]) -> Chart:
        with drawing(description, half_width=True, row_height_in=3.1) as chart:
            draw(chart.panels[0])
            self._mark_start(chart.panels[0])
            # The same scale in both, so that they can be compared side by side.
            highest = np.nanmax([self._fleet.max(0), self._fleet_measured])
            chart.panels[0].set_ylim(0, max(105 * highest, 1))
            chart.legend(columns=5)
        return chart

    def _site_chart(
        self, description: str, names: Sequence[str], draw: Callable[[Axes, int, float], None]
    ) -> Chart:
        columns = 2 if len(names) == 4 else 3
        with drawing(description, len(names), columns=columns, row_height_in=2.6) as chart:
            for axes, name in zip(chart.panels, names, strict=True):
                site = self._index[name]
                draw(axes, site, self.published.capacities[site])
                self._mark_start(axes)
                axes.set_title(f"Site {name}" if len(name) < 3 else shorten(name, 32))
            highest = max(axes.get_ylim()[1] for axes in chart.panels)
            for axes in chart.panels:
                axes.set_ylim(0, highest)
            chart.legend()
        return chart


def measured_at(published: PublishedDay, span: Day, history: History) -> Floats:
    """(site, step): the measurements over any span of steps, at the sites of a forecast."""
    config = history.config
    if (published.step, published.timezone) != (config.day.step, config.day.timezone):
        raise OutputError("The output folder's steps are not those of this state")
    # Sites may have been added, removed or reordered since it was published.
    stored_at = find_names(published.sites, config.site_names)
    if (stored_at < 0).all():
        raise OutputError("The output folder's sites are not those of this state")
    first, last = map(config.day.containing, (span.start, span.end - span.step))
    dates = [first + dt.timedelta(days) for days in range((last - first).days + 1)]
    power = np.hstack([history.observations(date).power for date in dates])
    skipped = (span.start - config.day.on(first).start) // span.step
    return rearrange(power[:, skipped : skipped + span.steps], stored_at, np.nan)


def _open(output_folder: Path, config: Config, date: dt.date) -> PublishedDay:
    with warnings.catch_warnings(action="ignore", category=FallbackWarning):
        published = open_day(output_folder, date)
    if not np.array_equal(published.times, config.day.on(date).times):
        raise OutputError(f"{output_folder}: its steps are not those of this state")
    return published
