"""Putting inputs on a common scale, from the rows learned so far and no others."""

from collections.abc import Sequence

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask, State, rearrange
from pvstream.model.features.matrix import Feature

_FORGETTING = 0.999
_MOST_DEVIATIONS = 4.0
_MOST_SURPRISE = 8.0


class Scaler:
    """A slowly forgetting mean and deviation of each column."""

    def __init__(self, columns: Sequence[Feature]) -> None:
        self._least_spread = np.array([max(column.least_spread, 1e-12) for column in columns])
        self._count, self._mean, self._variance = np.zeros((3, len(columns)))

    @property
    def seen(self) -> Mask:
        """The columns that have ever had a value."""
        return self._count > 0

    def update(self, values: Floats) -> None:
        """Take in (row, column) values, of which any may be NaN."""
        known = np.isfinite(values)
        count = known.sum(0)
        self._count = np.where(count > 0, _FORGETTING * self._count + count, self._count)
        total = np.maximum(self._count, 1)
        deviation = np.where(known, values - self._mean, 0)
        # One wild value would otherwise drown its column for years.
        reach = np.where(self._variance > 0, _MOST_SURPRISE * self._spread(), np.inf)
        deviation = np.clip(deviation, -reach, reach)
        shift = deviation.sum(0) / total
        self._variance += ((deviation**2).sum(0) - count * self._variance) / total - shift**2
        self._mean += shift

    def transform(self, values: Floats, columns: Mask | slice = slice(None)) -> Floats:
        """Standard scores of the given columns' values. What is missing counts as average."""
        scores = values - self._mean[columns].astype(np.float32)
        scores *= (self.seen / self._spread())[columns].astype(np.float32)
        np.clip(scores, -_MOST_DEVIATIONS, _MOST_DEVIATIONS, out=scores)
        scores[np.isnan(scores)] = 0
        return scores

    def get_state(self) -> State:
        return {"moments": np.stack([self._count, self._mean, self._variance])}

    def set_state(self, state: State, columns: Ints) -> None:
        self._count, self._mean, self._variance = rearrange(state["moments"], columns, 0, axis=1)

    def _spread(self) -> Floats:
        return np.asarray(np.sqrt(np.maximum(self._variance, self._least_spread**2)))
