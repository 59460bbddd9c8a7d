"""Pictures of how good the forecasts have been, and of the dependence that was learned."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from pvstream.base.arrays import Floats
from pvstream.base.records import LEVELS
from pvstream.model.scoring.history import ScoreHistory
from pvstream.monitor.alarm import KINDS, Alarm
from pvstream.reports.pages import plots
from pvstream.reports.pages.chart import AMBER, BLUE, MUTED, PALE_BLUE, RED, Chart, drawing

_CRPS_LABEL = "CRPS (% of capacity)"
_SERIES = {
    "crps": _CRPS_LABEL,
    "skill": "Skill (%)",
    "reliability": "Reliability error (%)",
}
_WINDOWS = {7: (PALE_BLUE, 1.0), 30: (BLUE, 1.9)}
# One hopeless week, such as the first, must not flatten all the others.
_LOWEST_SKILL_PERCENT = -50


class ScoreCharts:
    """The fleet's scores over time, and its calibration over the days from `first` on."""

    def __init__(
        self, history: ScoreHistory, alarms: Sequence[Alarm], first: dt.date | None, timezone: str
    ) -> None:
        self._history, self._alarms, self._first, self._timezone = history, alarms, first, timezone
        self.dates = [date for date in history.dates if first and date >= first]
        self.has_scores = bool(np.isfinite(history.crps_by_hour(first)).any())
        self.has_ranks = bool(np.isfinite(history.pit_histogram(first)).any())

    def over_time(self) -> Chart:
        """Rolling scores, above a lane for each kind of alarm that there has been."""
        dates = self._history.dates
        days = np.array([date.toordinal() for date in dates])
        calendar = np.arange(days[0], days[-1] + 1)
        across = _on_axis(dates[0]) + calendar - days[0]
        alarms = [alarm for alarm in self._alarms if (alarm.cleared or dates[0]) >= dates[0]]
        panels = len(_SERIES) + bool(alarms)
        with drawing("Rolling scores and alarms", panels, columns=1, row_height_in=1.7) as chart:
            for window, (colour, width) in _WINDOWS.items():
                series = self._history.rolling_series(window)
                for axes, name in zip(chart.panels, _SERIES, strict=False):
                    # A day without scores is a gap in the line.
                    values = np.full(len(calendar), np.nan)
                    values[days - days[0]] = 100 * series[name]
                    marker = "o" if len(calendar) < 30 else ""
                    label = f"{window} days"
                    axes.plot(across, values, color=colour, lw=width, marker=marker, label=label)
            for axes, (name, label) in zip(chart.panels, _SERIES.items(), strict=False):
                lowest = min(max(axes.get_ylim()[0], _LOWEST_SKILL_PERCENT), 0)
                top = max(1.05 * axes.get_ylim()[1], 1)
                axes.set(ylabel=label, ylim=(lowest if name == "skill" else 0, top))
            end = max([across[-1], *(_on_axis(alarm.raised) for alarm in alarms)])
            if alarms:
                _mark_alarms(chart.panels, alarms, end + 1)
            _share_dates(chart.panels, across[0], end)
            chart.panels[-1].set_xlabel(f"Last day of the window ({dates[0]} to {dates[-1]})")
            chart.figure.align_ylabels()
            chart.legend()
        return chart

    def reliability(self) -> Chart:
        """The reliability diagram."""
        with drawing("Reliability diagram", half_width=True, row_height_in=3.3) as chart:
            curve = self._history.reliability_curve(self._first)
            plots.reliability(chart.panels[0], LEVELS, {"All sites": curve})
            chart.legend()
        return chart

    def pit(self) -> Chart:
        """The PIT histogram."""
        with drawing("PIT histogram", half_width=True, row_height_in=3.3) as chart:
            plots.pit(chart.panels[0], self._history.pit_histogram(self._first))
            chart.legend()
        return chart

    def by_hour(self) -> Chart:
        """CRPS by hour of the local clock."""
        with drawing("CRPS by hour", half_width=True, row_height_in=4.3) as chart:
            axes = chart.panels[0]
            crps = 100 * self._history.crps_by_hour(self._first)
            axes.bar(np.arange(24) + 0.5, crps, width=0.85, color=PALE_BLUE)
            axes.set_xticks(range(0, 24, 3), [f"{hour:02}:00" for hour in range(0, 24, 3)])
            axes.set(xlim=(0, 24), xlabel=f"Local time ({self._timezone})", ylabel=_CRPS_LABEL)
            axes.set_ylim(bottom=0)
            axes.grid(axis="x", visible=False)
        return chart


def correlation_chart(names: Sequence[str], matrix: Floats) -> Chart:
    """The correlation of forecast errors between sites and times of day."""
    with drawing("Correlation matrix", half_width=True, row_height_in=4.3) as chart:
        plots.correlation(chart.panels[0], names, matrix)
    return chart


def _on_axis(date: dt.date) -> int:
    """Matplotlib counts days from 1970."""
    return (date - dt.date(1970, 1, 1)).days


def _mark_alarms(panels: Sequence[Axes], alarms: Sequence[Alarm], end: float) -> None:
    *scores, lanes = panels
    kinds = [kind for kind in KINDS if any(alarm.kind == kind for alarm in alarms)]
    for place, colour in (("Site alarm", AMBER), ("Fleet alarm", RED)):
        marked = [alarm for alarm in alarms if (alarm.site is None) == (colour == RED)]
        if not marked:
            continue
        lane = [kinds.index(alarm.kind) for alarm in marked]
        starts = [_on_axis(alarm.since) for alarm in marked]
        ends = [_on_axis(alarm.cleared) if alarm.cleared else end for alarm in marked]
        lanes.hlines(lane, starts, ends, color=colour, linewidth=8, alpha=0.55, label=place)
        raised = [_on_axis(alarm.raised) for alarm in marked]
        lanes.plot(raised, lane, "|", color=MUTED, markersize=11, label="Raised")
        for axes in scores:
            for start, stop in _merged(starts, ends):
                axes.axvspan(start, stop, color=colour, alpha=0.1, linewidth=0)
    lanes.set_yticks(range(len(kinds)), kinds)
    lanes.set(ylim=(len(kinds) - 0.4, -0.6), ylabel="Alarm")
    if grid := lanes.get_gridspec():
        grid.set_height_ratios([1] * len(scores) + [0.2 + 0.13 * len(kinds)])


def _merged(starts: Sequence[float], ends: Sequence[float]) -> list[tuple[float, float]]:
    """Spans joined where they overlap, so that many alarms shade no darker than one.

    >>> _merged([1, 7, 2], [4, 8, 3])
    [(1, 4), (7, 8)]
    """
    spans: list[tuple[float, float]] = []
    for start, end in sorted(zip(starts, ends, strict=True)):
        if spans and start <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(end, spans[-1][1])
        else:
            spans.append((start, end))
    return spans


def _share_dates(panels: Sequence[Axes], first: float, last: float) -> None:
    # At least a week, or the ticks would mark hours.
    margin = max((7 - (last - first)) / 2, 0.5)
    for axes in panels:
        axes.xaxis_date()
        axes.set_xlim(first - margin, last + margin)
        axes.tick_params(labelbottom=axes is panels[-1])
        axes.xaxis.get_offset_text().set_visible(False)
