"""Parquet and Arrow files. A few bytes of either can stand for gigabytes, so sizes come first."""

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from pvstream.base.errors import InputError
from pvstream.inputs.formats import limits

COLUMNAR_STARTS = (b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")


def read_columnar(raw: bytes, source: str) -> tuple[pa.Table, str]:
    """The table in a Parquet or Arrow file, and which of the two it is."""
    kind = "Parquet" if raw.startswith(b"PAR1") else "Arrow"
    try:
        table = _read_parquet(raw, source) if kind == "Parquet" else _read_arrow(raw, source)
        table.validate(full=True)
        parts = (part for column in table.columns for part in column.chunks)
        limits.refuse_much_unpacked(sum(map(_text_bytes, parts)), source)
        # Names that are not UTF-8 fail only when they are asked for.
        _ = table.column_names
        return table, kind
    except (pa.ArrowException, OSError, ValueError) as error:
        if isinstance(error, InputError | MemoryError):
            raise
        raise InputError(f"{source}: a damaged or unfinished {kind} file ({error})") from None


def _read_parquet(raw: bytes, source: str) -> pa.Table:
    file = parquet.ParquetFile(pa.BufferReader(raw))
    facts, rows, columns = file.metadata, file.metadata.num_rows, file.metadata.num_columns
    limits.refuse_large_table(rows, columns, rows * columns, source)
    # Lists and records hold nothing that is read.
    flat = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
    is_flat, text, prefixed = set(flat).__contains__, set[str](), dict[str, int]()
    size_bytes = 0
    for group in map(facts.row_group, range(facts.num_row_groups)):
        for index in range(columns):
            part, column = group.column(index), file.schema.column(index)
            if not is_flat(column.path):
                continue
            size_bytes += max(part.total_uncompressed_size, column.length * group.num_rows)
            if any(encoding.startswith("DELTA_") for encoding in part.encodings):
                if part.physical_type == "BYTE_ARRAY":
                    longest = max(prefixed.get(column.path, 1), part.total_uncompressed_size)
                    prefixed[column.path] = longest
            elif part.physical_type == "BYTE_ARRAY":
                text.add(column.path)
    limits.refuse_much_unpacked(size_bytes, source)
    # Text that is stored as changes to the row before can be measured only by unpacking it.
    for name, longest in prefixed.items():
        for batch in file.iter_batches(max(2**27 // longest, 1), columns=[name]):
            size_bytes += batch.nbytes
            limits.refuse_much_unpacked(size_bytes, source)
    coded = sorted(text - prefixed.keys())
    file = parquet.ParquetFile(pa.BufferReader(raw), metadata=facts, read_dictionary=coded)
    return file.read(None if len(flat) == columns else flat, use_threads=False)


def _read_arrow(raw: bytes, source: str) -> pa.Table:
    if raw.startswith(b"ARROW1"):
        reader = pa.ipc.open_file(raw)
        parts = map(reader.get_batch, range(reader.num_record_batches))
    else:
        parts = reader = pa.ipc.open_stream(raw)
    kept, rows, size_bytes = [], 0, 0
    for part in parts:
        rows += len(part)
        limits.refuse_large_table(rows, part.num_columns, rows * part.num_columns, source)
        part.validate(full=True)
        size_bytes += part.nbytes
        limits.refuse_much_unpacked(size_bytes, source)
        kept.append(part)
    return pa.Table.from_batches(kept, reader.schema)


def _text_bytes(cells: pa.Array) -> int:
    """What text that is held as a dictionary takes once it is written out."""
    kinds = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
    if not pa.types.is_dictionary(cells.type) or cells.type.value_type not in kinds:
        return 0
    return int(pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0)
