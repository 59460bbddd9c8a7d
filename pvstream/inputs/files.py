"""Opening a file of any kind. Its content tells the kind; its name can only tell the site."""

import contextlib
import itertools
import logging
import re
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np
import pyarrow as pa

from pvstream.base.errors import ConfigError, InputError
from pvstream.config import Config
from pvstream.inputs.formats import limits
from pvstream.inputs.formats.archive import Unpacker
from pvstream.inputs.formats.batch_file import is_batch_file, read_batch
from pvstream.inputs.formats.columnar import COLUMNAR_STARTS, read_columnar
from pvstream.inputs.formats.grid import grid_kind, read_grid
from pvstream.inputs.formats.header import find_table
from pvstream.inputs.formats.json_tables import read_json
from pvstream.inputs.formats.plain import make_plain
from pvstream.inputs.formats.regular_text import read_regular
from pvstream.inputs.formats.settings import as_stated, value_headings
from pvstream.inputs.formats.sheet import HEAD_ROWS, Sheet
from pvstream.inputs.formats.table import NoTableError, Table
from pvstream.inputs.formats.text import drop_zero_bytes, find_encoding, read_text
from pvstream.inputs.formats.workbook import WORKBOOK_STARTS, read_workbook
from pvstream.inputs.names import quote, quote_some, site_index
from pvstream.inputs.samples import Batch, join_batches
from pvstream.inputs.series.history import History
from pvstream.inputs.tables import gefcom, open_meteo
from pvstream.inputs.tables.generic import read_layouts
from pvstream.inputs.tables.layout import (
    find_layouts,
    for_source,
    nothing_to_read,
    source_of_file,
    wanted_names,
)
from pvstream.inputs.tables.sheets import unusable_sheets

_log = logging.getLogger(__name__)

_JSON = re.compile(r"""\{|\[[{\[\]]""")
_OPEN_METEO = re.compile(
    r'"(generationtime_ms|utc_offset_seconds)"\s*:|"(hourly|daily|minutely_15)"\s*:\s*\{'
    r'|"error"\s*:\s*true|^\s*\[\s*\]'
)
_MARKUP = re.compile(r"<(\?xml|!doctype|!--|html|kml|table|\w+xmlns)", re.IGNORECASE)
_QUICK_FROM_BYTES = 200_000


def read_file(path: str | Path, config: Config) -> Batch:
    """The samples in a file, for the sites that the config has. Its warnings are logged."""
    batch = read_quietly(Path(path), config)
    for warning in batch.warnings:
        _log.warning("%s", warning)
    return batch


def read_quietly(path: Path, config: Config) -> Batch:
    """As `read_file`, but the warnings are left to the caller."""
    return _keep_known_sites(_read(path, config), config, str(path))


def apply_preset(config: Config, paths: Iterable[str | Path]) -> Config:
    """`config` with the sites of GEFCom2014, if it has none and one of the files is from there."""
    # A pipe can be read only once.
    for path in () if config.sites else filter(Path.is_file, map(Path, paths)):
        # What is wrong with a file is reported when all of it is read.
        with contextlib.suppress(InputError):
            if _read(path, config, HEAD_ROWS).preset == gefcom.PRESET:
                return gefcom.with_preset(config)
    return config


def read_history(paths: Sequence[str | Path], config: Config) -> History:
    """Read weather forecasts and measured power from files.

    Parameters
    ----------
    paths
        CSV, Excel, OpenDocument, Parquet, Arrow, JSON, NetCDF, GRIB, Open-Meteo or GEFCom2014
        files, which may be compressed. A later file overrides an earlier one for the same site,
        weather run and time.
    config
        The sites, the day's steps, and how to read the files. GEFCom2014 files need no sites.

    Returns
    -------
    A `History`. Its `observations(date).power` is each step's mean power in the unit of
    `capacity`, and its `weather(date).values` maps each variable to its means: irradiance in
    W/m2, temperature in degrees Celsius. Each array has the shape (site, step), with the sites in
    the config's order and NaN where a value is missing.

    Raises
    ------
    InputError
        If a file cannot be read. The message names the file and the cause.
    ConfigError
        If the config has no sites and no file is from GEFCom2014.

    Examples
    --------
    >>> import datetime as dt, pathlib, tempfile
    >>> from pvstream import Config, Site, read_history
    >>> config = Config(sites=[Site(name="roof", latitude=50, longitude=10, capacity=8)])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "roof.csv")
    ...     _ = path.write_text('''time,ghi,power
    ...         2024-06-13T10:00Z,640,5.2
    ...         2024-06-13T11:00Z,710,5.9
    ...         2024-06-13T12:00Z,690,5.6''')
    ...     history = read_history([path], config)
    >>> day = dt.date(2024, 6, 13)
    >>> history.observations(day).power.shape
    (1, 24)
    >>> history.observations(day).power[0, 9:13]
    array([nan, 5.2, 5.9, 5.6])
    >>> history.weather(day).values["ghi"][0, 10:13]
    array([640., 710., 690.])
    """
    history = History(apply_preset(config, paths))
    for path in paths:
        batch = read_file(path, history.config)
        if not history.config.sites:
            raise ConfigError(
                f"{path}: the config has no [[sites]]; write one with `pvstream init`, "
                "or give yours with --config"
            )
        history.add(batch)
    return history


