"""Sheets of a workbook that look like data, but cannot be placed in time or at a site."""

from collections.abc import Mapping, Sequence

from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.inputs.formats.stamps import looks_like_stamp
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import site_index
from pvstream.inputs.tables.layout import Layout, find_key, find_time


def stray_sheets(sheets: Mapping[Table, Sequence[Layout]], config: Config) -> dict[Table, str]:
    """The sheets to leave out, each with its reason. Never all of them."""
    if len(sheets) < 2:
        return {}
    timed = [table for table in sheets if not _is_timeless(table, sheets[table][0], config)]
    if not timed:
        return {}
    strays = {table: "it has no dates" for table in sheets if table not in timed}
    by_title = {
        table: {
            variable
            for layout in sheets[table]
            if find_key(table, layout.rules, "site", config) is None
            for variable in layout.long
        }
        for table in timed
    }
    # Where sheets go by site, one of another name is another plant or a total, not the only site.
    named = {table for table in timed if site_index(config).named_in(table.sheet or "")}
    by_site = {variable for table in named for variable in by_title[table]}
    others = [table for table in timed if table not in named and by_title[table] & by_site]
    return strays | dict.fromkeys(others, "no site has its name")


def _is_timeless(table: Table, layout: Layout, config: Config) -> bool:
    try:
        find_time(table, layout, config)
    except InputError:
        cells = table.first_row.fetch(range(len(table.names))).to_pylist()
        return not any(map(looks_like_stamp, cells))
    return False
