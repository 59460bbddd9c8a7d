"""Scores of whole trajectories: `observed` is (value,) and `scenarios` is (scenario, value).

Nothing here may be missing. Work is done in the precision of `scenarios`, in blocks that fit a
core's cache, so memory never grows with the square of the scenarios or of the values.
"""

import math
from functools import lru_cache

import numpy as np

from pvstream.base.arrays import Floats, Ints

VARIOGRAM_ORDER = 0.5
_BLOCK_SCENARIOS = 384
_BLOCK_NUMBERS = 65_536
_PAIR_SEED = 2016


def energy_score(observed: Floats, scenarios: Floats, weights: Floats) -> float:
    """Σ wₛ‖xₛ − y‖ − ½ ΣΣ wₛwᵣ‖xₛ − xᵣ‖."""
    return energy_scores(observed, scenarios, weights)[0]


def energy_scores(observed: Floats, scenarios: Floats, weights: Floats) -> tuple[float, float]:
    """`energy_score` and its fair estimator, which needs two scenarios and is NaN with one.

    The fair one averages the distance over pairs of different scenarios only (Ferro, 2014).
    """
    # 1 − Σ w², in a form that is exactly 0 for one scenario and stays exact for a dominant one.
    different = 2 * float(weights[1:] @ weights.cumsum(dtype=float)[:-1])
    error, half = map(float, energy_terms(observed, scenarios, weights))
    return error - half, error - half / different if different else math.nan


def energy_terms(observed: Floats, scenarios: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The two sums of `energy_score`, for (..., value) and (..., scenario, value)."""
    weights = weights.astype(scenarios.dtype)
    spread = scenarios - observed.astype(scenarios.dtype)[..., None, :]
    error = np.sqrt(np.einsum("...v,...v->...", spread, spread)) @ weights
    # Centring keeps the cancellation in ‖a‖² + ‖b‖² − 2a·b small.
    spread -= (weights @ spread)[..., None, :]
    return error, _mean_distance(spread, weights) / 2


def _mean_distance(points: Floats, weights: Floats) -> Floats:
    squares = np.einsum("...v,...v->...", points, points)[..., None]
    ones = np.ones_like(squares)
    # One matrix product gives a·b − ‖a‖²/2 − ‖b‖²/2. A fleet's points are too large to copy in.
    is_wide = points.shape[-1] > _BLOCK_SCENARIOS
    own = [] if is_wide else [points]
    left = np.concatenate([*own, -squares / 2, ones], axis=-1)
    right = np.concatenate([*own, ones, -squares / 2], axis=-1)
    blocks = [slice(at, at + _BLOCK_SCENARIOS) for at in range(0, len(weights), _BLOCK_SCENARIOS)]
    total = np.zeros(points.shape[:-2])
    for number, rows in enumerate(blocks):
        for columns in blocks[number:]:
            distance = left[..., rows, :] @ right[..., columns, :].mT
            if is_wide:
                distance += points[..., rows, :] @ points[..., columns, :].mT
            np.sqrt(np.abs(distance, out=distance), out=distance)
            if columns is rows:
                np.einsum("...ss->...s", distance)[...] = 0
            mirrored = 1 if columns is rows else 2
            total += mirrored * (weights[rows] @ distance @ weights[columns])
    return math.sqrt(2) * total


class Variogram:
    """The terms (|yᵢ − yⱼ|ᵖ − Σ wₛ|xₛᵢ − xₛⱼ|ᵖ)², from at most `max_pairs` pairs of values."""

    def __init__(
        self,
        observed: Floats,
        scenarios: Floats,
        weights: Floats,
        max_pairs: int,
        order: float = VARIOGRAM_ORDER,
    ) -> None:
        is_night = ~scenarios.any(0) & (observed == 0)
        self._night, self._day = np.flatnonzero(is_night), np.flatnonzero(~is_night)
        observed, by_value = observed[self._day], scenarios.T[self._day]
        weights = weights.astype(by_value.dtype)
        self._first, self._second, scale = _choose_pairs(len(observed), max_pairs)
        self._terms = scale * _pair_terms(
            observed, by_value, weights, self._first, self._second, order
        )
        # Night steps are zero throughout: they add nothing among themselves, and all add the same.
        expected = _power(np.abs(by_value, out=by_value), order) @ weights
        self._with_night = np.square(np.abs(observed) ** order - expected, dtype=float)

    def score(self, pair_weights: Floats | None = None) -> float:
        """The sum over all i and j, each term weighted by 1 or by a (value, value) matrix."""
        if pair_weights is None:
            return float(2 * (self._terms.sum() + len(self._night) * self._with_night.sum()))
        first, second = self._day[self._first], self._day[self._second]
        among = self._terms @ (pair_weights[first, second] + pair_weights[second, first])
        to_night = pair_weights[:, self._night].sum(1) + pair_weights[self._night].sum(0)
        return float(among + self._with_night @ to_night[self._day])


def _pair_terms(
    observed: Floats, by_value: Floats, weights: Floats, first: Ints, second: Ints, order: float
) -> Floats:
    expected = np.empty(len(first))
    size = max(_BLOCK_NUMBERS // len(weights), 1)
    for at in range(0, len(first), size):
        pairs = slice(at, at + size)
        gap = by_value.take(first[pairs], axis=0)
        gap -= by_value.take(second[pairs], axis=0)
        expected[pairs] = _power(np.abs(gap, out=gap), order) @ weights
    return np.asarray(np.square(np.abs(observed[first] - observed[second]) ** order - expected))


def _choose_pairs(count: int, most: int) -> tuple[Ints, Ints, float]:
    """Every pair of different values once, or, if those are too many, a fixed random sample.

    The last number is how many pairs each one stands for.
    """
    pairs = count * (count - 1) // 2
    if pairs <= most:
        return *(_few_pairs if count <= 100 else _all_pairs)(count), 1.0
    generator = np.random.default_rng(_PAIR_SEED)
    # Each value leads equally many pairs, which steadies the estimate.
    first = ((np.arange(most) + generator.random(most)) * count / most).astype(np.intp) % count
    return first, (first + generator.integers(1, count, most)) % count, pairs / most


def correlation_weights(past: Floats) -> Floats:
    """Correlations of (day, value) over the days that each pair shares, and 0 if not positive."""
    known = np.isfinite(past).astype(float)
    # Shifting by a measured value makes a constant exactly zero.
    shifted = np.nan_to_num(past - np.fmin.reduce(past, axis=0))
    days = np.maximum(known.T @ known, 1)
    sums, squares = shifted.T @ known, np.square(shifted).T @ known
    covariance = shifted.T @ shifted - sums * sums.T / days
    variance = squares - np.square(sums) / days
    variance[variance <= 1e-12 * squares] = np.inf
    return np.asarray((covariance / np.sqrt(variance * variance.T)).clip(0, 1) + 0.0)


def _all_pairs(count: int) -> tuple[Ints, Ints]:
    return np.triu_indices(count, 1)


_few_pairs = lru_cache(maxsize=None)(_all_pairs)


def _power(values: Floats, order: float) -> Floats:
    """In place. A square root is many times as fast as a general power."""
    return np.sqrt(values, out=values) if order == 0.5 else np.power(values, order, out=values)
