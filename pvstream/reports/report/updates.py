"""Pictures of the newest update, and of the scores of updates by lead."""

import datetime as dt
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pvstream.base.records import LEVELS
from pvstream.inputs import History
from pvstream.reports.pages import plots
from pvstream.reports.pages.chart import BLUE, MUTED, PALE_BLUE, Chart, drawing
from pvstream.reports.report.newest import measured_at
from pvstream.storage.output.errors import FallbackWarning
from pvstream.storage.output.reader import open_forecast

_MOST_LEAD_LABELS = 9


class NewestUpdate:
    """The fleet from the start of the origin's day: measurements, then the update's fan."""

    def __init__(self, output_folder: Path, history: History, origin: str) -> None:
        with warnings.catch_warnings(action="ignore", category=FallbackWarning):
            self.published = update = open_forecast(output_folder, origin)
        self._today = history.config.day.on(update.date)
        last = update.times[-1].astype(dt.datetime).replace(tzinfo=dt.UTC)
        self._whole = replace(self._today, end=last + update.step)
        capacity = update.capacities.sum()
        self._measured = measured_at(update, self._whole, history).sum(0) / capacity
        self._past_steps = self._whole.steps - len(update.times)
        self._quantiles = np.full((self._whole.steps, len(LEVELS)), np.nan)
        fleet = update.fleet_total() / capacity
        self._quantiles[self._past_steps :] = np.quantile(fleet, LEVELS, axis=0).T
        self.reaches_further = self._whole.end > self._today.end

    def fan(self, whole_horizon: bool) -> Chart:
        """To the end of the origin's day, or of the horizon."""
        span = self._whole if whole_horizon else self._today
        description = "Measurements and the newest update"
        with drawing(description, half_width=self.reaches_further, row_height_in=3.1) as chart:
            axes, steps = chart.panels[0], slice(span.steps)
            plots.fan(axes, span, self._quantiles[steps], self._measured[steps])
            plots.mark_step(axes, span, self._past_steps, "Origin")
            chart.legend(columns=3 if self.reaches_further else 6)
        return chart


def lead_chart(leads: Mapping[str, Mapping[str, Any]]) -> Chart:
    """The loss at each lead, over that of the day-ahead forecast on the same steps."""
    with drawing("Loss against lead", half_width=True, row_height_in=3.3) as chart:
        axes, places = chart.panels[0], np.arange(len(leads))
        loss = 100 * np.array([lead["pinball"] for lead in leads.values()])
        ratio = np.array([lead["ratio"] or np.nan for lead in leads.values()])
        axes.bar(places, loss, 0.7, color=PALE_BLUE, edgecolor=BLUE, linewidth=0.5, label="Updates")
        axes.plot(places, loss / ratio, "o--", color=MUTED, linewidth=1, label="Day-ahead forecast")
        every = -(-len(leads) // _MOST_LEAD_LABELS)
        axes.set_xticks(places[::every], list(leads)[::every])
        axes.set(xlabel="Lead", ylabel="Pinball loss in daylight (% of capacity)")
        axes.grid(axis="x", visible=False)
        chart.legend()
    return chart
