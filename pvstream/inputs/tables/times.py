"""A table's time column in UTC, across the changes of a local clock."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.base.arrays import Ints, Mask
from pvstream.base.days import SECONDS_PER_DAY
from pvstream.base.errors import InputError
from pvstream.config.inputs import InputConfig
from pvstream.inputs.formats.stamps import Stamps, parse_stamps
from pvstream.inputs.formats.table import Table, as_mask, is_text
from pvstream.inputs.names import section_name
from pvstream.inputs.samples import NO_RUN
from pvstream.inputs.spacing import MAX_LENGTH_S

_OFFSET = r"(?i)(:\d\d(?:[.,]\d+)?(?: ?[ap]m)?) *(?:z|utc|gmt)? *(?:[-+]\d\d?(?::?\d\d)?)?$"
_SKIPPED = np.iinfo(np.int64).min
_ORDER_IN_HEADING = {
    "day-first": re.compile(r"\b(dd|tt|jj)[-/.]mm[-/.](yy|jj|aa)"),
    "month-first": re.compile(r"\bmm[-/.]dd[-/.]yy"),
}


@dataclass(frozen=True, eq=False)
class TimeReader:
    """Reads the times of one table. Stamps with no offset are in `timezone`."""

    table: Table
    settings: InputConfig
    timezone: str

    def stamps(self, column: int, date_column: int | None = None) -> Stamps:
        """A column as it is written, joined to that of the dates if they stand apart."""
        table = self.table
        if date_column is not None:
            joined = _join(table.fetch([date_column]), table.fetch([column]))
            table = table.with_column(column, table.names[column], joined)
        # A long table repeats each stamp for every site.
        written, index = table.distinct(column)

        def make_error(distinct: int, cause: str) -> InputError:
            return table.cell_error((index == distinct).argmax(), column, cause)

        if (is_empty := _is_empty(written)).any():
            raise make_error(int(is_empty.argmax()), "is empty, but a time is needed")

        stated = [
            name for name, form in _ORDER_IN_HEADING.items() if form.search(self.table.preamble)
        ]
        order = self.settings.date_order or (stated[0] if len(stated) == 1 else None)
        if self.settings.ignore_offset and is_text(written):
            written = pc.replace_substring_regex(written, _OFFSET, r"\1")
        elif self.settings.ignore_offset and pa.types.is_timestamp(written.type):
            written = pc.local_timestamp(written)
        distinct = parse_stamps(written, order, section_name(self.settings), make_error)
        is_utc = distinct.is_utc & (not self.settings.ignore_offset)
        is_utc = (
            np.full(len(index), is_utc.any()) if is_utc.all() or not is_utc.any() else is_utc[index]
        )
        return Stamps(distinct.seconds.take(index), is_utc, distinct.spelling)

    def runs_s(self, column: int | None) -> Ints:
        """When each row's run was issued, or `NO_RUN` where that is not given."""
        issued_s = np.full(len(self.table), NO_RUN)
        if column is None:
            return issued_s
        rows = np.flatnonzero(~_is_empty(self.table.fetch([column])))
        if len(rows):
            stamps = replace(self, table=self.table.take(rows)).stamps(column)
            # Of two possible moments the later is taken, which cannot look ahead.
            issued_s[rows] = self.moments_s(stamps)[1]
        return issued_s

    def moments_s(self, stamps: Stamps) -> tuple[Ints, Ints]:
        """The earlier and the later meaning of stamps that form no series. None is refused."""
        return self._candidates(stamps, skipped="shift_forward")

    def lengths_s(self, starts: Stamps, start_s: Ints, ends: Stamps) -> Ints:
        """The time from each start to its end, or 0 where that is no usable interval."""
        on_the_clock_s = ends.seconds - starts.seconds
        # Files write an end at a clock change in either time, and midnight under the old date.
        options_s = [on_the_clock_s, on_the_clock_s + SECONDS_PER_DAY]
        options_s += [end_s - start_s for end_s in self.moments_s(ends)]
        length_s = np.min([np.where(s > 0, s, SECONDS_PER_DAY) for s in options_s], axis=0)
        # An end of 10:14:59 or 10:14 is the last second or minute of the interval.
        length_s += length_s % 60 == 59
        length_s += 60 * ((length_s % 300 == 240) & (length_s > 240).all())
        return np.where(length_s <= MAX_LENGTH_S, length_s, 0)

    def durations_s(self, column: int) -> Ints:
        """A column of durations such as PT30M, with 0 for any other cell."""
        encoded = self.table.fetch([column]).cast(pa.large_string()).dictionary_encode()
        form = r"(?i)^PT(?:(?P<h>\d)H)?(?:(?P<m>\d{1,3})M)?(?:(?P<s>\d{1,5})S)?$"
        parts = pc.extract_regex(encoded.dictionary, form).flatten()
        h, m, s = (pc.utf8_lpad(part, 1, "0").cast(pa.int64()).fill_null(0) for part in parts)
        length_s = h.to_numpy() * 3600 + m.to_numpy() * 60 + s.to_numpy()
        length_s = np.append(length_s * (length_s <= MAX_LENGTH_S), 0)
        return np.asarray(length_s[encoded.indices.fill_null(-1).to_numpy()])

    def to_utc(
        self, stamps: Stamps, column: int, series: tuple[Ints, Ints], is_idle: Mask
    ) -> tuple[Ints, Mask]:
        """The stamps in UTC, and which rows to keep.

        `series` is each row's site and run, and an idle row shows no output. Portals fill a skipped
        hour with idle rows, which are dropped. In a repeated hour, either time suits an idle row.
        """
        early_s, late_s = self._candidates(stamps)
        if early_s is late_s:
            return early_s, np.ones(len(early_s), bool)
        if self.settings.label == "end" and (early_s == _SKIPPED).any():
            # An interval may end at the very moment when the clocks jump.
            before_s, _ = self._candidates(stamps._replace(seconds=stamps.seconds - 1))
            at_jump = (early_s == _SKIPPED) & (before_s != _SKIPPED)
            early_s, late_s = (np.where(at_jump, before_s + 1, s) for s in (early_s, late_s))
        exists = early_s != _SKIPPED
        if not (exists | is_idle).all():
            raise self.table.cell_error(
                (exists | is_idle).argmin(),
                column,
                f"never happened in {self.timezone}, where the clocks skipped it; if this file's "
                f"clock ignores summer time, set [{section_name(self.settings)}] timezone to a "
                'fixed zone such as "UTC" or "Etc/GMT-1" (which is UTC+1)',
            )
        repeated = np.flatnonzero(early_s != late_s)
        if not len(repeated):
            return early_s, exists
        groups = np.stack(
            [*(keys[repeated] for keys in series), early_s[repeated] // (7 * SECONDS_PER_DAY)]
        )
        _, group, counts = np.unique(groups, axis=1, return_inverse=True, return_counts=True)
        steps = np.diff(stamps.seconds)
        is_newest_first = (steps < 0).sum() > (steps > 0).sum()
        time_s = early_s.copy()
        by_group = repeated[np.argsort(group.ravel(), kind="stable")]
        for rows in np.split(by_group, counts.cumsum()[:-1]):
            rows = rows[::-1] if is_newest_first else rows
            second = rows[self._is_second_occurrence(stamps.seconds[rows], rows, column, is_idle)]
            time_s[second] = late_s[second]
        return time_s, exists

    def _is_second_occurrence(self, clock_s: Ints, rows: Ints, column: int, is_idle: Mask) -> Mask:
        """Which of one series' rows in one repeated hour came after the clocks went back."""
        goes_back = np.diff(clock_s, prepend=0) <= 0
        if goes_back.sum() == 1:
            return goes_back.cumsum() > 0
        _, first, counts = np.unique(clock_s, return_index=True, return_counts=True)
        if (counts == 2).all():
            return ~np.isin(np.arange(len(rows)), first)
        if self.settings.repeated_hour is None and not is_idle[rows].all():
            raise self.table.cell_error(
                int(rows[is_idle[rows].argmin()]),
                column,
                f"happened twice in {self.timezone}, and the order of the rows does not say which "
                f"is meant; set [{section_name(self.settings)}] repeated_hour = "
                '"first" or "second"',
            )
        return np.full(len(rows), self.settings.repeated_hour == "second")

    def _candidates(self, stamps: Stamps, skipped: str = "NaT") -> tuple[Ints, Ints]:
        """The earlier and the later moment that each stamp can mean."""
        if self.timezone == "UTC" or stamps.is_utc.all():
            return stamps.seconds, stamps.seconds
        index, distinct = pd.factorize(stamps.seconds)
        local = pd.DatetimeIndex(distinct.astype("datetime64[s]"))
        one, other = (
            local.tz_localize(self.timezone, np.full(len(local), is_summer), skipped)  # type: ignore[arg-type]
            .tz_convert(None)
            .to_numpy("datetime64[s]")
            .astype(np.int64)[index]
            for is_summer in (True, False)
        )
        return (
            np.where(stamps.is_utc, stamps.seconds, np.minimum(one, other)),
            np.where(stamps.is_utc, stamps.seconds, np.maximum(one, other)),
        )


def _is_empty(cells: pa.Array) -> Mask:
    return as_mask(pc.equal(cells, "") if is_text(cells) else cells.is_null())


def _join(dates: pa.Array, clocks: pa.Array) -> pa.Array:
    dates, clocks = (part.cast(pa.large_string()).fill_null("") for part in (dates, clocks))
    dates = pc.replace_substring_regex(dates, r"[ T]00:00(:00)?(\.0+)?$", "")
    return pc.binary_join_element_wise(dates, clocks, pa.scalar(" ", pa.large_string()))
