"""Samples filed under each day on which they bear."""

import datetime as dt
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from pvstream.base.arrays import Ints, State
from pvstream.base.blocks import Blocks
from pvstream.base.days import SECONDS_PER_DAY
from pvstream.base.lazy import is_lazy
from pvstream.config.day import DayConfig
from pvstream.inputs.samples import Samples, group_by_form, make_room, merge
from pvstream.inputs.series.intervals import affected_span

_EPOCH = dt.date(1970, 1, 1)
_MANY_DAYS = 400


class SamplesByDay:
    """A day's values come from its own samples alone; one that straddles two is filed twice."""

    def __init__(self, calendar: DayConfig, blocks: Blocks) -> None:
        self._calendar, self._blocks = calendar, blocks
        self._merged: dict[dt.date, list[Samples]] = {}
        self._unmerged: dict[dt.date, list[Samples]] = {}
        self._changed: set[dt.date] = set()

    def add(self, samples: Samples) -> None:
        """File samples. They are merged with the others when their day is next asked for."""
        make_room(len(samples))
        for date, part in self._split(samples):
            self._merged.setdefault(date, [])
            self._unmerged.setdefault(date, []).append(self._kept(part))
            self._changed.add(date)

    def on(self, date: dt.date) -> list[Samples]:
        """A day's samples, merged into one set for each form."""
        return list(map(_read, self.held(date)))

    def held(self, date: dt.date) -> list[Samples]:
        """The same with arrays that may be lazy."""
        if date in self._unmerged:
            parts = self._merged[date] + self._unmerged[date]
            self._merged[date] = [self._kept(merge(group)) for group in group_by_form(parts)]
            del self._unmerged[date]
        return self._merged.get(date, [])

    def only(self, dates: Collection[dt.date]) -> "SamplesByDay":
        """Some days' samples, none of them new. One that reaches into a later day is there too."""
        part = SamplesByDay(self._calendar, self._blocks)
        part._merged = {date: held for date in dates if (held := self.held(date))}
        for last in (date for date in dates if date + dt.timedelta(days=1) not in dates):
            end_s = self._calendar.on(last).end.timestamp()
            for samples in self.on(last):
                reaching = samples.take(affected_span(samples)[1] >= end_s)
                for date, own in self._split(reaching) if reaching else ():
                    if date not in dates:
                        part._merged.setdefault(date, [])
                        part._unmerged.setdefault(date, []).append(own)
        return part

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
                for index, samples in enumerate(self.held(date))
            }
            for date in sorted(self._merged)
        }
        return {"days": days, "changed": sorted(date.isoformat() for date in self._changed)}

    def set_state(self, state: State, new_site: Ints) -> None:
        """Restore `get_state`, with stored site i now `new_site[i]`, or gone where that is -1."""
        self._merged, self._unmerged = {}, {}
        has_moved = (new_site != np.arange(len(new_site))).any()
        for text, stored in state.get("days", {}).items():
            date = dt.date.fromisoformat(text)
            for fields in stored.values():
                samples = Samples(**fields | {"variables": tuple(fields["variables"])})
                if kept := _read(samples).renumbered(new_site) if has_moved else samples:
                    self._merged.setdefault(date, [])
                    place = self._unmerged if has_moved else self._merged
                    place.setdefault(date, []).append(self._kept(kept))
        self._changed = set(map(dt.date.fromisoformat, state["changed"]))

    def _kept(self, samples: Samples) -> Samples:
        keep = self._blocks.keep
        return replace(samples, keys=keep(samples.keys), values=keep(samples.values))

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


def _read(samples: Samples) -> Samples:
    if not (is_lazy(samples.keys) or is_lazy(samples.values)):
        return samples
    return replace(samples, keys=np.asarray(samples.keys), values=np.asarray(samples.values))
