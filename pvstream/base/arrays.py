"""Names for the array and state types that the packages pass to each other."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Times: TypeAlias = NDArray[np.datetime64]

# What `get_state` returns and `set_state` takes: nested dicts with text keys, whose leaves are
# numeric NumPy arrays or JSON values. Nothing in it can run code when it is loaded.
State: TypeAlias = dict[str, Any]


def find_names(names: Sequence[str], stored: Sequence[str]) -> Ints:
    """The place of each name among the stored ones, or -1 if it is new.

    >>> find_names(["b", "c"], ["a", "b"])
    array([ 1, -1])
    """
    places = {name: place for place, name in enumerate(stored)}
    return np.array([places.get(name, -1) for name in names], np.int64)


def rearrange(stored: NDArray[Any], stored_at: Ints, fresh: float, axis: int = 0) -> NDArray[Any]:
    """Rearrange an axis of sites or inputs: i was at `stored_at[i]`, or is new if that is -1.

    >>> rearrange(np.array([5.0, 6.0]), np.array([1, -1]), fresh=0.0)
    array([6., 0.])
    """
    moved = np.take(stored, np.maximum(stored_at, 0), axis=axis)
    np.moveaxis(moved, axis, 0)[stored_at < 0] = fresh
    return moved
