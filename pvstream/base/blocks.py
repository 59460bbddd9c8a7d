"""Working through a fleet in blocks of sites, on every core or on a cluster.

Arrays of (site, step) are held for the whole fleet. Those with a further axis, of scenarios, knots,
inputs or past days, exist only for one block at a time, or are kept outside memory.
"""

import dataclasses
import functools
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pvstream.base.arrays import Ints, rearrange
from pvstream.base.days import SECONDS_PER_DAY
from pvstream.base.lazy import LazyArray, is_lazy, parts

if TYPE_CHECKING:
    from pvstream.config import Config

MOST_SITES = 500
_MOST_SITE_STEPS = 24_000
_MOST_TRAJECTORY_VALUES = 5_000_000
_MOST_THREADS = 8

_T = TypeVar("_T")
Allocate = Callable[[tuple[int, ...], DTypeLike], NDArray[Any]]


class Workers(Protocol):
    """Somewhere else to run tasks."""

    def width(self) -> int:
        """How many tasks to have under way."""

    def run(self, task: Callable[[], _T]) -> _T:
        """The task's result. Many threads call this at once."""


class Blocks:
    """The split follows from the config alone, so no value depends on who does the work.

    A task is a pure function that can be pickled. `allocate` makes the large arrays.
    """

    def __init__(
        self, config: "Config", allocate: Allocate = np.empty, workers: Workers | None = None
    ) -> None:
        self.empty, self._workers = allocate, workers
        self.sites, scenarios = len(config.sites), config.output.scenarios
        steps = SECONDS_PER_DAY // int(config.day.step.total_seconds())
        # With fewer steps than scenarios, a block's distances between them would outweigh it.
        site_steps = max(min(_MOST_SITE_STEPS, _MOST_TRAJECTORY_VALUES // scenarios), scenarios)
        count = max(-(-self.sites // min(site_steps // steps, MOST_SITES)), 1)
        edges = [self.sites * number // count for number in range(count + 1)]
        self.slices = [slice(*pair) for pair in itertools.pairwise(edges)]

    def each(self, task: Callable[..., _T], *per_site: object) -> Iterator[tuple[slice, _T]]:
        """Each block in order, with what `task` gives for its part of the arguments."""

        def run(sites: slice) -> _T:
            bound = functools.partial(task, *(take(each, sites) for each in per_site))
            return self._workers.run(bound) if self._workers else bound()

        if len(self.slices) == 1:
            yield self.slices[0], run(self.slices[0])
            return
        width, waiting = self._workers.width() if self._workers else threads(), iter(self.slices)
        with ThreadPoolExecutor(width, "block") as pool:
            # One more than can run, so that no thread idles while a result is put away.
            started: deque[tuple[slice, Future[_T]]] = deque()
            while True:
                more = itertools.islice(waiting, width + 1 - len(started))
                started.extend((sites, pool.submit(run, sites)) for sites in more)
                if not started:
                    return
                sites, future = started.popleft()
                yield sites, future.result()

    def map(self, task: Callable[..., _T], *per_site: object) -> _T:
        """What `task` would give for the whole fleet."""
        return cast(_T, joined([result for _, result in self.each(task, *per_site)]))

    def keep(self, array: NDArray[Any]) -> NDArray[Any]:
        """An array that will not change again, and is lazy from now on if it is large."""
        if is_lazy(array) or not is_lazy(kept := self.empty(array.shape, array.dtype)):
            return array
        kept[:] = array
        return kept

    def rearrange(
        self, stored: NDArray[Any], stored_at: Ints, fresh: float, axis: int = 0
    ) -> NDArray[Any]:
        """As `arrays.rearrange` and then `keep`. An array in which nothing moves is not read."""
        if len(stored_at) == stored.shape[axis] and (stored_at == np.arange(len(stored_at))).all():
            return self.keep(stored)
        if not axis:
            return self.keep(rearrange(np.asarray(stored), stored_at, fresh))
        shape = (*stored.shape[:axis], len(stored_at), *stored.shape[axis + 1 :])
        moved = self.empty(shape, stored.dtype)
        for part in parts(stored):
            moved[part] = rearrange(stored[part], stored_at, fresh, axis)
        return moved


def threads() -> int:
    """How many cores to use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


@dataclasses.dataclass(frozen=True)
class _Chosen:
    of_sites: Callable[[slice], object]


def by_block(choose: Callable[[slice], _T]) -> _T:
    """An argument of which each block gets what `choose` gives for its sites."""
    return cast(_T, _Chosen(choose))


def second_axis(array: NDArray[Any]) -> NDArray[Any]:
    """An argument whose sites lie along the second axis."""
    return by_block(lambda sites: array[:, sites])


def take(whole: Any, sites: slice) -> Any:
    """A block's part of an array, of what has `of_sites`, or of a record, list or dict of those.

    >>> take({"power": np.arange(4), "day": "Monday"}, slice(1, 3))
    {'power': array([1, 2]), 'day': 'Monday'}
    """
    if hasattr(whole, "of_sites"):
        return whole.of_sites(sites)
    if isinstance(whole, np.ndarray | LazyArray):
        return whole[sites]
    if isinstance(whole, dict):
        return {name: take(each, sites) for name, each in whole.items()}
    if isinstance(whole, list):
        return [take(each, sites) for each in whole]
    if names := _field_names(whole):
        return type(whole)(*(take(getattr(whole, name), sites) for name in names))
    return whole


def joined(results: Sequence[Any]) -> Any:
    """The blocks' results as one. What is not an array is taken to be the same in all."""
    first = results[0]
    if len(results) == 1:
        return first
    if isinstance(first, np.ndarray):
        return np.concatenate(results)
    if isinstance(first, dict):
        return {name: joined([each[name] for each in results]) for name in first}
    if isinstance(first, tuple | list):
        return type(first)(map(joined, zip(*results, strict=True)))
    if names := _field_names(first):
        return type(first)(*(joined([getattr(each, name) for each in results]) for name in names))
    return first


def _field_names(record: object) -> list[str]:
    return list(getattr(record, "__dataclass_fields__", ()))
