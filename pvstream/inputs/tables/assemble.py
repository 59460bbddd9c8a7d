"""From a table's parsed columns to samples: units, repeated stamps, and the length of each row."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.config import Config
from pvstream.config.section import format_duration
from pvstream.config.units import Unit
from pvstream.inputs.samples import Batch, Kind, Samples, expand_ranges, series_starts
from pvstream.inputs.spacing import HOLE_RATIO, MAX_LENGTH_S, infer_lengths, is_between_readings
from pvstream.inputs.tables.totals import from_running_means, from_totals

# Fewer stamps than this may be a few corrections, whose spacing says nothing.
_ENOUGH_STAMPS = 5
# A held value is filed in pieces. After a longer silence, the logger was off.
_HELD_PIECE_S, _MAX_HELD_S = 3600, 86_400


@dataclass(frozen=True, eq=False)
class ParsedColumn:
    """One variable's values in the file's unit. `is_accumulated` is for totals within a run."""

    variable: str
    values: Floats
    kind: Kind
    unit: Unit = Unit()  # noqa: RUF009
    is_accumulated: bool = False
    is_running_mean: bool = False


@dataclass(frozen=True, eq=False)
class RowKeys:
    """Where and when each row is, in the order of the file. `place(row)` is for messages."""

    sites: Sequence[str]
    site: Ints
    issued_s: Ints
    time_s: Ints
    place: Callable[[int], str]
    length_s: Ints | None = None
    """Where the file states it."""

    @cached_property
    def in_order(self) -> "_SortedKeys":
        """The keys by site, run and stamp. Several groups of columns may share them."""
        return _SortedKeys(self)

    def take(self, rows: Ints) -> "RowKeys":
        """Some of the rows."""
        return replace(
            self,
            site=self.site[rows],
            issued_s=self.issued_s[rows],
            time_s=self.time_s[rows],
            place=lambda row: self.place(int(rows[row])),
            length_s=None if self.length_s is None else self.length_s[rows],
        )


class _SortedKeys:
    """`keys` has each site, run and stamp once. `is_new` marks the first of each among `order`."""

    def __init__(self, rows: RowKeys) -> None:
        # Most files are in the order of time at each site, and small numbers sort in linear time.
        site = rows.site.astype(np.min_scalar_type(len(rows.sites)))
        self.order = np.argsort(site, kind="stable")
        keys = self._take(rows)
        starts = series_starts(keys[0], keys[1])
        goes_back = (keys[1, 1:] < keys[1, :-1]) & (keys[0, 1:] == keys[0, :-1])
        if (goes_back | ((keys[2, 1:] < keys[2, :-1]) & ~starts[1:])).any():
            self.order = np.lexsort((rows.time_s, rows.issued_s, site))
            keys = self._take(rows)
            starts = series_starts(keys[0], keys[1])
        self.is_new = starts.copy()
        self.is_new[1:] |= keys[2, 1:] != keys[2, :-1]
        is_unique = self.is_new.all()
        self.keys = keys if is_unique else keys[:, self.is_new]
        self.starts = starts if is_unique else starts[self.is_new]
        self._stated_s = None if rows.length_s is None else rows.length_s[self.order][self.is_new]
        self._with_lengths: dict[tuple[bool, dt.timedelta | None], Ints] = {}

    def with_lengths(
        self, present: Mask, looks_back: bool, interval: dt.timedelta | None, step: dt.timedelta
    ) -> Ints:
        """The keys of some rows, each with the length that is set, stated or shown by stamps."""
        if not present.all():
            kept = np.flatnonzero(~is_between_readings(self.starts, self.keys[2], present))
            keys = self.keys.take(kept, 1)
            stated_s = None if self._stated_s is None else self._stated_s[kept]
            keys[3] = _lengths_s(keys, stated_s, looks_back, interval, step)
            return keys[:, present[kept]]
        if (looks_back, interval) not in self._with_lengths:
            # The first to ask gets the keys themselves, which spares a large file a copy.
            keys = self.keys.copy() if self._with_lengths else self.keys
            keys[3] = _lengths_s(keys, self._stated_s, looks_back, interval, step)
            self._with_lengths[looks_back, interval] = keys
        return self._with_lengths[looks_back, interval]

    def _take(self, rows: RowKeys) -> Ints:
        keys = np.zeros((5, len(self.order)), np.int64)
        keys[0] = rows.site.take(self.order)
        for index, key in ((1, rows.issued_s), (2, rows.time_s)):
            if len(key) and key.min() == key.max():
                keys[index] = key[0]
            else:
                key.take(self.order, out=keys[index], mode="clip")
        return keys


def assemble(
    rows: RowKeys,
    parsed: Sequence[ParsedColumn],
    config: Config,
    interval: dt.timedelta | None = None,
    *,
    hold: bool = False,
    repeats_advice: Callable[[], str] = str,
) -> Batch:
    """The columns as samples. Of rows with the same site, run and stamp the last counts."""
    keys, (ordered, warnings) = rows.in_order.keys, _sorted_values(rows, parsed, repeats_advice)
    forms: dict[tuple[Kind, bool, bool, bool, bytes], list[int]] = {}
    for index, (column, cells) in enumerate(zip(parsed, ordered, strict=True)):
        # Variables with the same holes can share their rows.
        holes, unit = np.packbits(np.isnan(cells)).tobytes(), column.unit
        form = column.kind, unit.is_amount, column.is_accumulated, column.is_running_mean, holes
        if (unit.factor, unit.offset) != (1, 0):
            cells[:] = cells * unit.factor + unit.offset
        forms.setdefault(form, []).append(index)

    samples = []
    for (kind, is_amount, is_accumulated, is_running_mean, _), own in forms.items():
        names = tuple(parsed[index].variable for index in own)
        part = Samples(kind, is_amount, names, keys, ordered if len(forms) == 1 else ordered[own])
        present = ~np.isnan(part.values[0])
        if not present.any():
            continue
        if is_accumulated or is_running_mean:
            work_back = from_totals if is_accumulated else from_running_means
            part, doubts = work_back(part.take(present), config.weather.bucket)
            warnings += [f"{rows.place(0)}: {doubt}" for doubt in doubts]
        elif hold and (kind == "counter" or not is_amount):
            part = _held(part, present)
        else:
            looks_back = kind in ("end", "counter")
            timed = rows.in_order.with_lengths(present, looks_back, interval, config.day.step)
            values = part.values if present.all() else part.values[:, present]
            part = replace(part, keys=timed, values=values)
        samples += [part] if part else []
    is_enough = len(rows.site) >= _ENOUGH_STAMPS * len(rows.sites)
    if is_enough and not hold and _are_too_far_apart(keys[2], rows.in_order.starts):
        warnings.append(
            f"{rows.place(0)}: the rows are more than 6 hours apart, too far to give any step"
        )
    if interval and any(_are_closer(part, interval) for part in samples):
        warnings.append(
            f"{rows.place(0)}: most rows are closer together than the config's `interval` of "
            f"{format_duration(interval)}, so they overlap; correct or remove that key"
        )
    return Batch(tuple(rows.sites), tuple(samples), warnings=tuple(warnings))


def _sorted_values(
    rows: RowKeys, parsed: Sequence[ParsedColumn], repeats_advice: Callable[[], str]
) -> tuple[Floats, list[str]]:
    """(variable, row) for the sorted keys, and a warning if repeated rows differ."""
    order, is_new = rows.in_order.order, rows.in_order.is_new
    values = np.empty((len(parsed), len(order)))
    for column, cells in zip(parsed, values, strict=True):
        column.values.take(order, out=cells, mode="clip")
    if is_new.all():
        return values, []
    columns, changed = _last_of_repeats(list(values), is_new.cumsum() - 1)
    warnings = []
    if len(changed):
        count = "1 stamp is" if len(changed) == 1 else f"{len(changed):,} stamps are"
        warnings.append(
            f"{rows.place(int(order[changed].min()))}: {count} repeated with other values, "
            "first here; the last counts"
            + (repeats_advice() if len(changed) >= _ENOUGH_STAMPS else "")
        )
    return np.stack(columns), warnings


def _last_of_repeats(columns: list[Floats], group: Ints) -> tuple[list[Floats], Ints]:
    """Each group's last value that is not missing, and a row of each group where it differs."""
    kept, differs = [], np.zeros(len(group), bool)
    for column in columns:
        rows = np.flatnonzero(~np.isnan(column))
        is_repeat = np.diff(group[rows]) == 0
        differs[rows[1:][is_repeat & (np.diff(column[rows]) != 0)]] = True
        last = rows[np.append(~is_repeat, True)[: len(rows)]]
        kept.append(np.full(group[-1] + 1, np.nan))
        kept[-1][group[last]] = column[last]
    changed = np.flatnonzero(differs)
    return kept, changed[np.unique(group[changed], return_index=True)[1]]


