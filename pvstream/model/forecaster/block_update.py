"""The tasks that make one block's update: its timeline, then its knots and trajectories."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvstream.base.arrays import Floats, Mask
from pvstream.base.days import Day
from pvstream.base.randomness import Purpose, SiteStreams
from pvstream.config.model import OutputConfig
from pvstream.model.dependence.conditional import given_last_step
from pvstream.model.features.recent import clear_scale
from pvstream.model.features.sky import TYPICAL_YIELD
from pvstream.model.forecaster.draws import with_fallback
from pvstream.model.marginals.conditioning import Conditioned, Timeline, persistence, weight_of_gap
from pvstream.model.marginals.distribution import Marginals
from pvstream.solar.sun import Sun


@dataclass(frozen=True, eq=False)
class TimelineDay:
    """A day's forecast, and its clean measurements if it is open."""

    sun: Sun
    marginals: Marginals
    envelope: Floats
    capacities: Floats
    power: Floats | None


@dataclass(frozen=True, eq=False)
class HorizonDay:
    """A day as it would be forecast without the newest measurements."""

    day: Day
    marginals: Marginals
    fell_back: Mask
    scores: Floats
    """(scenario, site, step)."""


@dataclass(frozen=True, eq=False)
class Standing:
    """A dated forecast that an update takes over, at its `steps` and the sites that it covers."""

    steps: slice
    covered: Mask
    knots: Floats
    trajectories: Floats


def make_timeline(days: Sequence[TimelineDay]) -> Timeline:
    """Consecutive days as one."""
    return Timeline.joined([_timeline(day) for day in days])


def make_update(
    origin: dt.datetime,
    first: int,
    output: OutputConfig,
    is_independent: bool,
    names: Sequence[str],
    days: Sequence[HorizonDay],
    news: Conditioned,
    standing: Standing | None,
) -> tuple[Floats, Floats]:
    """The knots and the trajectories from step `first` of the first day on."""
    knots = np.hstack([day.marginals.knots for day in days])[:, first:]
    knots[news.site, news.step] = news.knots
    if standing:
        knots[standing.covered, standing.steps] = standing.knots[standing.covered]

    by_day = [with_fallback(day.scores, day.fell_back, day.day.date, output.seed) for day in days]
    scores = np.concatenate([by_day[0][..., first:], *by_day[1:]], axis=2)
    ahead_hours = np.arange(scores.shape[2]) * days[0].day.step_s / 3600
    weights = weight_of_gap(news.gap_hours[:, None] + ahead_hours)
    if (reach := int(weights.any(0).sum())) and not is_independent:
        count = int(origin.timestamp()) % 2**40
        noise = SiteStreams(output.seed, Purpose.CONDITIONING, count, names).normal(len(scores))
        scores[..., :reach] = given_last_step(
            scores[..., :reach], persistence(news.gap_hours), weights[:, :reach], noise.T
        )
    paths = Marginals(knots, days[0].marginals.limits).power_at(scores[: output.scenarios])
    if standing and len(standing.trajectories) == len(paths):
        paths[:, standing.covered, standing.steps] = standing.trajectories[:, standing.covered]
    return knots, paths


def _timeline(day: TimelineDay) -> Timeline:
    sun, scale = day.sun, clear_scale(day.sun).astype(np.float32)
    size = scale * day.capacities[:, None].astype(np.float32)
    power, scores = np.full((2, *scale.shape), np.nan)
    if day.power is not None:
        power = np.where(sun.lit, day.power, np.nan)
        scores = day.marginals.normal_scores(power)
    return Timeline(
        knots=day.marginals.knots / size[..., None],
        scale=scale,
        lit=sun.lit,
        clear=TYPICAL_YIELD * sun.clear_poa / 1000 / scale,
        envelope=day.envelope / size,
        measured=power / size,
        scores=scores,
    )
