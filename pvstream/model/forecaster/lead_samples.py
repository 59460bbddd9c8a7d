"""Samples of the updates that went out, kept until their days are measured.

Keeping every update would swamp the state. So a day keeps its near leads, and one update from each
earlier day, at up to 32 sites that change from day to day.
"""

import datetime as dt
from collections.abc import Container

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask, State, find_names
from pvstream.config import Config

_MOST_SITES = 32


class LeadSamples:
    """For each day, tables by name. A row is a site, a step and some values."""

    def __init__(self, config: Config) -> None:
        self._names, self._ranks = config.site_names, np.argsort(np.argsort(config.site_names))
        self._days: dict[dt.date, dict[str, Floats]] = {}

    def sites(self, date: dt.date) -> Mask:
        """The sites that are sampled for a day."""
        stride = -(-len(self._names) // _MOST_SITES)
        return np.asarray(self._ranks % stride == date.toordinal() % stride)

    def has(self, date: dt.date, name: str) -> bool:
        return name in self._days.get(date, ())

    def put(
        self, date: dt.date, name: str, site: Ints, step: Ints, values: Floats, append: bool = False
    ) -> None:
        """Keep the rows of the sampled sites, in place of the table's or after them."""
        tables, kept = self._days.setdefault(date, {}), self.sites(date)[site]
        rows = np.column_stack([site[kept], step[kept], values[kept]]).astype(np.float32)
        tables[name] = np.vstack([tables[name], rows]) if append and name in tables else rows

    def get(self, date: dt.date, prefix: str) -> tuple[Ints, Ints, Floats] | None:
        """The rows of all of a day's tables whose names start alike, if there are any."""
        tables = self._days.get(date, {})
        found = [rows for name, rows in sorted(tables.items()) if name.startswith(prefix)]
        if not sum(map(len, found)):
            return None
        rows = np.vstack(found)
        rows = rows[np.argsort(self._ranks[rows[:, 0].astype(int)], kind="stable")]
        return rows[:, 0].astype(int), rows[:, 1].astype(int), rows[:, 2:]

    def keep_only(self, open_days: Container[dt.date], first: dt.date, last: dt.date) -> None:
        """Forget the days that are neither open nor between two others."""
        self._days = {
            d: own for d, own in self._days.items() if d in open_days or first <= d <= last
        }

    def get_state(self) -> State:
        days = {date.isoformat(): dict(tables) for date, tables in self._days.items()}
        return {"sites": list(self._names), "days": days}

    def set_state(self, state: State) -> None:
        places = find_names(state["sites"], self._names)
        for text, tables in state["days"].items():
            kept = self._days[dt.date.fromisoformat(text)] = {}
            for name, stored in tables.items():
                rows = stored.copy()
                rows[:, 0] = places[rows[:, 0].astype(int)]
                kept[name] = rows[rows[:, 0] >= 0]
