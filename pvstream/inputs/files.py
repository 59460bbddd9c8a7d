"""Opening a file of any kind. Its content tells the kind; its name can only tell the site."""

import contextlib
import itertools
import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from pvstream.base.errors import ConfigError, InputError
from pvstream.config import Config
from pvstream.inputs.formats import limits
from pvstream.inputs.formats.batch_file import is_batch_file, read_batch
from pvstream.inputs.formats.header import find_table
from pvstream.inputs.formats.sheet import HEAD_ROWS, Sheet, find_encoding, read_text, read_workbook
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import quote_some, site_index
from pvstream.inputs.samples import Batch, join_batches
from pvstream.inputs.series.history import History
from pvstream.inputs.tables import gefcom, open_meteo
from pvstream.inputs.tables.generic import read_layouts
from pvstream.inputs.tables.layout import find_layouts, nothing_to_read, wanted_names
from pvstream.inputs.tables.sheets import unusable_sheets

_log = logging.getLogger(__name__)

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ARROW = (b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")
_COMPRESSED = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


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
        CSV, Excel, OpenDocument, Parquet, Arrow, Open-Meteo or GEFCom2014 files. A later file
        overrides an earlier one for the same site, weather run and time.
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
    source, title = str(path), path.stem
    raw = _read_bytes(path)
    if raw.startswith(_ARROW):
        arrow, note = _arrow_table(raw, source)
        if is_batch_file(arrow):
            return read_batch(arrow, source)
        table = Table.from_arrow(arrow.slice(0, max_rows), source, note)
        return _read_tables([table], title, config)
    if raw.startswith(_COMPRESSED):
        raise InputError(f"{source}: it is compressed; unpack it first")
    if raw.startswith(_WORKBOOKS):
        return _read_sheets(read_workbook(raw, source), title, config, source)
    columns = [*config.weather.columns.values(), *config.observations.columns.values()]
    encoding = find_encoding(raw, itertools.chain(columns, site_index(config).names), source)
    opening = "".join(raw[:200].decode(encoding, "replace").split())
    if opening.startswith(("{", "[{", "[]")) or (opening and path.suffix.lower() == ".json"):
        locations = open_meteo.json_locations(raw.decode(encoding, "replace"), source)
        return open_meteo.read_locations(locations, title, config, source)
    sheet = read_text(raw, encoding, source, max_rows)
    del raw
    return _read_sheets([sheet], title, config, source)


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


def _arrow_table(raw: bytes, source: str) -> tuple[pa.Table, str]:
    kind = "Parquet" if raw.startswith(b"PAR1") else "Arrow"
    try:
        if kind == "Parquet":
            file = parquet.ParquetFile(pa.BufferReader(raw))
            rows = file.metadata.num_rows
            limits.refuse_large_table(rows, rows * file.metadata.num_columns, source)
            return file.read(), kind
        if raw.startswith(b"ARROW1"):
            reader = pa.ipc.open_file(raw)
            parts = map(reader.get_batch, range(reader.num_record_batches))
        else:
            parts = reader = pa.ipc.open_stream(raw)
        kept, rows = [], 0
        for part in parts:
            rows += len(part)
            limits.refuse_large_table(rows, rows * part.num_columns, source)
            part.validate(full=True)
            kept.append(part)
        return pa.Table.from_batches(kept, reader.schema), kind
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{source}: a damaged or unfinished {kind} file ({error})") from None


def _read_sheets(sheets: list[Sheet], title: str, config: Config, source: str) -> Batch:
    sheets = [sheet for sheet in sheets if len(sheet)]
    if not sheets:
        raise InputError(f"{source}: the file is empty")
    if open_meteo.is_open_meteo(sheets[0]):
        locations = open_meteo.sheet_locations(sheets[0], config)
        return open_meteo.read_locations(locations, title, config, source)
    is_wanted = wanted_names(config)
    return _read_tables([find_table(sheet, is_wanted) for sheet in sheets], title, config)


def _read_tables(tables: Sequence[Table], title: str, config: Config) -> Batch:
    """Every table that holds weather or observations: a workbook may have several."""
    titles = {table: [table.sheet, title] if table.sheet else [title] for table in tables}
    generic = [table for table in tables if len(table) and not gefcom.is_gefcom(table)]
    layouts = {
        table: found for table in generic if (found := find_layouts(table, titles[table], config))
    }
    left_out = unusable_sheets(layouts, config)
    batches, skipped = [], []
    for table in tables:
        if table in left_out:
            batches.append(Batch(warnings=(f"{table.source}: left out, as {left_out[table]}",)))
        elif table in layouts:
            batches.append(read_layouts(table, layouts[table], titles[table], config))
        elif len(table) and table not in generic:
            batches.append(gefcom.read_gefcom(table, config))
        else:
            skipped.append(table)
    if not batches:
        table = max(skipped, key=len)
        if not len(table):
            raise InputError(f"{table.source}: there are no rows of data")
        raise nothing_to_read(table, config)
    notes = [f"sheet {table.sheet!r} holds neither weather nor power" for table in skipped]
    batch = join_batches(batches)
    return replace(batch, notes=(*batch.notes, *notes))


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
