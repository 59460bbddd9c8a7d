"""The trajectories of one block of sites, over one day or several."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from pvstream.base.arrays import Floats, Mask
from pvstream.base.randomness import Purpose, stream
from pvstream.model.dependence import Copula
from pvstream.model.dependence.conditional import FEWEST_SCENARIOS
from pvstream.model.marginals.distribution import Marginals
from pvstream.solar.sun import Sun

# Without weather, not knowing whether the day is sunny is an error that all its steps share.
_FALLBACK_SHARED_VARIANCE = 0.35


def draw_day(
    date: dt.date,
    scenarios: int,
    seed: int,
    copula: Copula,
    sun: Sun,
    marginals: Marginals,
    fell_back: Mask,
) -> Floats:
    """(scenario, site, step) power.

    Streams go by the day, so a revision or an update moves the paths only as far as it has news.
    """
    scores = copula.sample(sun, scenarios, copula.streams(Purpose.SAMPLING, date.toordinal()))
    return marginals.power_at(with_fallback(scores, fell_back, date, seed))


def draw_horizon(
    dates: Sequence[dt.date],
    scenarios: int,
    kept: int,
    carried: float,
    copula: Copula,
    suns: Sequence[Sun],
) -> list[Floats]:
    """Each day's normal scores, with further scenarios if they are too few to be conditioned."""

    def draw(purpose: Purpose, count: int) -> list[Floats]:
        streams = [copula.streams(purpose, date.toordinal()) for date in dates]
        return copula.sample_days(suns, count, streams, kept, carried)

    drawn = draw(Purpose.SAMPLING, scenarios)
    if scenarios >= FEWEST_SCENARIOS:
        return drawn
    more = draw(Purpose.CONDITIONING, FEWEST_SCENARIOS)
    return [np.vstack(both) for both in zip(drawn, more, strict=True)]


def with_fallback(scores: Floats, fell_back: Mask, date: dt.date, seed: int) -> Floats:
    """(scenario, site, step) scores, with the error that sites without weather have in common."""
    if not fell_back.any():
        return scores
    shared = stream(seed, Purpose.FALLBACK, date.toordinal()).normal(size=(len(scores), 1, 1))
    scores = scores.copy()
    scores[:, fell_back] *= np.sqrt(1 - _FALLBACK_SHARED_VARIANCE)
    scores[:, fell_back] += np.sqrt(_FALLBACK_SHARED_VARIANCE) * shared
    return scores
