"""The last weeks of every site's indicators."""

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask, State, rearrange

WINDOW_DAYS = 45


class IndicatorWindow:
    """`values` is (day, indicator, site), oldest day first, and NaN where nothing is known.

    Days are ordinals. A day written twice is replaced, so nothing counts twice.
    """

    def __init__(self, indicators: int, sites: int) -> None:
        self.newest = 0
        self.values: Floats = np.full((WINDOW_DAYS, indicators, sites), np.nan, np.float32)

    @property
    def oldest(self) -> int:
        """The day of the first row."""
        return self.newest - WINDOW_DAYS + 1

    def write(self, day: int, indicators: Floats) -> None:
        """Record one day's (indicator, site) values, unless the day is older than all rows."""
        ahead = day - self.newest
        if ahead > 0:
            self.values[:-ahead] = self.values[ahead:]
            self.values[-ahead:] = np.nan
            self.newest = day
        if day >= self.oldest:
            self.values[day - self.oldest] = indicators

    def erase(self, day: int, sites: Mask) -> None:
        """Take back what is known of some sites on one day."""
        if self.oldest <= day <= self.newest:
            self.values[day - self.oldest, :, sites] = np.nan

    def get_state(self) -> State:
        """A copy of the rows."""
        return {"newest": self.newest, "values": self.values.copy()}

    def set_state(self, state: State, stored_at: Ints) -> None:
        """Take each site's rows from the saved site at `stored_at`, or none where that is -1."""
        self.newest = state["newest"]
        self.values = rearrange(state["values"], stored_at, np.nan, axis=-1)
