"""Online recalibration: each level moves until it is hit as often as it should be."""

import numpy as np

from pvstream.base.arrays import Floats, State
from pvstream.model.marginals.distribution import KNOT_LEVELS, KNOT_SCORES, KNOTS, at_scores

_DAILY_RATE = 0.02
_MOST_SHIFT = 1.0
_ROWS_AT_ONCE = 4096
# A shift in normal score moves a level by the density there. The floor keeps the tails calm.
_DENSITY = np.maximum(np.exp(-(KNOT_SCORES**2) / 2) / np.sqrt(2 * np.pi), 0.1)


class Calibration:
    """A shift of each knot's normal score, shared by all sites (after Gibbs and Candès, 2021)."""

    def __init__(self) -> None:
        self._shifts = np.zeros(KNOTS)

    def apply(self, knots: Floats) -> Floats:
        """Read (row, knot) quantiles at the shifted levels."""
        return np.sort(at_scores(knots, KNOT_SCORES + self._shifts))

    def update(self, levels: Floats, days: float) -> None:
        """Learn from the `level_range` of measurements under the forecasts as issued, as (2, row).

        `days` is how much of a whole day of the whole fleet they make up. A tie is spread evenly
        over its range (Czado, Gneiting and Held, 2009): at any one place it would bias the levels.
        """
        if levels.shape[1]:
            low, width = levels[0], np.maximum(levels[1] - levels[0], 1e-9)
            hit_rates = np.zeros(KNOTS)
            for start in range(0, len(low), _ROWS_AT_ONCE):
                rows = np.s_[start : start + _ROWS_AT_ONCE, None]
                hit_rates += np.clip((KNOT_LEVELS - low[rows]) / width[rows], 0, 1).sum(0)
            hit_rates /= len(low)
            self._shifts += _DAILY_RATE * days * (KNOT_LEVELS - hit_rates) / _DENSITY
            np.clip(self._shifts, -_MOST_SHIFT, _MOST_SHIFT, out=self._shifts)

    def get_state(self) -> State:
        return {"shifts": self._shifts.copy()}

    def set_state(self, state: State) -> None:
        self._shifts = state["shifts"].copy()
