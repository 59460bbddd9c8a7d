"""Quantiles of the next hours, given what has just been measured.

The first guess takes the forecast's normal scores for an autoregression that starts from the last
one measured. A learned correction then adds what that misses: a clear sky persists far better than
broken cloud does.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.base.blocks import Blocks, take
from pvstream.base.randomness import Purpose, stream
from pvstream.config import Config
from pvstream.model.features.matrix import Feature
from pvstream.model.marginals.correction import (
    ROWS_PER_DAY,
    Guess,
    QuantileCorrection,
    correction_unit,
)
from pvstream.model.marginals.distribution import KNOT_SCORES, at_own_scores, median_and_spread
from pvstream.solar.places import Neighbours

# A measurement counts in full for the first of these, and not at all after the second.
_FULL_HOURS, REACH_HOURS = 6.0, 10.0
_PERSISTENCE_HOURS = 2.5
_NEIGHBOUR_CORRELATION = 0.6
_MEAN_HOURS = (0.5, 2.0, 12.0)
_GROUP_EDGES_HOURS = (0.3, 0.6, 1.1, 2.1, 3.1, 6.1)
_INPUTS = (
    *("gap", "last_score", "score_trend", "neighbours_score", "neighbours_trend"),
    *(f"{name}_{hours:g}h" for hours in _MEAN_HOURS for name in ("mean_score", "roughness")),
    *("last_index", "index_trend", "last_scale", "scale", "median", "spread", "unit"),
    *("to_median", "to_persistence", "to_envelope_persistence", "to_clear", "to_envelope"),
)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Forecasts and measurements as (site, step), over days. Power is over `scale`."""

    knots: Floats
    """(site, step, knot)."""
    scale: Floats
    lit: Mask
    clear: Floats
    """The output that physics expects of a clear sky."""
    envelope: Floats
    measured: Floats
    scores: Floats
    """The measurements' normal scores under `knots`."""

    @classmethod
    def joined(cls, days: Sequence["Timeline"]) -> "Timeline":
        """Consecutive days as one."""
        return cls(*(np.hstack([getattr(day, f.name) for day in days]) for f in fields(cls)))


@dataclass(frozen=True, eq=False)
class Conditioned:
    """What the measurements change, as rows."""

    site: Ints
    step: Ints
    knots: Floats
    gap_hours: Floats
    """(site,): from the last step measured to the first one forecast; infinite if there is none."""


def persistence(gap_hours: Floats) -> Floats:
    """The correlation of normal scores so far apart, before anything is learned."""
    return np.asarray(np.exp(-((gap_hours / _PERSISTENCE_HOURS) ** 0.8)) * weight_of_gap(gap_hours))


def weight_of_gap(gap_hours: Floats) -> Floats:
    """How much a measurement this old still counts.

    >>> weight_of_gap(np.array([1.0, 8.0, np.inf]))
    array([1. , 0.5, 0. ])
    """
    return np.asarray(np.clip((REACH_HOURS - gap_hours) / (REACH_HOURS - _FULL_HOURS), 0, 1))


class Conditioner:
    """It trains on origins drawn from each past day, so it needs no update to have been issued."""

    def __init__(self, config: Config) -> None:
        self._step_hours, self._seed = config.day.step.total_seconds() / 3600, config.output.seed
        self._neighbours = Neighbours(config.sites)
        self._by_name = np.argsort(config.site_names)
        features = [Feature(name, least_spread=0.05, noise=0.05) for name in _INPUTS]
        self.correction = QuantileCorrection(features, len(_GROUP_EDGES_HOURS) + 1, self._seed)

    def condition(
        self, line: Timeline, first: int, blocks: Blocks
    ) -> Iterator[tuple[slice, Conditioned]]:
        """Each block's steps from `first` on, given those measured before it."""
        recent = _Recent(line, np.array([first]), self._step_hours, self._neighbours)
        return blocks.each(_condition, self.correction, line, recent)

    def learn(self, line: Timeline, first: int, count: int) -> None:
        """Learn to forecast the steps from `first` on. `count` picks the random draws."""
        rng = stream(self._seed, Purpose.TRAINING_ORIGINS, count)
        rank, step = np.nonzero(np.isfinite(line.scores[self._by_name, first:]))
        if not len(rank):
            return
        site, step = self._by_name[rank], first + step
        # Errors weigh by the light, and short leads have the most to learn.
        light = line.scale[site, step].astype(float)
        drawn = rng.choice(len(site), min(ROWS_PER_DAY, 8 * len(site)), p=light / light.sum())
        site, step = site[drawn], step[drawn]
        lead = ((REACH_HOURS / self._step_hours) ** rng.random(len(site))).astype(int)
        firsts, origin = np.unique(np.maximum(step + 1 - lead, 0), return_inverse=True)
        recent = _Recent(line, firsts, self._step_hours, self._neighbours)
        ahead_hours = (step - firsts[origin]) * self._step_hours
        keep = recent.gap_hours[site, origin] + ahead_hours < REACH_HOURS
        if keep.any():
            guess, _ = _guess(line, recent, site[keep], origin[keep], step[keep])
            self.correction.learn(guess, line.measured[site[keep], step[keep]])


