"""The chance that a plant lies under snow, kept apart from the regressor.

A regressor that learned weeks of zeros would blame the season, and stay low long after the melt.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from pvstream.base.arrays import Floats, Ints, Mask, State
from pvstream.model.marginals.distribution import KNOT_LEVELS, at_own_scores

_THAW_C = 3.0
# Rows: covered for no day, one day, and more. Columns: a thaw or no snow on the ground; frost or
# no word of it; snow on the ground.
_PRIOR_CHANCE = np.array([[0.0, 0.0, 0.05], [0.05, 0.5, 0.75], [0.5, 0.9, 0.95]])
_PRIOR_DAYS = 10.0
_FORGETTING = 0.995
_COVERED_SCALE = 0.01


def snow_cases(covered_days: Ints, weather: Mapping[str, Floats]) -> Ints:
    """(site,): each site's place in the table of chances."""
    nothing = np.full((len(covered_days), 1), np.nan)
    depth_m = np.fmax.reduce(weather.get("snow_depth", nothing), axis=1)
    warmest_c = np.fmax.reduce(weather.get("temp_air", nothing), axis=1)
    ground = np.where(np.isfinite(depth_m), 2 * (depth_m > 0), ~(warmest_c > _THAW_C))
    return np.asarray(3 * np.minimum(covered_days, 2) + ground)


class SnowCover:
    """How often a plant was covered, by how long it had been and by the weather."""

    def __init__(self) -> None:
        self._counts = np.zeros((2, _PRIOR_CHANCE.size))

    def chance(self, cases: Ints) -> Floats:
        """(site,). Without any sign of snow it is 0, and the regressor has the whole say."""
        covered, days = self._counts
        prior = _PRIOR_CHANCE.ravel()
        return np.where(prior > 0, (covered + _PRIOR_DAYS * prior) / (days + _PRIOR_DAYS), 0)[cases]

    def learn(self, cases: Ints, is_covered: Mask) -> None:
        """Count one day. Sites in the same case share their weather, so they count as one."""
        for case in np.unique(cases).tolist():
            self._counts[:, case] *= _FORGETTING
            self._counts[:, case] += is_covered[cases == case].mean(), 1

    def get_state(self) -> State:
        return {"counts": self._counts.copy()}

    def set_state(self, state: State) -> None:
        self._counts = state["counts"].copy()


def mix_with_cover(knots: Floats, chance: Floats) -> Floats:
    """(row, knot) quantiles, given each row's chance of next to no output."""
    chance = chance[:, None]
    is_free = chance < KNOT_LEVELS
    within = np.where(is_free, (KNOT_LEVELS - chance) / (1 - chance), KNOT_LEVELS / chance)
    mixed = at_own_scores(knots, ndtri(np.clip(within, 1e-3, 1 - 1e-3)))
    # Half of the covered days give nothing at all.
    under_snow = _COVERED_SCALE * (2 * within - 1) * np.maximum(knots[:, -1:], 0)
    return np.sort(np.where(is_free, mixed, under_snow))
