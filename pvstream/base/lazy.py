"""Arrays that are not in memory, of which only the part that is indexed is read."""

import math
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike, NDArray

ALL = slice(None)
_PART_BYTES = 2**24


class LazyArray(NDArrayOperatorsMixin):
    """It stands in for an array that never changes. `np.asarray` and arithmetic read all of it."""

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self.nbytes = math.prod(shape) * self.dtype.itemsize

    def read(self, first: slice, second: slice) -> NDArray[Any]:
        """A stretch of the first two axes, as an array that the caller may change."""
        raise NotImplementedError

    def as_array(self) -> NDArray[Any]:
        """Itself, under the type that it stands in for."""
        return cast(NDArray[Any], self)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.read(ALL, ALL), dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, /, *inputs: Any, **options: Any) -> Any:
        if any(map(is_lazy, options.get("out", ()))):
            return NotImplemented
        read = (np.asarray(each) if is_lazy(each) else each for each in inputs)
        return getattr(ufunc, method)(*read, **options)

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) else (key,)
        if isinstance(first, int):
            return self.read(slice(first, first + 1 or None), ALL)[0, *rest]
        if len(rest) < 2 and all(isinstance(s, slice) and not s.step for s in (first, *rest)):
            return self.read(first, rest[0] if rest else ALL)
        if all(isinstance(each, np.ndarray) for each in (first, *rest)):
            return self._gather(*(first.nonzero() if first.dtype == bool else [first]), *rest)
        if (
            first is ...
            and len(rest) == 1
            and rest[0] is not None
            and self.shape[1:]
            and self.nbytes
        ):
            return np.concatenate([self[part][key] for part in parts(self.as_array())])
        return np.asarray(self)[key]

    def _gather(self, *places: NDArray[Any]) -> NDArray[Any]:
        rows, *rest = np.broadcast_arrays(*places)
        rows = np.where(rows < 0, rows + len(self), rows)
        found = np.empty((*rows.shape, *self.shape[len(places) :]), self.dtype)
        for part in parts(self.as_array()):
            if (inside := (rows >= part.start) & (rows < part.stop)).any():
                within = rows[inside] - part.start, *(each[inside] for each in rest)
                found[inside] = self.read(part, ALL)[within]
        return found


class _Mapped(LazyArray):
    def __init__(self, array: NDArray[Any], change: "_Change") -> None:
        super().__init__(array.shape, array.dtype)
        self._array, self._change = array, change

    def read(self, first: slice, second: slice) -> NDArray[Any]:
        return self._change(self._array[first, second], first, second)


_Change = Callable[[NDArray[Any], slice, slice], NDArray[Any]]


def is_lazy(array: object) -> bool:
    """Whether an array has to be read before its methods can be used."""
    return isinstance(array, LazyArray)


def mapped(array: NDArray[Any], change: _Change) -> NDArray[Any]:
    """`change` of each stretch and its place on the first two axes. A lazy array stays lazy."""
    return _Mapped(array, change).as_array() if is_lazy(array) else change(array, ALL, ALL)


def copied(array: NDArray[Any]) -> NDArray[Any]:
    """An array through which the given one cannot be changed."""
    return array if is_lazy(array) else array.copy()


def parts(array: NDArray[Any], axis: int = 0) -> Iterator[slice]:
    """Stretches of an axis that take little memory each.

    >>> list(parts(np.zeros((3, 2**20))))
    [slice(0, 2, None), slice(2, 4, None)]
    """
    length = array.shape[axis]
    size = max(_PART_BYTES * length // max(array.nbytes, 1), 1)
    return (slice(start, start + size) for start in range(0, length, size))
