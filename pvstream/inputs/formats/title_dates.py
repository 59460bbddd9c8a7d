"""Tables with only times of day, whose date is in a title or in the file's name."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pvstream.base.days import SECONDS_PER_DAY
from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.inputs.formats.stamps import (
    CLOCK,
    clock_seconds,
    parse_stamps,
)
from pvstream.inputs.formats.table import SEARCHED_COLUMNS, Table, is_text
from pvstream.inputs.names import quote_some

_DATE_IN_TITLE = re.compile(
    r"(?<!\d)(?:(?P<year>(?:19|20)\d\d)(?P<mark>[-_./ ]?)(?P<month>[01]\d)(?P=mark)(?P<day>[0-3]\d)"
    r"(?:(?!\d)|(?=\d{4}(?:\d\d)?(?!\d)))"
    r"|(?:\d\d?(?P<other>[-_./])\d\d?(?P=other)(?:19|20)\d\d|\d\d?(?P<short>[./])\d\d?(?P=short)\d\d"
    r"|\d{4}[-/]\d\d?[-/]\d\d?|\d{4}年\d\d?月\d\d?日|\d\d?\.?[-_ ][a-z]{3,9}[-_ ]\d{4}"
    r"|(?<![a-z])[a-z]{3,9}[-_ ]\d\d?,?[-_ ]\d{4})(?!\d))"
)
_DATE_OF_EXPORT = re.compile(r"(export(ed|iert)|creat|generated|print|download|erstellt)\D{0,20}$")


def with_date_of_title(table: Table, titles: Sequence[str], config: Config) -> Table:
    """A column of dates for a table that has only times of day."""
    searched = range(min(len(table.names), SEARCHED_COLUMNS))
    clocks = [
        column
        for column in searched
        if re.fullmatch(rf"(?i){CLOCK}(?: [-+].*)?", table.first_row.text(column)[0])
    ]
    is_numbered = (re.fullmatch(r"\d{8,}(\.\d+)?", table.first_row.text(c)[0]) for c in searched)
    keys = [settings.columns.get("date") for settings in (config.weather, config.observations)]
    if not clocks or not is_text(table.fetch(clocks[:1])) or table.find_first([*keys, "date"]):
        return table
    dates = _dates_in([table.preamble, table.sheet or ""], config)
    # The name of a workbook speaks for none of its sheets that have a date in theirs.
    for title in () if _dates_in([table.sheet or ""], config) else titles:
        if named := _dates_in([title], config):
            dates = named | dates
            break
    if len(dates) != 1:
        if not dates and (any(is_numbered) or table.sheet):
            return table
        found = f"several dates ({quote_some([*dates.values()])})" if dates else "no date"
        raise InputError(
            f"{table.source}: column {table.title(clocks[0])} holds only times of day, and the "
            f"file's name and title lines give {found}; they must give one, as roof_2024-06-14.csv "
            "does"
        )
    (date,), cells = dates.values(), table.text(clocks[0])
    # A day's last interval may be stamped with its end.
    if clock_seconds(cells[:1])[0] > 0 and clock_seconds(cells[-1:])[0] == 0 < len(cells) - 1:
        seconds = clock_seconds(cells)
        for row in np.flatnonzero((seconds == 0) & (np.roll(seconds, 1) > SECONDS_PER_DAY / 2)):
            cells[row] = "24:00" if seconds[0] < seconds[row - 1] else cells[row]
    stamps = pa.array([f"{date} {cell}" for cell in cells], pa.large_string())
    table = table.with_column(clocks[0], table.names[clocks[0]], stamps)
    return replace(table, notes=(*table.notes, f"date: {date}, from its name or title"))


def _dates_in(texts: Sequence[str], config: Config) -> dict[object, str]:
    """The dates in some titles as they are written, but for the date of the export."""
    dates: dict[object, str] = {}
    for text in (text[:10_000].lower() for text in texts):
        for match in _DATE_IN_TITLE.finditer(text):
            if _DATE_OF_EXPORT.search(text[max(match.start() - 40, 0) : match.start()]):
                continue
            date = "-".join(match.group("year", "month", "day")) if match["year"] else match[0]
            date = date.replace("_", "-")
            stated = config.observations.date_order or config.weather.date_order
            for order in [stated] if stated else ["day-first", "month-first"]:
                with contextlib.suppress(InputError):
                    cell = pa.array([date], pa.large_string())
                    day = parse_stamps(cell, order, "", lambda *_: InputError()).seconds[0]
                    dates[day] = date
                    break
    return dates
