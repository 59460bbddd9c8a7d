"""Selecting a table's rows, grouping them by site, source or zone, and summing them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from pvstream.base.arrays import Floats, Ints
from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.config.inputs import InputConfig
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import normalize, quote, quote_some, section_name, site_index
from pvstream.inputs.samples import Batch, series_starts
from pvstream.inputs.tables.assemble import ParsedColumn, RowKeys

_MAX_SOURCES = 50
# A logger asks its inverters in turn, so their stamps of one round differ by up to this.
_POLLING_S = 30


def distinct_cells(table: Table, column: int) -> tuple[list[str], Ints]:
    """The different cells of a column as text, and which of them each row has."""
    cells, index = table.distinct(column)
    return cells.cast(pa.string()).fill_null("").to_pylist(), index


def read_sites(table: Table, column: int, config: Config) -> tuple[list[str], Ints]:
    """The sites of a column, spelled as in the config where it has them, and each row's site."""
    written, index = distinct_cells(table, column)
    if "" in written:
        raise table.cell_error(
            (index == written.index("")).argmax(), column, "is empty: which site?"
        )
    known, numbers = site_index(config), dict[str, int]()
    number = [numbers.setdefault(known.find(name) or name, len(numbers)) for name in written]
    return list(numbers), np.array(number, np.int32).take(index)


def select_rows(table: Table, settings: InputConfig) -> tuple[Table, Batch]:
    """The rows that the setting `rows` asks for, and what there is to say of that."""
    notes, warnings, key = [], [], f"[{section_name(settings)}] rows"
    for name, cells in settings.rows.items():
        if (column := table.find(name)) is None:
            warnings.append(f"{table.source}: it lacks the column {quote(name)} of {key}")
            continue
        written, index = distinct_cells(table, column)
        wanted = set(map(normalize, cells))
        table = table.take(
            np.flatnonzero(np.array([normalize(c) in wanted for c in written])[index])
        )
        if not len(table):
            warning = (
                f"{table.source}: no row has {quote_some(cells)} in column {quote(name)}, as {key} "
                f"asks; it holds {quote_some(written)}"
            )
            return table, Batch(warnings=(warning,))
        notes.append(f"rows: the {len(table):,} with {quote_some(cells)} in column {quote(name)}")
    return table, Batch(notes=tuple(notes), warnings=tuple(warnings))


def by_source(table: Table, column: int | None, default: str, config: Config) -> dict[str, Table]:
    """The rows of each source. Those that name none are the `default`'s."""
    if column is None or not len(table):
        return {default: table}
    written, index = distinct_cells(table, column)
    if len(written) > _MAX_SOURCES or not all(map(str.isprintable, written)):
        raise InputError(
            f"{table.source}, column {table.title(column)}: these cannot be the names of at most "
            f"{_MAX_SOURCES} weather sources: {quote_some(written)}. To ignore the column, set "
            'source = "" in [weather.columns]'
        )
    # The config's spelling counts, or else the most frequent.
    by_count = [written[cell] for cell in np.argsort(np.bincount(index), kind="stable")]
    spelled = {normalize(name): name for name in (*by_count, *config.weather.sources)}
    names = np.array([spelled[normalize(name)] or default for name in written], object)
    return {
        name: table.take(np.flatnonzero((names == name)[index])) if len(names) > 1 else table
        for name in dict.fromkeys(names)
    }


def zone_of(site: str, settings: InputConfig, config: Config) -> str:
    """The zone of a site's stamps that have no offset."""
    position = site_index(config).positions.get(site)
    own = None if position is None else config.sites[position].timezone
    return settings.timezone or own or config.day.timezone


def by_zone(
    sites: Sequence[str], site: Ints, settings: InputConfig, config: Config
) -> dict[str, Ints | slice]:
    """The rows whose sites are in each zone."""
    zones = [zone_of(name, settings, config) for name in sites]
    if len(set(zones)) == 1:
        return {zones[0]: slice(None)}
    return {zone: np.flatnonzero((np.array(zones) == zone)[site]) for zone in dict.fromkeys(zones)}


def sum_parts(
    rows: RowKeys, column: ParsedColumn, part: Ints, *, hold: bool
) -> tuple[RowKeys, ParsedColumn, list[str]]:
    """The sum at each stamp over rows of different `part`, and over the column's stacked columns.

    A sum is missing where a part is, between its first value and its last. Doubts come last.
    """
    count = len(column.values) // len(part)
    row = np.tile(np.arange(len(part)), count)
    order = np.lexsort((rows.time_s[row], rows.issued_s[row], rows.site[row]))
    part, row = (
        (part[row].astype(np.int64) * count + np.arange(len(row)) // len(part))[order],
        row[order],
    )
    starts, time_s = series_starts(rows.site[row], rows.issued_s[row]), rows.time_s[row]
    cells = pd.DataFrame({"series": starts.cumsum(), "part": part, "value": column.values[order]})
    own_gaps_s = pd.Series(time_s).groupby([cells["series"], cells["part"]]).diff()
    near_s = 0 if hold else np.fmin(_POLLING_S, own_gaps_s.median() / 4)
    is_new = starts | (np.diff(time_s, prepend=0) > near_s)
    cells["stamp"], stamps = is_new.cumsum() - 1, int(is_new.sum())
    series_end = np.flatnonzero(np.roll(starts[is_new], -1)) + 1

    def over_spans(first: Ints, end: Ints, weights: "pd.Series[float] | None" = None) -> Floats:
        edges = np.bincount(first, weights, stamps + 1) - np.bincount(end, weights, stamps + 1)
        return np.asarray(edges.cumsum()[:-1], float)

    if not hold:
        cells = cells.dropna()
    different = len(cells.drop_duplicates(["stamp", "part", "value"]))
    cells = cells.drop_duplicates(["stamp", "part"], keep="last")
    repeats = 0 if hold else different - len(cells)
    own = cells.groupby(["series", "part"])["stamp"]
    cells["end"] = cells["stamp"] + 1
    if hold:
        cells["end"] = own.shift(-1).fillna(pd.Series(series_end[cells["series"] - 1], cells.index))
    spans = own.agg(["min", "max"])
    first, end = spans["min"].to_numpy(), spans["max"].to_numpy() + 1
    if hold or column.kind == "counter":
        series = spans.index.get_level_values(0).to_numpy() - 1
        first, end = np.flatnonzero(starts[is_new])[series], series_end[series]
    cells = cells.dropna()
    begins, ends = cells["stamp"].to_numpy(), cells["end"].to_numpy(int)
    present = over_spans(begins, ends)
    if hold:
        total = over_spans(begins, ends, cells["value"]).round(9) + 0.0
    else:
        total = np.asarray(np.bincount(begins, cells["value"], stamps), float)
    is_lacking = (present > 0) & (present < over_spans(first, end))
    if column.variable == "curtailed":
        total, is_lacking = np.minimum(total, 1), np.zeros(stamps, bool)
    total[is_lacking | (present == 0)] = np.nan
    doubts = {
        "stamps lack a value of some part, so their sum is missing": int(is_lacking.sum()),
        "rows repeat a part and a stamp with other values; the last counts": repeats,
    }
    said = [f"in the sum of {column.variable}, {n:,} {doubt}" for doubt, n in doubts.items() if n]
    return rows.take(row[is_new]), replace(column, values=total), said
