"""Tables with a row for each day and a column for each time of day."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.base.days import SECONDS_PER_DAY
from pvstream.config import Config
from pvstream.inputs.formats import limits
from pvstream.inputs.formats.stamps import CLOCK, clock_seconds, looks_like_stamp
from pvstream.inputs.formats.table import SEARCHED_COLUMNS, Table
from pvstream.inputs.names import NameIndex, normalize, site_index, split_unit

_MIN_CLOCK_COLUMNS = 8
_CLOCK_HEADING = re.compile(
    rf"(?:[^\W\d]+[ _]?)?(?P<start>{CLOCK})(?: *(?:[-–—~]|to|bis) *(?P<end>{CLOCK}))?(?: ?\w+)?",
    re.IGNORECASE,
)
_NUMBERED_DATE = re.compile(r"20\d{6}|(?P<serial>[34]\d{4})([.,]0+)?")
_NUMBERED_HEADING = re.compile(r"(?:h|he|hr|hour|q|qh|hh|period|interval|step)?[ _]?(\d{1,3})")


def from_row_per_day(table: Table, titles: Sequence[str], config: Config) -> Table:
    """A row for each cell of a table that has a column for each time of day."""
    clocks, label = _clock_columns(table, config)
    others = [column for column in range(len(table.names)) if column not in clocks]
    if not clocks or len(others) > SEARCHED_COLUMNS:
        return table
    cells = {column: table.first_row.text(column)[0] for column in others}
    dated = [column for column in others if looks_like_stamp(cells[column])]
    dated = dated or [c for c in others if _NUMBERED_DATE.fullmatch(cells[c])]
    if not dated or re.search(r"[1-9]:|:\d?[1-9]", cells[dated[0]]):
        return table
    days, steps = len(table), len(clocks)
    limits.refuse_above(limits.MAX_ROWS, days * steps, "rows", table.source)
    day, step = np.divmod(np.arange(days * steps), steps)
    dates = list(map(_written_date, table.text(dated[0])))
    stamps = pc.binary_join_element_wise(
        pa.array(dates).take(day), pa.array(clocks.values()).take(step), " "
    )
    variables = NameIndex(config.weather.variables)
    variable = next((name for title in titles for name in variables.named_in(title)), "power")
    theirs = {**config.weather.columns, **config.observations.columns}.get(variable)
    name = theirs if isinstance(theirs, str) and theirs and "{" not in theirs else variable
    hints = table.unit_hints(min(clocks))
    hints += [cells[c] for c in others if len(set(table.text(c))) == 1 and c not in dated]
    hints += re.findall(r"\b[kmg]?wh?(?:/m[2²])?(?!\w)", table.preamble)
    kept = [c for c in others if c != dated[0] and normalize(table.names[c]) != normalize(name)]
    columns = [stamps, table.fetch(list(clocks)).take(step * days + day)]
    columns += [pa.array(table.text(column)).take(day) for column in kept]
    names = [table.names[dated[0]], name, *(table.names[column] for column in kept)]
    long = Table.from_arrow(pa.table(columns, names=names), table.source, "")
    return replace(
        table,
        names=names,
        fetch=long.fetch,
        lines=table.lines[day],
        captions=[["", hint] for hint in hints],
        notes=(*table.notes, f"a row for each day, with {steps} columns taken as {variable}"),
        stated={**table.stated, "label": label} if label else table.stated,
    )


def _written_date(cell: str) -> str:
    if (number := _NUMBERED_DATE.fullmatch(cell)) and number["serial"]:
        return str(np.datetime64("1899-12-30") + int(number["serial"]))
    return re.sub(r"[ T]0?0:00.*", "", cell)


def _clock_columns(table: Table, config: Config) -> tuple[dict[int, str], str | None]:
    """The time of day of each column that is headed by one, and the label if they show it."""
    if not _MIN_CLOCK_COLUMNS <= len(table.names) <= 1500:
        return {}, None
    headings = [split_unit(name)[0].lower() for name in table.names]
    found = {c: m for c, name in enumerate(headings) if (m := _CLOCK_HEADING.fullmatch(name))}
    if len(found) >= _MIN_CLOCK_COLUMNS:
        clocks = {column: match["start"] for column, match in found.items()}
        if all(match["end"] for match in found.values()):
            return clocks, "start"
        seconds = clock_seconds(list(clocks.values()))
        if seconds[-1] == 0 and seconds[-2] > seconds[0]:
            clocks[max(clocks)], seconds[-1] = "24:00", SECONDS_PER_DAY
        return clocks, "end" if seconds.min() > 0 and seconds.max() == SECONDS_PER_DAY else None
    numbered = (_NUMBERED_HEADING.fullmatch(name) for name in headings)
    numbers = {column: int(match[1]) for column, match in enumerate(numbered) if match}
    count, first = len(numbers), min(numbers.values(), default=0)
    is_day = count in (24, 48, 96, 288) and [*numbers.values()] == [*range(first, first + count)]
    if not is_day or first > 1 or any(site_index(config).find(table.names[c]) for c in numbers):
        return {}, None
    minutes = {column: (number - first) * 1440 // count for column, number in numbers.items()}
    return {column: f"{at // 60}:{at % 60:02}" for column, at in minutes.items()}, "start"
