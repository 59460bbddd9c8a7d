"""How many measurements were missing or kept out of learning, and where."""

from collections.abc import Sequence

import numpy as np

from pvstream.model.scoring.history import ScoreHistory
from pvstream.reports.pages.chart import COLOURS, Chart, drawing, shorten

_SITES_CHARTED = 12
_CAUSES = {
    "missing": ("Missing", "No measurement came."),
    "stuck": ("Stuck", "The meter repeated one value for hours."),
    "night_power": ("Power at night", "Output while the sun was down."),
    "impossible": ("Impossible", "A value that the plant cannot produce."),
    "curtailed": ("Curtailed", "Marked as curtailed in the input."),
    "outage": ("Outage", "No output although the weather promised some."),
    "dark_weather": ("Dark weather", "The weather feed had no radiation in daylight."),
    "repeated": ("Repeated", "Hours of values that were those of the day before."),
}


class DataQuality:
    """Counts of steps over the last `days` days. A step with two flags counts under both."""

    def __init__(self, history: ScoreHistory, names: Sequence[str], days: int) -> None:
        self.days, self._names = days, names
        self._counts = history.step_counts(history.window_start(days))
        self._faulty = np.sum([self._counts[cause] for cause in _CAUSES], axis=0)
        # Steps under dark weather are scored, so `steps` has them already.
        unscored = self._faulty - self._counts["dark_weather"]
        self._totals = np.maximum(self._counts["steps"] + unscored, 1)
        self.scored = int(self._counts["steps"].sum())
        self.sites_affected = int(np.count_nonzero(self._faulty))
        self.sites_charted = min(self.sites_affected, _SITES_CHARTED)
        shares = (self._faulty / self._totals).tolist()
        self.faulty_share: dict[str, float] = dict(zip(names, shares, strict=True))

    def rows(self) -> list[tuple[str, ...]]:
        """For each cause: its name, its meaning, its steps, their share, and how many sites."""
        rows: list[tuple[str, ...]] = []
        for cause, words in _CAUSES.items():
            steps, sites = self._counts[cause].sum(), np.count_nonzero(self._counts[cause])
            rows.append((*words, f"{steps:,}", f"{steps / self._totals.sum():.2%}", f"{sites:,}"))
        return rows

    def chart(self) -> Chart:
        """The sites with most faults, by cause."""
        worst = np.argsort(-self._faulty / self._totals, kind="stable")[: self.sites_charted]
        height_in = 1.15 + 0.26 * len(worst)
        with drawing("Steps missing or flagged, by site", row_height_in=height_in) as chart:
            axes, left = chart.panels[0], np.zeros(len(worst))
            for (cause, (label, _)), colour in zip(_CAUSES.items(), COLOURS, strict=False):
                percent = 100 * self._counts[cause][worst] / self._totals[worst]
                if percent.any():
                    axes.barh(range(len(worst)), percent, 0.65, left, color=colour, label=label)
                    left = left + percent
            labels = [shorten(self._names[site], 30) for site in worst.tolist()]
            axes.set_yticks(range(len(worst)), labels)
            axes.set(xlabel="Missing or flagged (% of the site’s steps)", ylabel="Site")
            axes.set(xlim=(0, 1.05 * left.max()), ylim=(len(worst) - 0.4, -0.6))
            axes.grid(axis="y", visible=False)
            chart.legend(columns=len(_CAUSES))
        return chart
