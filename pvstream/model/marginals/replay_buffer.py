"""A bounded store of past rows for the network to rehearse."""

import copy
from typing import Self

import numpy as np

from pvstream.base.arrays import Floats, Ints, State, rearrange

MOST_ROWS = 300_000
_DAYS = 1096
_FEWEST_DAYS = 500
_FILLING_DAYS = 60
_RECENT_SHARE = 0.15
_RECENT_DAYS = 7


class ReplayBuffer:
    """A ring of three years of rows. A large fleet keeps a sample of each day, to span seasons."""

    def __init__(self, width: int, rows_per_day: int, most_rows: int = MOST_ROWS) -> None:
        self._rows_per_day = rows_per_day
        self._capacity = min(most_rows, _DAYS * rows_per_day)
        # Pages of zeros take no memory until they are written.
        self._ring = np.zeros((self._capacity, width), np.float32)
        self._added = 0

    def __len__(self) -> int:
        return min(self._added, self._capacity)

    def without_rows(self) -> Self:
        """A copy that is light to send, and knows only its length."""
        light = copy.copy(self)
        light._ring = self._ring[:0]
        return light

    def add(self, rows: Floats, rng: np.random.Generator) -> None:
        """Remember (row, width) values in place of the oldest."""
        allowance = self._daily_allowance()
        if len(rows) > allowance:
            rows = rows[rng.choice(len(rows), allowance, replace=False)]
        self._append(rows)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Rows at random, a few more of them from the last week, so that change is followed."""
        recent_rows = _RECENT_DAYS * min(self._rows_per_day, self._daily_allowance())
        age = np.where(
            rng.random(count) < _RECENT_SHARE,
            rng.exponential(recent_rows, count),
            rng.random(count) * len(self),
        )
        return self._ring.take(self._added - 1 - age.astype(np.intp) % len(self), 0, mode="wrap")

    def get_state(self) -> State:
        return {
            "rows": self._ring[np.arange(self._added - len(self), self._added) % self._capacity]
        }

    def set_state(self, state: State, columns: Ints) -> None:
        self._added = 0
        self._append(rearrange(state["rows"][-self._capacity :], columns, np.nan, axis=1))

    def _append(self, rows: Floats) -> None:
        self._ring[(self._added + np.arange(len(rows))) % self._capacity] = rows
        self._added += len(rows)

    def _daily_allowance(self) -> int:
        return max(MOST_ROWS // _FEWEST_DAYS, (self._capacity - len(self)) // _FILLING_DAYS)
