"""From a table's parsed columns to samples: units, repeated stamps, and the length of each row."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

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
    repeats_advice: Callable[[], str] = str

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


def assemble(
    rows: RowKeys,
    parsed: Sequence[ParsedColumn],
    config: Config,
    interval: dt.timedelta | None = None,
    *,
    hold: bool = False,
) -> Batch:
    """The columns as samples. Of rows with the same site, run and stamp the last counts."""
    keys, ordered, warnings = _in_order(rows, [column.values for column in parsed])
    forms: dict[tuple[Kind, bool, bool, bool, bytes], dict[str, Floats]] = {}
    for column, cells in zip(parsed, ordered, strict=True):
        # Variables with the same holes can share their rows.
        holes, unit = np.packbits(np.isnan(cells)).tobytes(), column.unit
        form = column.kind, unit.is_amount, column.is_accumulated, column.is_running_mean, holes
        is_ours = (unit.factor, unit.offset) == (1, 0)
        converted = cells if is_ours else cells * unit.factor + unit.offset
        forms.setdefault(form, {})[column.variable] = converted

    samples = []
    for (kind, is_amount, is_accumulated, is_running_mean, _), named in forms.items():
        part = Samples(kind, is_amount, tuple(named), keys, np.stack(list(named.values())))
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
            part = _with_lengths(part, present, config, interval)
        samples += [part] if part else []
    gaps_s = np.diff(keys[2])[~series_starts(keys[0], keys[1])[1:]]
    is_enough = len(rows.site) >= _ENOUGH_STAMPS * len(rows.sites)
    if is_enough and not hold and len(gaps_s) and gaps_s.min() > MAX_LENGTH_S:
        warnings.append(
            f"{rows.place(0)}: the rows are more than 6 hours apart, too far to give any step"
        )
    if interval and any(_are_closer(part, interval) for part in samples):
        warnings.append(
            f"{rows.place(0)}: most rows are closer together than the config's `interval` of "
            f"{format_duration(interval)}, so they overlap; correct or remove that key"
        )
    return Batch(tuple(rows.sites), tuple(samples), warnings=tuple(warnings))


def _in_order(rows: RowKeys, columns: list[Floats]) -> tuple[Ints, list[Floats], list[str]]:
    """The keys and the columns by site, run and stamp, with each of these once."""
    order = np.lexsort((rows.time_s, rows.issued_s, rows.site))
    keys = np.zeros((5, len(order)), np.int64)
    for index, key in enumerate((rows.site, rows.issued_s, rows.time_s, rows.length_s)):
        if key is not None:
            keys[index] = key[order]
    is_new = series_starts(keys[0], keys[1])
    is_new[1:] |= keys[2, 1:] != keys[2, :-1]
    columns = [column[order] for column in columns]
    if is_new.all():
        return keys, columns, []
    columns, changed = _last_of_repeats(columns, is_new.cumsum() - 1)
    warnings = []
    if len(changed):
        count = "1 stamp is" if len(changed) == 1 else f"{len(changed):,} stamps are"
        warnings.append(
            f"{rows.place(int(order[changed].min()))}: {count} repeated with other values, "
            "first here; the last counts"
            + (rows.repeats_advice() if len(changed) >= _ENOUGH_STAMPS else "")
        )
    return keys[:, is_new], columns, warnings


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


def _with_lengths(
    part: Samples, present: Mask, config: Config, interval: dt.timedelta | None
) -> Samples:
    """The rows that have values, each with the length that is set, stated or shown by stamps."""
    if not present.all():
        starts = series_starts(part.site, part.issued_s)
        kept = ~is_between_readings(starts, part.time_s, present)
        part, present = part.take(kept), present[kept]
    keys = part.keys.copy()
    if interval:
        keys[3] = int(interval.total_seconds())
    elif not keys[3].all():
        starts = series_starts(part.site, part.issued_s)
        length_s = infer_lengths(starts, part.time_s, looks_back=part.kind in ("end", "counter"))
        counts = np.diff(np.flatnonzero(starts), append=len(starts))
        if counts.min() < _ENOUGH_STAMPS:
            stamps = np.repeat(counts, counts)
            is_fine = (stamps > 2) & (length_s <= config.day.step.total_seconds())
            length_s = length_s * ((stamps >= _ENOUGH_STAMPS) | is_fine)
        keys[3] = np.where(keys[3] > 0, keys[3], length_s)
    part = replace(part, keys=keys)
    return part if present.all() else part.take(present)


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
