"""A day's arrays as long Arrow tables, made a batch at a time so that memory stays small."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pvstream.base.arrays import Floats
from pvstream.base.records import LEVELS
from pvstream.storage.output.layout import Header

BATCH_ROWS = 1 << 18

_TYPES = {
    "scenario": pa.int32(),
    "weight": pa.float64(),
    "site": pa.dictionary(pa.int32(), pa.string()),
    "time": pa.timestamp("us", "UTC"),
    "level": pa.float64(),
    "power": pa.float32(),
}

# The columns that label one axis of an array, each with one value for every position on it.
_Axis = Mapping[str, NDArray[Any]]


def trajectory_rows(header: Header, power: Floats, weights: Floats) -> pa.RecordBatchReader:
    """Rows in the order scenario, site, time."""
    scenarios: _Axis = {
        "scenario": np.arange(len(power), dtype=np.int32),
        "weight": weights.astype(np.float64),
    }
    return _rows(header, power, [scenarios, *_site_and_time(header)])


def quantile_rows(header: Header, power: Floats) -> pa.RecordBatchReader:
    """Rows in the order site, time, level."""
    return _rows(header, power, [*_site_and_time(header), {"level": LEVELS}])


def envelope_rows(header: Header, power: Floats) -> pa.RecordBatchReader:
    """Rows in the order site, time."""
    return _rows(header, power, _site_and_time(header))


def score_rows(
    tables: Iterator[Mapping[str, NDArray[Any]]], names: tuple[str, ...]
) -> pa.RecordBatchReader:
    """The rows of `scores.arrow`. NaN is null, and so is the site number -1."""

    def batch(columns: Mapping[str, NDArray[Any]]) -> pa.RecordBatch:
        numbers = pa.array(columns["site"], mask=columns["site"] < 0)
        arrays = {name: pa.array(cells, from_pandas=True) for name, cells in columns.items()}
        sites = pa.DictionaryArray.from_arrays(numbers, _site_names(names))
        return pa.RecordBatch.from_pydict(arrays | {"site": sites})

    first = batch(next(tables))
    rest = map(batch, tables)
    return pa.RecordBatchReader.from_batches(first.schema, itertools.chain([first], rest))


def _site_and_time(header: Header) -> list[_Axis]:
    return [
        {"site": np.arange(len(header.capacities), dtype=np.int32)},
        {"time": header.day.starts_s * 1_000_000},
    ]


def _rows(header: Header, power: Floats, axes: Sequence[_Axis]) -> pa.RecordBatchReader:
    names = (*(name for axis in axes for name in axis), "power")
    schema = _schema(names).with_metadata(header.encode())
    sites = _site_names(tuple(header.capacities))
    stride = max(1, BATCH_ROWS // math.prod(power.shape[1:]))

    def column(name: str, values: NDArray[Any]) -> pa.Array:
        # Wrapping the memory is several times as quick as `pa.array`, which looks for pandas.
        buffers = [None, pa.py_buffer(values)]
        if name == "site":
            return pa.DictionaryArray.from_buffers(_TYPES[name], len(values), buffers, sites, 0)
        return pa.Array.from_buffers(_TYPES[name], len(values), buffers, 0)

    def labels(axis: _Axis, shape: tuple[int, ...], index: int, part: slice) -> list[pa.Array]:
        outer, inner = math.prod(shape[:index]), math.prod(shape[index + 1 :])
        return [
            column(name, values[part].repeat(inner)[None].repeat(outer, axis=0).ravel())
            for name, values in axis.items()
        ]

    @functools.lru_cache(maxsize=1)
    def later_labels(shape: tuple[int, ...]) -> list[pa.Array]:
        later = enumerate(axes[1:], 1)
        return [own for index, axis in later for own in labels(axis, shape, index, slice(None))]

    def batches() -> Iterator[pa.RecordBatch]:
        for part in (slice(first, first + stride) for first in range(0, len(power), stride)):
            block = power[part].astype(np.float32, copy=False)
            columns = [*labels(axes[0], block.shape, 0, part), *later_labels(block.shape)]
            yield pa.RecordBatch.from_arrays(
                [*columns, column("power", block.ravel())], schema=schema
            )

    return pa.RecordBatchReader.from_batches(schema, batches())


@functools.cache
def _schema(names: tuple[str, ...]) -> pa.Schema:
    return pa.schema([(name, _TYPES[name]) for name in names])


@functools.lru_cache(maxsize=1)
def _site_names(names: tuple[str, ...]) -> pa.Array:
    return pa.array(names, pa.string())
