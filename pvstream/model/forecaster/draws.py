"""The normal scores behind the trajectories of one day or of several."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from pvstream.base.arrays import Floats, Mask
from pvstream.base.randomness import Purpose, SiteStreams, stream
from pvstream.config import Config

# Without weather, not knowing whether the day is sunny is an error that all its steps share.
_FALLBACK_SHARED_VARIANCE = 0.35


def day_streams(
    config: Config, dates: Sequence[dt.date], purpose: Purpose = Purpose.SAMPLING
) -> list[SiteStreams]:
    """By the day, so that a revision or an update moves the paths only as far as it has news."""
    seed, names = config.output.seed, config.site_names
    return [SiteStreams(seed, purpose, date.toordinal(), names) for date in dates]


def with_fallback(scores: Floats, fell_back: Mask, date: dt.date, seed: int) -> Floats:
    """(scenario, site, step) scores, with the error that sites without weather have in common."""
    if not fell_back.any():
        return scores
    shared = stream(seed, Purpose.FALLBACK, date.toordinal()).normal(size=(len(scores), 1, 1))
    scores = scores.copy()
    scores[:, fell_back] *= np.sqrt(1 - _FALLBACK_SHARED_VARIANCE)
    scores[:, fell_back] += np.sqrt(_FALLBACK_SHARED_VARIANCE) * shared
    return scores
