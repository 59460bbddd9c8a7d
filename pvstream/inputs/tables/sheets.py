"""Sheets of a workbook that look like data, but cannot be placed in time or at a site."""

from collections.abc import Mapping, Sequence

from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.inputs.formats.stamps import looks_like_stamp
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import site_index
from pvstream.inputs.tables.layout import Layout, find_key
from pvstream.inputs.tables.time_columns import find_time


def unusable_sheets(sheets: Mapping[Table, Sequence[Layout]], config: Config) -> dict[Table, str]:
    """The sheets to leave out, each with its reason. Never all of them."""
    if len(sheets) < 2:
        return {}
    dated = [table for table in sheets if not _has_no_dates(table, sheets[table][0], config)]
    if not dated:
        return {}
    left_out = {table: "it has no dates" for table in sheets if table not in dated}
    by_title = {
        table: {
            variable
            for layout in sheets[table]
            if find_key(table, layout.settings, "site", config) is None
            for variable in layout.long
        }
        for table in dated
    }
    # Where sheets go by site, one of another name is another plant or a total, not the only site.
    named = {table for table in dated if site_index(config).named_in(table.sheet or "")}
    by_site = {variable for table in named for variable in by_title[table]}
    others = [table for table in dated if table not in named and by_title[table] & by_site]
    return left_out | dict.fromkeys(others, "no site has its name")


def _has_no_dates(table: Table, layout: Layout, config: Config) -> bool:
    try:
        find_time(table, layout, config)
    except InputError:
        cells = table.first_row.fetch(range(len(table.names))).to_pylist()
        return not any(map(looks_like_stamp, cells))
    return False
