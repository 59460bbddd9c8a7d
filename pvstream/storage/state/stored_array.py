"""A large array whose bytes lie on the disk, in C order, and are read as they are needed."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pvstream.base.lazy import ALL, LazyArray

Stretches = Sequence[tuple[int, memoryview]]
"""Offsets in bytes, each with the memory that belongs there."""

_PART_BYTES = 2**22


class Source(Protocol):
    """Where an array's bytes are."""

    def read_into(self, stretches: Stretches) -> None:
        """Fill each stretch, or raise `OSError`. Many threads may call this at once."""


class StoredArray(LazyArray):
    """A commit may move its bytes, and then gives it another `source`."""

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike, source: Source) -> None:
        super().__init__(shape, dtype)
        self.source = source

    def read(self, first: slice, second: slice) -> NDArray[Any]:
        lengths = (
            len(range(n)[part]) for n, part in zip(self.shape, (first, second), strict=False)
        )
        values = np.empty((*lengths, *self.shape[2:]), self.dtype)
        self.source.read_into(self.stretches(values, first, second))
        return values

    def stretches(self, values: NDArray[Any], first: slice, second: slice = ALL) -> Stretches:
        """Where the contiguous `values` of a stretch of the first two axes belong."""
        if not values.size:
            return []
        rows, row_bytes = range(len(self))[first], math.prod(self.shape[1:]) * self.dtype.itemsize
        if values.shape[1:] == self.shape[1:]:
            return [(rows.start * row_bytes, _bytes_of(values))]
        skipped = range(self.shape[1])[second].start * (row_bytes // self.shape[1])
        data, size = _bytes_of(values), values[0].nbytes
        return [
            (row * row_bytes + skipped, data[number * size : (number + 1) * size])
            for number, row in enumerate(rows)
        ]


def byte_parts(array: NDArray[Any] | StoredArray) -> Iterator[tuple[int, memoryview]]:
    """An array's bytes, a few megabytes at a time, with their offsets."""
    if isinstance(array, np.ndarray):
        yield 0, _bytes_of(np.ascontiguousarray(array))
        return
    for start in range(0, array.nbytes, _PART_BYTES):
        part = np.empty(min(_PART_BYTES, array.nbytes - start), np.uint8).data
        array.source.read_into([(start, part)])
        yield start, part


def _bytes_of(contiguous: NDArray[Any]) -> memoryview:
    return contiguous.reshape(-1).view(np.uint8).data
