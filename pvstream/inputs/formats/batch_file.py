"""Batches as Arrow files that read back the same whatever the configuration says of files."""

import json
from pathlib import Path
from typing import get_args

import numpy as np
import pyarrow as pa

from pvstream.base.errors import InputError
from pvstream.inputs.formats.stamps import FIRST_S, LAST_S
from pvstream.inputs.samples import Batch, Kind, Samples
from pvstream.inputs.spacing import MAX_LENGTH_S

_METADATA_KEY = b"pvstream.batch"
_VERSION = 1
_KEYS = ("site", "issued_s", "time_s", "length_s", "arrival")
_SCHEMA = pa.schema(
    [*((key, pa.int64()) for key in _KEYS), ("values", pa.large_list(pa.float64()))]
)


def write_batch(batch: Batch, path: str | Path) -> None:
    """Write a batch. The caller makes the file appear atomically, where that matters."""
    description = {
        "version": _VERSION,
        "sites": batch.sites,
        "preset": batch.preset,
        "forms": [[part.kind, part.is_amount, part.variables, len(part)] for part in batch.samples],
    }
    schema = _SCHEMA.with_metadata({_METADATA_KEY: json.dumps(description)})
    with Path(path).open("wb") as file, pa.ipc.new_file(file, schema) as writer:
        for part in batch.samples:
            offsets = np.arange(len(part) + 1) * len(part.variables)
            values = pa.LargeListArray.from_arrays(offsets, part.values.T.ravel())
            writer.write_batch(pa.record_batch([*map(pa.array, part.keys), values], schema=schema))


def is_batch_file(table: pa.Table) -> bool:
    """Whether `write_batch` wrote this table."""
    return _METADATA_KEY in (table.schema.metadata or {})


def read_batch(table: pa.Table, source: str) -> Batch:
    """The batch that `write_batch` wrote."""
    try:
        description = json.loads(table.schema.metadata[_METADATA_KEY])
        if description["version"] > _VERSION:
            raise InputError(f"{source}: written by a newer pvstream; upgrade this one")
        sites = tuple(map(str, description["sites"]))
        samples, first_row = [], 0
        for kind, is_amount, variables, rows in description["forms"]:
            part = table.slice(first_row, rows)
            keys = np.stack([part[key].to_numpy() for key in _KEYS])
            values = part["values"].combine_chunks().flatten().to_numpy()
            values = values.reshape(rows, len(variables)).T
            samples.append(Samples(kind, bool(is_amount), tuple(variables), keys, values))
            _check(samples[-1], len(sites))
            first_row += rows
        if first_row != len(table):
            raise ValueError("the number of rows has changed")
        notes = ("a batch written by pvstream, which carries its own names, units and times",)
        return Batch(sites, tuple(samples), description["preset"], notes)
    except (KeyError, TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise InputError(f"{source}: a damaged pvstream batch ({error})") from None


def _check(samples: Samples, sites: int) -> None:
    in_range = (
        (samples.site >= 0)
        & (samples.site < sites)
        & (samples.time_s >= FIRST_S)
        & (samples.time_s <= LAST_S)
        & (samples.issued_s <= LAST_S)
        & (samples.length_s >= 0)
        & (samples.length_s <= MAX_LENGTH_S)
        & np.isfinite(samples.values).all(0)
    )
    is_whole = samples.keys.dtype == np.int64 and samples.variables and in_range.all()
    if samples.kind not in get_args(Kind) or not is_whole:
        raise ValueError("a value is out of range")