def _read(path: Path, config: Config, max_rows: int | None = None) -> Batch:
    """A plain file, or all that a packed one holds."""
    batches, skipped, values = list[Batch](), list[NoTableError](), 0
    title = re.sub(r"(?i)\.(csv|tsv|txt|jsonl?|tar)$", "", path.stem)
    try:
        members = deque(Unpacker(str(path)).members(_read_bytes(path)))
        while members:
            name = members[0][0]
            inner = PurePosixPath(name)
            titles = [*filter(None, (inner.stem, *inner.parts[-2::-1])), title]
            source = f"{path}: {name if name.isprintable() else quote(name)}" if name else str(path)
            try:
                # The bytes are let go before the tables are read, and these before the next file.
                batches.append(_open(members.popleft()[1], source, titles, config, max_rows)())
            except NoTableError as error:
                skipped.append(error)
                batches.append(
                    Batch(warnings=(f"{source}: left out, as it has no weather or power",))
                )
            values += sum(part.values.size for part in batches[-1].samples)
            limits.refuse_above(limits.MAX_CELLS, values, "values", str(path))
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory to read it; split it") from None
    pa.default_memory_pool().release_unused()
    if len(skipped) == len(batches):
        raise skipped[0] if skipped else InputError(f"{path}: the archive is empty")
    return join_batches(batches)


def _open(
    raw: bytes, source: str, titles: list[str], config: Config, max_rows: int | None
) -> Callable[[], Batch]:
    """Split a plain file into cells, and return the step that makes samples of them."""
    if raw.startswith(COLUMNAR_STARTS):
        arrow, note = read_columnar(raw, source)
        if is_batch_file(arrow):
            return partial(read_batch, arrow, source)
        table = Table.from_arrow(arrow.slice(0, max_rows), source, note)
        return partial(_read_tables, [table], titles, config)
    if raw.startswith(WORKBOOK_STARTS):
        return partial(_read_sheets, read_workbook(raw, source), titles, config, source)
    own = for_source(config, source_of_file(source, config))
    if grid_kind(raw):
        return partial(_read_tables, read_grid(raw, source, own), titles, config)
    columns = [*own.weather.headings, *own.observations.headings]
    encoding = find_encoding(raw, itertools.chain(columns, site_index(config).names), source)
    raw, warnings = drop_zero_bytes(raw, encoding, source)
    opening = "".join(raw[:200].decode(encoding, "replace").split())
    if _MARKUP.match(opening):
        raise NoTableError(
            f"{source}: XML and HTML are not read; turn it into a table, such as CSV"
        )
    if _JSON.match(opening) or (opening and re.search(r"(?i)\.json$", source)):
        read = partial(_read_json, raw.decode(encoding, "replace"), source, titles, config)
    elif max_rows is None and (quick := _regular_table(raw, encoding, source, config)):
        read = partial(_read_tables, [quick], titles, config)
    else:
        sheet = read_text(raw, encoding, source, max_rows)
        read = partial(_read_sheets, [sheet], titles, config, source)
    return lambda: replace(batch := read(), warnings=(*warnings, *batch.warnings))


