"""The fleet's scores by lead: the time from a forecast's origin to the end of a step."""

import datetime as dt
from typing import Any

import numpy as np

from pvstream.base.arrays import Floats, Ints, State, find_names, rearrange
from pvstream.base.records import LEVELS
from pvstream.config import Config
from pvstream.config.section import format_duration
from pvstream.model.scoring import univariate

_NEAR_MINUTES = (15, 30, 60, 120, 180, 360)
_KEPT_DAYS = 400
# Reliability is judged at every fifth level, which keeps a day's record small.
_RANKED = slice(4, None, 5)
_RANKS = len(LEVELS[_RANKED])
_STEPS, _LOSS, _DAY_AHEAD_LOSS, _RANK_COUNTS = 0, 1, 2, slice(3, None)
_WIDTH = 3 + 2 * (_RANKS + 1)


class LeadScores:
    """Each near lead is one step. `dayN` is all leads of over N - 1 and up to N days."""

    def __init__(self, config: Config) -> None:
        step = config.day.step
        near = {step, *(dt.timedelta(minutes=minutes) for minutes in _NEAR_MINUTES)}
        leads = sorted(lead for lead in near if not lead % step)
        self.near_steps = [lead // step for lead in leads]
        """The near leads, in steps."""
        days = range(1, config.schedule.reach_days + 2)
        self.names = [*map(format_duration, leads), *(f"day{number}" for number in days)]
        self._sums: dict[dt.date, Floats] = {}

    def record(
        self, date: dt.date, lead: Ints, measured: Floats, quantiles: Floats, day_ahead: Floats
    ) -> None:
        """Keep a day's scores, from rows of shares of capacity. `lead` indexes `names`."""
        sums, count = np.zeros((len(self.names), _WIDTH), np.float32), len(self.names)
        sums[:, _STEPS] = np.bincount(lead, minlength=count)
        for column, forecast in (_LOSS, quantiles), (_DAY_AHEAD_LOSS, day_ahead):
            sums[:, column] = np.bincount(
                lead, univariate.pinball(measured, forecast, LEVELS), count
            )
        ranks = univariate.rank_range(measured, quantiles[:, _RANKED])
        for number in np.unique(lead).tolist():
            counts = univariate.rank_counts(ranks[:, lead == number], _RANKS)
            sums[number, _RANK_COUNTS] = counts.ravel()
        self._sums[date] = sums
        for old in sorted(self._sums)[:-_KEPT_DAYS]:
            del self._sums[old]

    def summary(self, dates: list[dt.date]) -> dict[str, dict[str, Any]]:
        """JSON: `steps`, `pinball`, `ratio` and `reliability` of each lead that has been scored."""
        sums = self._stack(dates).sum(0, dtype=float)
        counts = sums[:, _RANK_COUNTS].reshape(len(sums), 2, -1)
        return {
            name: {
                "steps": int(row[_STEPS]),
                "pinball": row[_LOSS] / row[_STEPS],
                "ratio": row[_LOSS] / row[_DAY_AHEAD_LOSS] if row[_DAY_AHEAD_LOSS] else None,
                "reliability": float(univariate.reliability_error(ranks, LEVELS[_RANKED])),
            }
            for name, row, ranks in zip(self.names, sums.tolist(), counts, strict=True)
            if row[_STEPS]
        }

    def columns(self, dates: list[dt.date]) -> dict[str, Floats]:
        """Each day's `pinball_lead_NAME` and `ratio_lead_NAME`."""
        by_lead = zip(self.names, self._stack(dates).transpose(1, 2, 0), strict=True)
        return {
            f"{score}_lead_{name}": univariate.ratio(sums[_LOSS], sums[over])
            for name, sums in by_lead
            for score, over in (("pinball", _STEPS), ("ratio", _DAY_AHEAD_LOSS))
        }

    def get_state(self) -> State:
        dates = sorted(self._sums)
        days = [date.toordinal() for date in dates]
        return {"names": self.names, "days": days, "sums": self._stack(dates)}

    def set_state(self, state: State) -> None:
        sums = rearrange(state["sums"], find_names(self.names, state["names"]), 0, axis=1)
        self._sums = dict(zip(map(dt.date.fromordinal, state["days"]), sums, strict=True))

    def _stack(self, dates: list[dt.date]) -> Floats:
        nothing = np.zeros((len(self.names), _WIDTH), np.float32)
        stacked = np.array([self._sums.get(date, nothing) for date in dates], np.float32)
        return stacked.reshape(len(dates), *nothing.shape)
