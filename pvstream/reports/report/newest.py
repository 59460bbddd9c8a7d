"""Pictures of the newest forecast, as it was published."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from pvstream.base.arrays import Floats
from pvstream.base.records import LEVELS, Observations
from pvstream.config import Config
from pvstream.reports.pages import plots
from pvstream.reports.pages.chart import Chart, drawing, shorten
from pvstream.storage.output.errors import FallbackWarning, OutputError
from pvstream.storage.output.reader import open_day

TRAJECTORIES_DRAWN = 20
_SPARKLINE_POINTS = 48
_SPARKLINE_WIDTH, _SPARKLINE_HEIGHT = 144, 30


class NewestForecast:
    """One published day beside what has been measured of it, all as shares of capacity."""

    def __init__(self, output_folder: Path, config: Config, observations: Observations) -> None:
        with warnings.catch_warnings(action="ignore", category=FallbackWarning):
            self.published = open_day(output_folder, observations.day)
        self._day = config.day.on(observations.day)
        if not np.array_equal(self.published.times, self._day.times):
            raise OutputError(f"{output_folder}: its steps are not those of this state")
        self._index = {name: index for index, name in enumerate(self.published.sites)}
        if self._index.keys().isdisjoint(config.site_names):
            raise OutputError(f"{output_folder}: its sites are not those of this state")
        # Sites may have been added, removed or reordered since the day was published.
        self._measured = np.full(self.published.envelope.shape, np.nan)
        for name, power in zip(config.site_names, observations.power, strict=True):
            if name in self._index:
                self._measured[self._index[name]] = power
        capacity = self.published.capacities.sum()
        self._fleet = self.published.fleet_total() / capacity
        self._fleet_measured = self._measured.sum(0) / capacity
        self.drawn = min(TRAJECTORIES_DRAWN, len(self._fleet))

    def __contains__(self, name: str) -> bool:
        return name in self._index

    def fleet_hours(self) -> list[float]:
        """The 5%, 50% and 95% quantiles of the fleet's energy, in hours at full capacity."""
        hours = self._fleet.sum(1) * self._day.step_s / 3600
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
            quantiles = self.published.quantiles[site] / capacity
            plots.fan(axes, self._day, quantiles, self._measured[site] / capacity)

        return self._site_chart("Fan charts by site", names, draw)

    def site_trajectories(self, names: Sequence[str]) -> Chart:
        """The first few trajectories of each of some sites."""

        def draw(axes: Axes, site: int, capacity: float) -> None:
            power = self.published.power[: self.drawn, site] / capacity
            plots.trajectories(axes, self._day, power, self._measured[site] / capacity)

        return self._site_chart("Trajectories by site", names, draw)

    def sparkline(self, name: str) -> dict[str, str]:
        """SVG points of a site's 90% band and median, for a table row. The top is capacity."""
        site = self._index[name]
        steps = np.arange(0, self._day.steps, -(-self._day.steps // _SPARKLINE_POINTS))
        shares = self.published.quantiles[site, steps] / self.published.capacities[site]
        across = _SPARKLINE_WIDTH * (steps + 0.5) / self._day.steps
        low, median, high = (_SPARKLINE_HEIGHT * (1 - shares[:, [4, 49, 94]].clip(0, 1))).T

        def points(heights: Floats) -> list[str]:
            return [f"{x:.0f},{y:.3g}" for x, y in zip(across, heights.round(1), strict=True)]

        return {
            "box": f"0 -1 {_SPARKLINE_WIDTH} {_SPARKLINE_HEIGHT + 2}",
            "band": " ".join(points(high) + points(low)[::-1]),
            "median": " ".join(points(median)),
        }

    def _fleet_chart(self, description: str, draw: Callable[[Axes], None]) -> Chart:
        with drawing(description, half_width=True, row_height_in=3.1) as chart:
            draw(chart.panels[0])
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
                axes.set_title(f"Site {name}" if len(name) < 3 else shorten(name, 32))
            highest = max(axes.get_ylim()[1] for axes in chart.panels)
            for axes in chart.panels:
                axes.set_ylim(0, highest)
            chart.legend()
        return chart
