"""Which columns of a table say when its rows are."""

import re
from typing import NamedTuple

import numpy as np

from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.config.inputs import Label
from pvstream.inputs.formats.stamps import looks_like_stamp
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import quote_some
from pvstream.inputs.tables.layout import TIME_NAMES, Layout, find_key, stated_label

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]\.?m\.?)?", re.IGNORECASE)
_PAST_MIDNIGHT = re.compile(r"(?![ T]00:00(:00)?(\.0+)?$)[ T_]\d\d?[:.h]?\d\d(?!\d\d$)")
_MAX_COLUMNS = 50


class TimeColumns(NamedTuple):
    """`time` and `end` hold clocks alone where there is a `date` and an `end_date`."""

    time: int
    date: int | None = None
    label: Label = "start"
    end: int | None = None
    end_date: int | None = None
    duration: int | None = None
    warnings: tuple[str, ...] = ()

    @property
    def columns(self) -> list[int]:
        """All that are read."""
        columns = self.date, self.time, self.end_date, self.end, self.duration
        return [column for column in dict.fromkeys(columns) if column is not None]


def find_time(table: Table, layout: Layout, config: Config) -> TimeColumns:
    """The columns of time, and what their stamps mark."""
    settings = layout.settings
    keys = (find_key(table, settings, key, config) for key in ("site", "issued", "source"))
    taken = {*layout.columns, *keys}
    free = [column for column in range(len(table.names)) if column not in taken][:_MAX_COLUMNS]
    time, date = (find_key(table, settings, name, config) for name in ("time", "date"))
    if time is None:
        time = table.find_first(TIME_NAMES)
    if time is not None and free == [time] and not _CLOCK.fullmatch(_cells(table, time)[0]):
        return _labelled(table, layout, TimeColumns(time))

    cells = {column: _cells(table, column) for column in {*free, time, date} if column is not None}
    clocks = [column for column in sorted(cells) if _CLOCK.fullmatch(cells[column][0])]
    dated = [column for column in free if looks_like_stamp(cells[column][0])]
    labels = {column: stated_label(table.names[column]) for column in cells}

    def pair(columns: list[int]) -> list[int]:
        """A start and an end, if these columns have one of each."""
        ends = [[c for c in columns if labels[c] == label] for label in ("start", "end")]
        return [*ends[0], *ends[1]] if list(map(len, ends)) == [1, 1] else []

    # Times that are numbers look like no stamp, and are known by their headings alone.
    numbers = [c for c in free if labels[c] and re.fullmatch(r"\d{5}[.,]\d+|\d{10,}", cells[c][0])]
    dated = dated or numbers
    dates = pair(dated)
    if time is not None and time not in clocks:
        date, time = time, None
    elif date is None and (dates or len(dated) == 1):
        date = (dates or dated)[0]
    if date is None:
        names = quote_some([name for name in table.names if name])
        raise InputError(
            f"{table.source}: it is not clear which column holds the date and time; set `time` in "
            f"[{layout.section}.columns] to one of {names}"
        )
    is_bare = looks_like_stamp(cells[date][0]) and not any(map(_PAST_MIDNIGHT.search, cells[date]))
    ends = pair(clocks) if time is not None or is_bare else []
    if ends and time in (None, *ends):
        date, end_date = dates if date in dates else (date, date)
        found = TimeColumns(ends[0], date, end=ends[1], end_date=end_date)
    elif time is not None or (is_bare and len(clocks) == 1):
        found = TimeColumns(clocks[0] if time is None else time, date)
    elif is_bare and clocks:
        raise InputError(
            f"{table.source}: it is not clear which clock goes with the dates; set `time` in "
            f"[{layout.section}.columns] to one of {quote_some([table.names[c] for c in clocks])}"
        )
    else:
        found = TimeColumns(dates[0], end=dates[1]) if date in dates else TimeColumns(date)

    if found.end is not None and (settings.label == "instant" or _is_counter(layout, config)):
        # A reading has no interval. It is at the column that is named, or else at the end.
        is_start = find_key(table, settings, "time", config) == found.time
        found = TimeColumns(*(found[:2] if is_start else (found.end, found.end_date)))
    durations = [c for c in free if re.fullmatch(r"PT\d+[HMS]\w*", cells[c][0], re.IGNORECASE)]
    if found.end is None and len(durations) == 1:
        found = found._replace(duration=durations[0])
    return found if found.end is not None else _labelled(table, layout, found)


def _labelled(table: Table, layout: Layout, found: TimeColumns) -> TimeColumns:
    """With the label of the config, or else that of the heading."""
    given, stated = layout.settings.label, stated_label(table.names[found.time])
    if stated and given not in (None, "instant", stated):
        warning = (
            f"{table.source}: column {table.title(found.time)} seems to mark each interval's "
            f'{stated}, but is read by [{layout.section}] label = "{given}"'
        )
        found = found._replace(warnings=(warning,))
    return found._replace(label=given or stated or "start")


def _is_counter(layout: Layout, config: Config) -> bool:
    return layout.section == "observations" and config.observations.counter


def _cells(table: Table, column: int) -> list[str]:
    """The first cell of a column and some others, as text."""
    rows = np.unique(np.geomspace(1, len(table), 30).astype(int)) - 1
    try:
        return list(table.take(rows).fetch([column]).cast("string").fill_null("").to_pylist())
    except InputError:
        # A column of lists, say, holds no time and need not be readable.
        return [""]
