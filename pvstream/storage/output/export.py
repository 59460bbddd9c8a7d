"""A forecast's scenarios as one CSV, Parquet or Arrow file."""

import codecs
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from pvstream.base import atomic
from pvstream.storage.output import layout
from pvstream.storage.output.errors import OutputError
from pvstream.storage.output.writer import write_rows

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def export_rows(rows: pa.RecordBatchReader, path: Path) -> None:
    """Write rows in the format that the ending of `path` names. It appears whole or not at all."""
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise OutputError(f"{path}: the name must end in one of {', '.join(_WRITERS)}")
    parent = path.parent.resolve().name
    if path.name in layout.DAY_FILES and (layout.date_named(parent) or layout.origin_named(parent)):
        raise OutputError(f"{path}: that is the name of a published file; choose another")
    with atomic.replacing(path) as file:
        write(rows, file)


def _write_csv(rows: pa.RecordBatchReader, file: BinaryIO) -> None:
    names = None
    for batch in rows:
        first = names is None
        if first:
            sites = batch["site"].dictionary.to_pylist()
            names = pa.array([spreadsheet_text(site) for site in sites])
            if not all(site.isascii() for site in sites):
                # Without the mark, Excel reads UTF-8 in the system's code page.
                file.write(codecs.BOM_UTF8)
            file.write(",".join(batch.schema.names).encode() + b"\n")
        columns = dict(zip(batch.schema.names, batch.columns, strict=True))
        columns["site"] = pa.DictionaryArray.from_arrays(batch["site"].indices, names)
        # Arrow formats times slowly, and a day has few distinct ones.
        times = batch["time"].cast(pa.timestamp("s")).dictionary_encode()
        stamps = [f"{time.isoformat()}Z" for time in times.dictionary.to_pylist()]
        columns["time"] = pa.DictionaryArray.from_arrays(times.indices, stamps)
        options = pyarrow.csv.WriteOptions(include_header=False)
        pyarrow.csv.write_csv(pa.table(columns), file, options)


def spreadsheet_text(name: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, quoted or not, unless ' comes first."""
    return f"'{name}" if name.lstrip("'").startswith(_FORMULA_STARTS) else name


def _write_parquet(rows: pa.RecordBatchReader, file: BinaryIO) -> None:
    with pyarrow.parquet.ParquetWriter(file, rows.schema) as writer:
        for batch in rows:
            writer.write_batch(batch)


_WRITERS: dict[str, Callable[[pa.RecordBatchReader, BinaryIO], None]] = {
    ".csv": _write_csv,
    ".parquet": _write_parquet,
    # Left uncompressed for the Arrow libraries that lack Zstandard.
    ".arrow": partial(write_rows, compress=False),
}
