"""Rewriting a table so that each row has one plain stamp."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from pvstream.config import Config
from pvstream.inputs.formats.ranges import from_ranges
from pvstream.inputs.formats.row_per_day import from_row_per_day
from pvstream.inputs.formats.stamps import CLOCK_FORM, looks_like_stamp
from pvstream.inputs.formats.table import SEARCHED_COLUMNS, Table
from pvstream.inputs.formats.title_dates import with_date_of_title
from pvstream.inputs.formats.zone_names import with_offsets, zone_suffix


def make_plain(table: Table, titles: Sequence[str], config: Config) -> Table:
    """The same values, with times that are read like any others. `titles` may hold a date."""
    if not len(table):
        return table
    table = from_row_per_day(table, titles, config)
    searched = range(min(len(table.names), SEARCHED_COLUMNS))
    first_cells = [table.first_row.text(column)[0] for column in searched]
    dated = [column for column, cell in enumerate(first_cells) if looks_like_stamp(cell)]
    for column, cell in enumerate(first_cells):
        if not (looks_like_stamp(cell) or CLOCK_FORM.match(cell)) or len(cell) > 100:
            continue
        if not cell.isascii():
            # Spaces that do not break stand before PM, and in what is copied from a page.
            cells = pc.utf8_normalize(table.fetch([column]), "NFKC")
            table = table.with_column(column, table.names[column], cells)
        table = from_ranges(table, column, config)
        if zone_suffix(table.first_row.text(column)[0]):
            zone = config.observations.timezone or config.weather.timezone or config.day.timezone
            if CLOCK_FORM.match(cell) and dated:
                table = _with_dates(table, column, dated[0])
            table = with_offsets(table, column, zone)
    if not dated:
        table = with_date_of_title(table, titles, config)
    return table


def _with_dates(table: Table, clock: int, date: int) -> Table:
    """Whole stamps in the column of clocks, since an offset needs its date beside it."""
    stamps = map(" ".join, zip(table.text(date), table.text(clock), strict=True))
    table = table.with_column(clock, table.names[clock], pa.array(stamps, pa.large_string()))
    return table.with_column(date, "", pa.array([""] * len(table), pa.large_string()))
