"""A continuous predictive distribution for each site and step, from a few quantiles."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from pvstream.base.arrays import Floats
from pvstream.base.blocks import take
from pvstream.base.lazy import LazyArray, is_lazy, parts
from pvstream.base.records import LEVELS

# The models predict these quantiles. Even spacing in normal scores makes lookups arithmetic.
KNOT_SCORES: Floats = 0.3 * np.arange(-8, 9)
KNOT_LEVELS: Floats = ndtr(KNOT_SCORES)
KNOTS = len(KNOT_SCORES)

_SPACING = float(KNOT_SCORES[1] - KNOT_SCORES[0])
# One wild measurement must not dominate a covariance.
_MAX_SCORE = 3.5
_CHUNK_VALUES = 100_000


def at_scores(knots: Floats, scores: Floats) -> Floats:
    """The line through (..., knot) values at the same few normal scores for every row."""
    position = (scores - KNOT_SCORES[0]) / _SPACING
    below = np.clip(position, 0, KNOTS - 2).astype(np.intp)
    low, high = knots.take(below, -1), knots.take(below + 1, -1)
    return np.asarray(low + (position - below).astype(knots.dtype) * (high - low))


def at_own_scores(knots: Floats, scores: Floats) -> Floats:
    """The line through (row, knot) values, each row at its own (row, n) normal scores."""
    position = (scores - KNOT_SCORES[0]) / _SPACING
    below = np.clip(position, 0, KNOTS - 2).astype(np.intp)
    index = below + KNOTS * np.arange(len(knots))[:, None]
    low, high = knots.take(index), knots.take(index + 1)
    return np.asarray(low + (position - below).astype(knots.dtype) * (high - low))


def median_and_spread(knots: Floats) -> tuple[Floats, Floats]:
    """The middle knot, and the standard deviation that the central ones imply."""
    middle = KNOTS // 2
    return knots[..., middle], (knots[..., middle + 4] - knots[..., middle - 4]) / (8 * _SPACING)


@dataclass(frozen=True, eq=False)
class Marginals:
    """Power as a rising, piecewise linear function of a standard normal score.

    The outermost pieces run on, which gives normal tails. The line is cut off at zero and at the
    site's limit, and the probability beyond either sits there as a tie.
    """

    knots: Floats
    """(site, step, knot), float32, never falling along the last axis. May be negative."""
    limits: Floats
    """(site,), float32: `ac_limit`, or infinity."""

    def quantiles(self, levels: Floats = LEVELS) -> Floats:
        """The inverse CDF at the given levels, as (site, step, level). Lazy if the knots are."""
        if is_lazy(self.knots):
            return _LazyQuantiles(self, levels).as_array()
        power = np.clip(at_scores(self.knots, ndtri(levels)), 0, self.limits[:, None, None])
        # Rounding where two pieces meet must not make quantiles cross.
        power.sort()
        return power

    def power_at(self, scores: Floats) -> Floats:
        """The inverse CDF at normal scores of shape (scenario, site, step)."""
        knots = self.knots.reshape(-1)
        first_knot = KNOTS * np.arange(knots.size // KNOTS).reshape(self.knots.shape[:2])
        power, rises = np.empty(scores.shape, np.float32), np.diff(knots)
        chunk = max(1, _CHUNK_VALUES // first_knot.size)
        for start in range(0, len(scores), chunk):
            position = (scores[start : start + chunk] - float(KNOT_SCORES[0])) / _SPACING
            below = np.floor(np.clip(position, 0, KNOTS - 2))
            index = below.astype(np.intp)
            index += first_knot
            position -= below
            position *= rises.take(index)
            np.add(knots.take(index), position, out=power[start : start + chunk])
        return np.clip(power, 0, self.limits[:, None], out=power)

    def cdf(self, power: Floats) -> Floats:
        """The probability of at most this power, as (site, step)."""
        inside = ndtr(self._score_of(power))
        return np.where(power < 0, 0.0, np.where(power >= self.limits[:, None], 1.0, inside))

    def level_range(self, power: Floats) -> Floats:
        """The CDF just below and at (site, step) measurements. They differ at a tie."""
        limits = self.limits[:, None]
        level = ndtr(self._score_of(np.clip(power, 0, limits)))
        return np.stack([np.where(power <= 0, 0, level), np.where(power >= limits, 1, level)])

    def normal_scores(self, power: Floats) -> Floats:
        """Φ⁻¹ of the CDF at (site, step) measurements; NaN where the forecast has no spread.

        A measurement that ties at zero or at the limit is placed at the middle of the tie.
        """
        return self.scores_of_range(self.level_range(power))

    def scores_of_range(self, level_range: Floats) -> Floats:
        """`normal_scores`, from the measurements' `level_range`."""
        level = level_range.mean(0)
        has_spread = self.knots[..., -1] > np.maximum(self.knots[..., 0], 0)
        return np.where(has_spread, np.clip(ndtri(level), -_MAX_SCORE, _MAX_SCORE), np.nan)

    def _score_of(self, power: Floats) -> Floats:
        passed = (self.knots <= power[..., None]).sum(-1, keepdims=True)
        below = np.clip(passed - 1, 0, KNOTS - 2)
        low = np.take_along_axis(self.knots, below, -1)[..., 0].astype(float)
        high = np.take_along_axis(self.knots, below + 1, -1)[..., 0]
        # Beyond a flat end piece lies no probability, so the score there is infinite.
        with np.errstate(divide="ignore", invalid="ignore"):
            along = np.where((high == low) & (power == low), np.inf, (power - low) / (high - low))
        return np.asarray(KNOT_SCORES[below[..., 0]] + along * _SPACING)


class _LazyQuantiles(LazyArray):
    """Six times the size of the knots, so they are worked out where they are used."""

    def __init__(self, marginals: Marginals, levels: Floats) -> None:
        super().__init__((*marginals.knots.shape[:2], len(levels)), np.float32)
        self._marginals, self._levels = marginals, levels

    def of_sites(self, sites: slice) -> "_LazyQuantiles":
        return _LazyQuantiles(take(self._marginals, sites), self._levels)

    def read(self, first: slice, second: slice) -> Floats:
        return np.asarray(take(self._marginals, first).quantiles(self._levels)[:, second])

    def __getitem__(self, key: Any) -> Any:
        if not (isinstance(key, tuple) and len(key) == 2 and key[0] is ...):
            return super().__getitem__(key)
        levels = self._levels[key[1]]
        some = _LazyQuantiles(self._marginals, np.atleast_1d(levels))
        found = np.concatenate([some[sites] for sites in parts(self._marginals.knots)])
        return found.reshape(*self.shape[:2], *levels.shape)
