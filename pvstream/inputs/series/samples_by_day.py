"""Samples filed under each day on which they bear."""

import datetime as dt
from collections.abc import Iterator

import numpy as np

from pvstream.base.arrays import Ints, State
from pvstream.base.days import SECONDS_PER_DAY
from pvstream.config.day import DayConfig
from pvstream.inputs.samples import Samples, group_by_form, make_room, merge
from pvstream.inputs.series.intervals import affected_span

_EPOCH = dt.date(1970, 1, 1)
_MANY_DAYS = 400


class SamplesByDay:
    """A day's values come from its own samples alone; one that straddles two is filed twice."""

    def __init__(self, calendar: DayConfig) -> None:
        self._calendar = calendar
        self._merged: dict[dt.date, list[Samples]] = {}
        self._unmerged: dict[dt.date, list[Samples]] = {}
        self._changed: set[dt.date] = set()

    def add(self, samples: Samples) -> None:
        """File samples. They are merged with the others when their day is next asked for."""
        make_room(len(samples))
        for date, part in self._split(samples):
            self._merged.setdefault(date, [])
            self._unmerged.setdefault(date, []).append(part)
            self._changed.add(date)

    def on(self, date: dt.date) -> list[Samples]:
        """A day's samples, merged into one set for each form."""
        if date in self._unmerged:
            parts = self._merged[date] + self._unmerged.pop(date)
            self._merged[date] = [merge(group) for group in group_by_form(parts)]
        return self._merged.get(date, [])

    @property
    def dates(self) -> list[dt.date]:
        """The days that hold something, in order."""
        return list(filter(self._holds_something, sorted(self._merged)))

    @property
    def span(self) -> tuple[dt.date, dt.date] | None:
        """The first and the last day that hold something."""
        dates = sorted(self._merged)
        first = next(filter(self._holds_something, dates), None)
        last = next(filter(self._holds_something, reversed(dates)), None)
        return (first, last) if first and last else None

    def pop_changed(self) -> set[dt.date]:
        """The days that got samples since the last call."""
        changed, self._changed = self._changed, set()
        return set(filter(self._holds_something, changed))

    def drop_before(self, first_kept: dt.date) -> None:
        """Forget the earlier days."""
        for date in [date for date in self._merged if date < first_kept]:
            del self._merged[date]
            self._unmerged.pop(date, None)
            self._changed.discard(date)

    def get_state(self) -> State:
        """The samples of each day, and the days that have changed."""
        days = {
            date.isoformat(): {
                str(index): vars(samples) | {"variables": list(samples.variables)}
                for index, samples in enumerate(self.on(date))
            }
            for date in sorted(self._merged)
        }
        return {"days": days, "changed": sorted(date.isoformat() for date in self._changed)}

    def set_state(self, state: State, new_site: Ints) -> None:
        """Restore `get_state`, with stored site i now `new_site[i]`, or gone where that is -1."""
        self._merged, self._unmerged = {}, {}
        for date, stored in state.get("days", {}).items():
            for fields in stored.values():
                samples = Samples(**fields | {"variables": tuple(fields["variables"])})
                if kept := samples.renumbered(new_site):
                    self._merged[dt.date.fromisoformat(date)] = []
                    self._unmerged.setdefault(dt.date.fromisoformat(date), []).append(kept)
        self._changed = set(map(dt.date.fromisoformat, state["changed"]))

    def _holds_something(self, date: dt.date) -> bool:
        """False for a day that has only its neighbour's counter readings."""
        held = self._merged.get(date, []) + self._unmerged.get(date, [])
        if not held or any(samples.kind != "counter" for samples in held):
            return bool(held)
        time_s = np.concatenate([samples.time_s for samples in held])
        day = self._calendar.on(date)
        return bool(time_s.max() > day.start.timestamp() and time_s.min() < day.end.timestamp())

    def _split(self, samples: Samples) -> Iterator[tuple[dt.date, Samples]]:
        first_s, last_s = affected_span(samples)
        days = np.arange(first_s.min() // SECONDS_PER_DAY, first_s.max() // SECONDS_PER_DAY + 1)
        if len(days) > _MANY_DAYS:
            days = np.unique(first_s // SECONDS_PER_DAY)
        # A local day starts within two days of the UTC date of any moment in it.
        near = np.unique(days[:, None] + np.arange(-2, 3))
        dates = [_EPOCH + dt.timedelta(days=days) for days in near.tolist()]
        calendar = self._calendar
        edges_s = [int(calendar.instant(date, calendar.start).timestamp()) for date in dates]
        first = np.searchsorted(edges_s, first_s, side="right")
        straddling = np.flatnonzero(last_s >= np.array(edges_s).take(first))
        # Small numbers sort in linear time.
        small = np.min_scalar_type(len(dates))
        day = np.concatenate([first, first[straddling] + 1], dtype=small, casting="unsafe")
        del first, first_s, last_s
        rows = np.argsort(day, kind="stable")
        ends = np.searchsorted(day.take(rows), np.arange(1, len(dates) + 1, dtype=small), "right")
        again = np.flatnonzero(rows >= len(samples))
        rows[again] = straddling[rows[again] - len(samples)]
        for date, part in zip(dates, np.split(rows, ends[:-1]), strict=True):
            if len(part):
                yield date, samples.take(part)