def _condition(correction: QuantileCorrection, line: Timeline, recent: "_Recent") -> Conditioned:
    (first,), reach = recent.firsts, round(REACH_HOURS / recent.step_hours)
    site, ahead = np.nonzero(line.lit[:, first : first + reach])
    is_informed = np.minimum(recent.gap_hours, recent.neighbours_gap_hours)[site, 0]
    keep = is_informed + ahead * recent.step_hours < REACH_HOURS
    site, step = site[keep], first + ahead[keep]
    knots = line.knots[site, step]
    if len(site):
        guess, gap_hours = _guess(line, recent, site, np.zeros_like(site), step)
        weight = weight_of_gap(gap_hours)[:, None].astype(np.float32)
        knots = guess.knots + weight * (correction.predict(guess) - guess.knots)
    return Conditioned(site, step, knots, recent.gap_hours[:, 0])


def _guess(
    line: Timeline, recent: "_Recent", site: Ints, origin: Ints, step: Ints
) -> tuple[Guess, Floats]:
    at, cells = (site, origin), (site, step)
    ahead_hours = (step - recent.firsts[origin]) * recent.step_hours
    gap_hours = recent.gap_hours[at] + ahead_hours
    own = persistence(gap_hours)
    others = persistence(recent.neighbours_gap_hours[at] + ahead_hours) * (1 - own**2)
    others *= _NEIGHBOUR_CORRELATION * recent.neighbours_nearness[at]
    mean = own * recent.score[at] + others * recent.neighbours_score[at]
    deviation = np.sqrt((1 - own**2) * (1 - others**2))
    base = line.knots[cells]
    knots = at_own_scores(base, mean[:, None] + deviation[:, None] * KNOT_SCORES)
    knots += (own * recent.beyond_scores[at])[:, None].astype(np.float32)

    (middle, _), unit = median_and_spread(knots), correction_unit(knots)
    median, spread = median_and_spread(base)
    clear, envelope = line.clear[cells], line.envelope[cells]
    rivals = (
        median,
        recent.index[at] * clear,
        recent.of_envelope[at] * envelope,
        clear,
        envelope,
    )
    inputs = [
        np.log(np.minimum(gap_hours, REACH_HOURS)),
        *(each[at] for each in recent.inputs),
        line.scale[cells],
        median,
        spread,
        np.log(unit),
        *(np.arcsinh((rival - middle) / unit) for rival in rivals),
    ]
    group = np.digitize(gap_hours, _GROUP_EDGES_HOURS)
    return Guess(knots, np.column_stack(inputs), group), gap_hours


class _Recent:
    """What had been measured before each of some steps, as (site, origin)."""

    def __init__(
        self, line: Timeline, firsts: Ints, step_hours: float, neighbours: Neighbours
    ) -> None:
        self.firsts, self.step_hours, known = firsts, step_hours, np.isfinite(line.scores)
        steps, sites = np.arange(known.shape[1]), np.arange(len(known))[:, None]
        newest = np.maximum.accumulate(np.where(known, steps, -1), axis=1)
        last = np.where(firsts > 0, newest[:, firsts - 1], -1)
        self.gap_hours = np.where(last >= 0, (firsts - last) * step_hours, np.inf)

        scores, measured = (np.where(known, each, 0) for each in (line.scores, line.measured))
        # The margin keeps an index finite at the horizon.
        index = measured / (line.clear + 0.05)
        has_step = known & np.roll(known, 1, axis=1) & (steps > 0)
        score_step, index_step = (np.diff(each, prepend=0) * has_step for each in (scores, index))
        self.score, self.index = scores[sites, last], index[sites, last]
        self.index = self.index * (1 + 0.05 / np.maximum(line.clear[sites, last], 0.3))
        self.of_envelope = measured[sites, last] / (line.envelope[sites, last] + 0.01)
        knots = line.knots[sites, last].reshape(last.size, -1)
        explained = np.maximum(at_own_scores(knots, self.score.reshape(-1, 1)), 0)
        # Scores are clipped, so a measurement far outside the forecast is more than its score.
        self.beyond_scores = measured[sites, last] - explained.reshape(last.shape)
        self.beyond_scores *= np.abs(self.score) > KNOT_SCORES[-1]

        self.neighbours_gap_hours = neighbours.least_of_others(self.gap_hours)
        is_current = self.gap_hours < REACH_HOURS
        freshness = np.exp(-self.gap_hours) * is_current
        trend = score_step[sites, last]
        self.neighbours_score, self.neighbours_nearness = neighbours.of_others(
            self.score, freshness
        )
        neighbours_trend, _ = neighbours.of_others(trend, freshness)

        age_hours = (firsts - 1 - steps[:, None]) * step_hours
        means = []
        for hours in _MEAN_HOURS:
            kernel = np.exp(-np.abs(age_hours) / hours) * (age_hours >= 0)
            for values, counts in (scores, known), (np.abs(index_step), has_step):
                light = line.scale * counts
                means.append((values * light) @ kernel / (light @ kernel + 1e-3))
        means[1::2] = [np.sqrt(roughness) for roughness in means[1::2]]
        self.inputs = [
            self.score,
            trend,
            self.neighbours_score * self.neighbours_nearness,
            neighbours_trend * self.neighbours_nearness,
            *means,
            self.index,
            np.arcsinh(20 * index_step[sites, last]),
            line.scale[sites, last],
        ]

    def of_sites(self, sites: slice) -> Self:
        part = copy.copy(self)
        vars(part).update(take(vars(self), sites), firsts=self.firsts)
        return part
