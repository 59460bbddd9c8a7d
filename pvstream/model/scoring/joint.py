"""A day's energy score, variogram score and cover, for each site and for the fleet.

The first two are on shares of capacity. The fleet's are added up from its blocks.
"""

from dataclasses import dataclass

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.model.scoring.multivariate import Variogram, energy_score, energy_terms
from pvstream.model.scoring.univariate import central_band

MAX_PAIRS = 200_000
TOTAL_COVERAGE = 0.9
# The variogram score of a larger fleet is estimated from this many of its measurements.
MOST_VALUES = 50_000
_FEWEST_LAGS = 12
_SAMPLE_SEED = 2016
_CACHED_VALUES = 300_000


def is_total_covered(observed_total: float, totals: Floats, weights: Floats) -> bool:
    """Whether a total lies within the central 90% band of the scenarios' totals."""
    low, high = central_band(totals, weights, TOTAL_COVERAGE)
    return bool(low <= observed_total <= high)


def site_scores(
    power: Floats, paths: Floats, capacities: Floats, weights: Floats, turn: int | None = None
) -> Floats:
    """(site, score), over the steps of `power` that are not NaN.

    With `turn`, a long day's variogram score is estimated from the lags that this number picks.
    """
    found, size = np.empty((len(power), 3)), max(_CACHED_VALUES // paths[:, 0].size, 1)
    for sites in (slice(start, start + size) for start in range(0, len(power), size)):
        measured = np.isfinite(power[sites])
        seen = np.where(measured, power[sites], 0)
        lit = np.flatnonzero((paths[:, sites].any(0) | (seen != 0)).any(0))
        values = np.empty((len(lit), len(seen), len(paths) + 1), paths.dtype)
        values[..., :-1], values[..., -1] = paths[:, sites].T[lit], seen.T[lit]
        counts = measured.T[lit]
        values[~counts] = 0
        totals = values.sum(0, dtype=float)
        values /= capacities[sites, None].astype(values.dtype)
        shares = values.transpose(1, 2, 0)
        error, half = energy_terms(shares[:, -1], shares[:, :-1], weights)
        found[sites, 0] = error - half
        found[sites, 1] = _variograms(
            values, counts, measured.sum(1) - counts.sum(0), weights, turn
        )
        found[sites, 2] = [is_total_covered(own[-1], own[:-1], weights) for own in totals]
    return found


def _variograms(
    values: Floats, counts: Mask, nights: Ints, weights: Floats, turn: int | None
) -> Floats:
    """(site,): the score of (step, site, scenario and measurement), and of so many zero steps."""
    signed = np.append(weights, -1).astype(values.dtype)

    def terms(gaps: Floats) -> Floats:
        np.sqrt(np.abs(gaps, out=gaps), out=gaps)
        return np.square(gaps.reshape(-1, len(signed)) @ signed).reshape(gaps.shape[:2])

    stride = 1 if turn is None else max(len(values) // _FEWEST_LAGS, 1)
    among = np.zeros(values.shape[1])
    for lag in range(1 + (turn or 0) % stride, len(values), stride):
        among += (terms(values[lag:] - values[:-lag]) * (counts[lag:] & counts[:-lag])).sum(0)
    return np.asarray(2 * (stride * among + nights * terms(values.copy()).sum(0, dtype=float)))


def sampled_steps(measured: Mask) -> Mask:
    """All the measured steps, or a fixed random sample of too many."""
    if (count := int(measured.sum())) <= MOST_VALUES:
        return measured
    sampled = np.zeros(measured.shape, bool)
    chosen = np.random.default_rng(_SAMPLE_SEED).choice(count, MOST_VALUES, replace=False)
    sampled.flat[np.flatnonzero(measured)[chosen]] = True
    return sampled


@dataclass(frozen=True, eq=False)
class FleetPart:
    """What one block adds. Along each first axis lie the scenarios, and then the measurement."""

    totals: Floats
    sample: Floats
    products: Floats | None
    """Of each two of those rows' deviations from the mean scenario, if `sample` is not all."""


def fleet_part(
    power: Floats,
    paths: Floats,
    capacities: Floats,
    weights: Floats,
    sampled: Mask,
    is_sample: bool,
) -> FleetPart:
    """One block's part, over the steps of `power` that are not NaN."""
    measured = np.isfinite(power)
    # Steps at which all are zero add nothing, and are half of a day.
    counts = measured & (sampled | (power != 0) | paths.any(0))
    rows = np.empty((len(paths) + 1, counts.sum()), paths.dtype)
    np.compress(counts.ravel(), paths.reshape(len(paths), -1), axis=1, out=rows[:-1])
    rows[-1] = power[counts]
    totals = np.append(rows[:-1].sum(1, dtype=float), power[counts].sum())
    rows /= capacities[counts.nonzero()[0]].astype(rows.dtype)
    if not is_sample:
        return FleetPart(totals, rows, None)
    sample = np.compress(sampled[counts], rows, axis=1)
    rows -= weights.astype(rows.dtype) @ rows[:-1]
    return FleetPart(totals, sample, rows @ rows.T)


class FleetSums:
    """The blocks' parts so far."""

    def __init__(self, measured: Mask, sampled: Mask, weights: Floats) -> None:
        self.sampled, self.is_sample, self._weights = sampled, sampled is not measured, weights
        every, some = (float(steps.sum()) for steps in (measured, sampled))
        self._pairs_each = every * (every - 1) / (some * (some - 1)) if self.is_sample else 1.0
        self._samples: list[Floats] = []
        self._totals, self._products = np.zeros(()), np.zeros(())

    def add(self, part: FleetPart) -> None:
        """Take in one block."""
        self._samples.append(part.sample)
        self._totals = self._totals + part.totals
        if part.products is not None:
            self._products = self._products + part.products.astype(float)

    def scores(self) -> tuple[float, float, bool]:
        """In the order of `site_scores`."""
        sample, weights = np.hstack(self._samples), self._weights
        if self.is_sample:
            squares = np.diag(self._products)
            apart = np.sqrt(np.abs(squares[:, None] + squares - 2 * self._products))
            energy = float(weights @ (apart[:-1, -1] - apart[:-1, :-1] @ weights / 2))
        else:
            energy = energy_score(sample[-1], sample[:-1], weights)
        variogram = Variogram(sample[-1], sample[:-1], weights, MAX_PAIRS).score()
        covered = is_total_covered(self._totals[-1], self._totals[:-1], weights)
        return energy, self._pairs_each * variogram, covered