def _lengths_s(
    keys: Ints,
    stated_s: Ints | None,
    looks_back: bool,
    interval: dt.timedelta | None,
    step: dt.timedelta,
) -> Ints:
    if interval:
        return np.full(keys.shape[1], int(interval.total_seconds()))
    starts = series_starts(keys[0], keys[1])
    length_s = infer_lengths(starts, keys[2], looks_back=looks_back)
    counts = np.diff(np.flatnonzero(starts), append=len(starts))
    if counts.min() < _ENOUGH_STAMPS:
        stamps = np.repeat(counts, counts)
        is_fine = (stamps > 2) & (length_s <= step.total_seconds())
        length_s = length_s * ((stamps >= _ENOUGH_STAMPS) | is_fine)
    return length_s if stated_s is None else np.where(stated_s > 0, stated_s, length_s)


def _are_too_far_apart(time_s: Ints, starts: Mask) -> bool:
    def is_far(rows: slice) -> bool:
        return bool((np.diff(time_s[rows])[~starts[rows][1:]] > MAX_LENGTH_S).all())

    return not starts.all() and is_far(slice(100)) and is_far(slice(None))


def _held(part: Samples, present: Mask) -> Samples:
    """Each value up to the next row, be that one with a value or without."""
    has_next = ~np.roll(series_starts(part.site, part.issued_s), -1)
    gap_s = (np.roll(part.time_s, -1) - part.time_s) * has_next
    gap_s[gap_s > _MAX_HELD_S] = 1
    counts = np.maximum(-(-gap_s // _HELD_PIECE_S), 1) * present
    row, piece = expand_ranges(np.zeros_like(counts), counts)
    held = part.take(row)
    held.keys[2] += piece * _HELD_PIECE_S
    if part.kind == "counter":
        held.keys[3] = _HELD_PIECE_S
        return held
    held.keys[3] = np.minimum(gap_s[row] - piece * _HELD_PIECE_S, _HELD_PIECE_S)
    return replace(held, kind="held")


def _are_closer(part: Samples, interval: dt.timedelta) -> bool:
    gaps_s = np.diff(part.time_s)[~series_starts(part.site, part.issued_s)[1:]]
    is_close = HOLE_RATIO * gaps_s <= interval.total_seconds()
    return bool(len(is_close) >= _ENOUGH_STAMPS and is_close.mean() > 0.5)