def _read_bytes(path: Path) -> bytes:
    try:
        limits.refuse_above(limits.MAX_FILE_BYTES, path.stat().st_size, "bytes", str(path))
        with path.open("rb") as file:
            # A pipe has no size to ask for.
            raw = file.read(None if path.is_file() else limits.MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    limits.refuse_above(limits.MAX_FILE_BYTES, len(raw), "bytes", str(path))
    return raw


def _read_json(text: str, source: str, titles: list[str], config: Config) -> Batch:
    refusal = None
    if _OPEN_METEO.search(text[:2000]):
        try:
            locations = open_meteo.json_locations(text, source)
            return _of_source(
                open_meteo.read_locations(locations, titles[0], config, source), source, config
            )
        except InputError as error:
            # Others too write "hourly", but only Open-Meteo states its offset so.
            if '"utc_offset_seconds"' in text:
                raise
            refusal = error
    own = for_source(config, source_of_file(source, config))
    try:
        return _read_tables(read_json(text, source, own, value_headings(own)), titles, config)
    except InputError as error:
        raise refusal or error from None


def _regular_table(raw: bytes, encoding: str, source: str, config: Config) -> Table | None:
    """The table of a large text, if the quick reader can take it."""
    if len(raw) < _QUICK_FROM_BYTES or raw.count(b"\n", 0, 2**24) < 2 * HEAD_ROWS:
        return None
    sheet = read_text(raw, encoding, source, 2 * HEAD_ROWS)
    if not len(sheet) or open_meteo.is_open_meteo(sheet):
        return None
    head = find_table(sheet, wanted_names(config))
    # Arrow's numbers have a point, and are not compared with words.
    is_plain = all(
        settings.decimal != "," and not re.search(r"'[-+.\d]", repr(settings.missing))
        for settings in (config.weather, config.observations, *config.weather.sources.values())
    )
    own = for_source(config, source_of_file(source, config))
    holds_values = value_headings(own) if is_plain else lambda _: False
    return read_regular(raw, encoding, head, holds_values) if len(head) else None


def _read_sheets(sheets: list[Sheet], titles: list[str], config: Config, source: str) -> Batch:
    sheets = [sheet for sheet in sheets if len(sheet)]
    if not sheets:
        raise NoTableError(f"{source}: the file is empty")
    if open_meteo.is_open_meteo(sheets[0]):
        locations = open_meteo.sheet_locations(sheets[0], config)
        return _of_source(
            open_meteo.read_locations(locations, titles[0], config, source), source, config
        )
    is_wanted = wanted_names(config)
    return _read_tables([find_table(sheet, is_wanted) for sheet in sheets], titles, config)


def _read_tables(tables: Sequence[Table], file_titles: list[str], config: Config) -> Batch:
    """Every table that holds weather or observations: a workbook or JSON may have several."""
    # Arrow would keep what it needed for parsing, which NumPy cannot use.
    pa.default_memory_pool().release_unused()
    config = open_meteo.config_for(tables[0], config) if tables else config
    titles, configs, layouts = dict[Table, list[str]](), dict[Table, Config](), {}
    for table in tables:
        named = [table.sheet, *file_titles] if table.sheet else file_titles
        is_generic = len(table) and not gefcom.is_gefcom(table)
        own = for_source(config, source_of_file(table.source, config))
        table = make_plain(table, named, own) if is_generic else table
        titles[table], configs[table] = named, as_stated(config, table)
        if is_generic and (found := find_layouts(table, named, configs[table])):
            layouts[table] = found
    left_out = unusable_sheets(layouts, config)
    batches, skipped = [], []
    for table in titles:
        if table in left_out:
            batches.append(Batch(warnings=(f"{table.source}: left out, as {left_out[table]}",)))
        elif table in layouts:
            batches.append(read_layouts(table, layouts[table], titles[table], configs[table]))
        elif len(table) and gefcom.is_gefcom(table):
            batches.append(_of_source(gefcom.read_gefcom(table, config), table.source, config))
        else:
            skipped.append(table)
    if not batches:
        table = max(skipped, key=len)
        if not len(table):
            raise NoTableError(f"{table.source}: there are no rows of data")
        raise NoTableError(str(nothing_to_read(table, config)))
    notes = [f"{quote(table.sheet or '')} holds neither weather nor power" for table in skipped]
    warnings = dict.fromkeys(warning for table in titles for warning in table.warnings)
    batch = join_batches(batches)
    return replace(batch, notes=(*batch.notes, *notes), warnings=(*warnings, *batch.warnings))


def _of_source(batch: Batch, place: str, config: Config) -> Batch:
    """A batch in a fixed layout, as of the weather source whose `files` fit its file's name."""
    return batch.from_source(source_of_file(place, config))


def _keep_known_sites(batch: Batch, config: Config, source: str) -> Batch:
    """Leave out, with a warning, the rows of sites that the config does not have."""
    if not batch.samples:
        return replace(batch, warnings=(*batch.warnings, f"{source}: every value is missing"))
    is_known = np.array([site_index(config).find(name) == name for name in batch.sites])
    if is_known.all() or not config.sites:
        return batch
    rows = sum(np.bincount(part.site, minlength=len(is_known)) for part in batch.samples)
    unknown = quote_some([batch.sites[i] for i in np.flatnonzero(~is_known & (rows > 0))])
    if not is_known.any():
        raise InputError(
            f"{source}: none of its sites ({unknown}) is among the [[sites]] of the config "
            f"({quote_some(config.site_names)})"
        )
    new_site = np.where(is_known, is_known.cumsum() - 1, -1)
    warning = f"{source}: rows left out for sites that are not in the config: {unknown}"
    return replace(
        batch,
        sites=tuple(itertools.compress(batch.sites, is_known)),
        samples=tuple(filter(None, (part.renumbered(new_site) for part in batch.samples))),
        warnings=(*batch.warnings, warning) if unknown else batch.warnings,
    )
