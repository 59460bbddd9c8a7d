"""Online recalibration: each level moves until it is hit as often as it should be."""

import numpy as np

from pvstream.base.arrays import Floats, State
from pvstream.model.marginals.distribution import KNOT_LEVELS, KNOT_SCORES, KNOTS, at_scores

_DAILY_RATE = 0.02
_MOST_SHIFT = 1.0
# A shift in normal score moves a level by the density there. The floor keeps the tails calm.
_DENSITY = np.maximum(np.exp(-(KNOT_SCORES**2) / 2) / np.sqrt(2 * np.pi), 0.1)


class Calibration:
    """A shift of each knot's normal score, shared by all sites (after Gibbs and Candès, 2021)."""

    def __init__(self) -> None:
        self._shifts = np.zeros(KNOTS)

    def apply(self, knots: Floats) -> Floats:
        """Read (row, knot) quantiles at the shifted levels."""
        return np.sort(at_scores(knots, KNOT_SCORES + self._shifts))

    def update(self, scores: Floats, days: float) -> None:
        """Learn from the normal scores of measurements under the forecasts as issued.

        `days` is how much of a whole day of the whole fleet they make up.
        """
        if len(scores):
            hit_rates = np.searchsorted(np.sort(scores), KNOT_SCORES) / len(scores)
            self._shifts += _DAILY_RATE * days * (KNOT_LEVELS - hit_rates) / _DENSITY
            np.clip(self._shifts, -_MOST_SHIFT, _MOST_SHIFT, out=self._shifts)

    def get_state(self) -> State:
        return {"shifts": self._shifts.copy()}

    def set_state(self, state: State) -> None:
        self._shifts = state["shifts"].copy()
