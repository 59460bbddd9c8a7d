"""From a table's parsed columns to samples: units, repeated stamps, lengths and running totals."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pvstream.base.arrays import Floats, Ints
from pvstream.config import Config
from pvstream.config.section import format_duration
from pvstream.config.units import Unit
from pvstream.inputs.samples import NO_RUN, Batch, Kind, Samples, series_starts
from pvstream.inputs.spacing import HOLE_RATIO, MAX_LENGTH_S, infer_lengths

# Fewer stamps than this may be a few corrections, whose spacing says nothing.
_ENOUGH_STAMPS = 5
# Rounding lets a running total fall a little; more than this share is a new start.
_RESTART_SHARE = 0.01
_REPEATS_HINT = (
    ". If they are of other sites or weather runs, name the column that tells them apart in the "
    'config, as in columns = { site = "Plant" } or { issued = "Run" }'
)


@dataclass(frozen=True, eq=False)
class ParsedColumn:
    """One variable's values in the file's unit. `is_accumulated` is for totals within a run."""

    variable: str
    values: Floats
    kind: Kind
    unit: Unit = Unit()  # noqa: RUF009
    is_accumulated: bool = False


@dataclass(frozen=True, eq=False)
class RowKeys:
    """Where and when each row is, in the order of the file. `place(row)` is for messages."""

    sites: Sequence[str]
    site: Ints
    issued_s: Ints
    time_s: Ints
    place: Callable[[int], str]


def assemble(
    rows: RowKeys,
    parsed: Sequence[ParsedColumn],
    config: Config,
    interval: dt.timedelta | None = None,
) -> Batch:
    """The columns as samples. Of rows with the same site, run and stamp the last counts."""
    order = np.lexsort((rows.time_s, rows.issued_s, rows.site))
    keys = np.zeros((5, len(order)), np.int64)
    keys[0], keys[1], keys[2] = rows.site[order], rows.issued_s[order], rows.time_s[order]
    is_new = np.ones(len(order), bool)
    is_new[1:] = (keys[:3, 1:] != keys[:3, :-1]).any(0)
    ordered = [column.values[order] for column in parsed]
    warnings = []
    if not is_new.all():
        keys = keys[:, is_new]
        ordered, changed = _last_of_repeats(ordered, is_new.cumsum() - 1)
        if len(changed):
            count = "1 stamp is" if len(changed) == 1 else f"{len(changed):,} stamps are"
            warnings.append(
                f"{rows.place(int(order[changed].min()))}: {count} repeated with other values, "
                "first here; the last counts"
                + (_REPEATS_HINT if len(changed) >= _ENOUGH_STAMPS else "")
            )

    forms: dict[tuple[Kind, bool, bool, bytes], dict[str, Floats]] = {}
    for column, cells in zip(parsed, ordered, strict=True):
        # Variables with the same holes can share their rows.
        holes = np.packbits(np.isnan(cells)).tobytes()
        form = column.kind, column.unit.is_amount, column.is_accumulated, holes
        converted = cells * column.unit.factor + column.unit.offset
        forms.setdefault(form, {})[column.variable] = converted

    samples, lengths = [], {}
    for (kind, is_amount, is_accumulated, _), named in forms.items():
        values = np.stack(list(named.values()))
        present = ~np.isnan(values[0])
        if not present.any():
            continue
        if is_accumulated:
            part = _deaccumulate(Samples("end", True, tuple(named), keys, values).take(present))
            if not part:
                warnings.append(
                    f"{rows.place(0)}: no value of {', '.join(named)} can be worked out; "
                    "a running total needs the whole run in one file"
                )
        else:
            looks_back = kind in ("end", "counter")
            if looks_back not in lengths:
                lengths[looks_back] = _lengths_s(keys, looks_back, config, interval)
            keys[3] = lengths[looks_back]
            part = Samples(kind, is_amount, tuple(named), keys, values).take(present)
        samples += [part] if part else []
    if len(order) >= _ENOUGH_STAMPS * len(rows.sites) and _are_too_far_apart(keys):
        warnings.append(
            f"{rows.place(0)}: the rows are more than 6 hours apart, too far to give any step"
        )
    if interval and _are_closer(keys, interval):
        warnings.append(
            f"{rows.place(0)}: most rows are closer together than the config's `interval` of "
            f"{format_duration(interval)}, so they overlap; correct or remove that key"
        )
    return Batch(tuple(rows.sites), tuple(samples), warnings=tuple(warnings))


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


def _lengths_s(keys: Ints, looks_back: bool, config: Config, interval: dt.timedelta | None) -> Ints:
    if interval:
        return np.full(keys.shape[1], int(interval.total_seconds()))
    starts = series_starts(keys[0], keys[1])
    length_s = infer_lengths(starts, keys[2], looks_back=looks_back)
    series = starts.cumsum()
    stamps = np.bincount(series)[series]
    is_fine = (stamps > 2) & (length_s <= config.day.step.total_seconds())
    return np.where((stamps >= _ENOUGH_STAMPS) | is_fine, length_s, 0)


def _gaps_s(keys: Ints) -> Ints:
    return np.asarray(np.diff(keys[2])[~series_starts(keys[0], keys[1])[1:]])


def _are_closer(keys: Ints, interval: dt.timedelta) -> bool:
    is_close = HOLE_RATIO * _gaps_s(keys) <= interval.total_seconds()
    return bool(len(is_close) >= _ENOUGH_STAMPS and is_close.mean() > 0.5)


def _are_too_far_apart(keys: Ints) -> bool:
    gaps_s = _gaps_s(keys)
    return bool(len(gaps_s) and gaps_s.min() > MAX_LENGTH_S)


def _deaccumulate(totals: Samples) -> Samples:
    """The amount of each interval of totals that run from the issue of their run."""
    time_s, has_run = totals.time_s, totals.issued_s != NO_RUN
    starts = series_starts(totals.site, totals.issued_s)
    keys = totals.keys.copy()
    keys[3] = time_s - np.where(starts, totals.issued_s, np.roll(time_s, 1))
    previous = np.where(starts, 0.0, np.roll(totals.values, 1, axis=1))
    has_restarted = ~has_run & (totals.values < (1 - _RESTART_SHARE) * previous)
    amounts = np.maximum(totals.values - np.where(has_restarted, 0.0, previous), 0)
    # A file that begins in the middle of a run has no first interval.
    following_s = np.where(np.roll(starts, -1), 3600, np.roll(keys[3], -1))
    is_known = (keys[3] > 0) & (keys[3] <= MAX_LENGTH_S)
    is_known &= ~starts | (keys[3] < HOLE_RATIO * following_s)
    return Samples("end", True, totals.variables, keys, amounts).take(is_known)
