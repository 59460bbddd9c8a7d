"""Scoring one issued forecast against what was measured."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.base.blocks import Blocks, joined, second_axis, take
from pvstream.base.days import Day
from pvstream.base.records import LEVELS, Forecast
from pvstream.config.events import EventsConfig
from pvstream.model.features.flags import Flag
from pvstream.model.scoring import day_scores, univariate
from pvstream.model.scoring.day_scores import BRIERS, COLUMN, JOINT, WHOLE, DayScores
from pvstream.model.scoring.events import (
    EVENTS,
    EventName,
    brier_score,
    event_size,
    site_clocks,
    window,
)
from pvstream.model.scoring.joint import (
    FleetPart,
    FleetSums,
    fleet_part,
    sampled_steps,
    site_scores,
)
from pvstream.solar.sun import Sun

_CACHED_STEPS = 4096


@dataclass(frozen=True, eq=False)
class _Sites:
    """All that is scored, for the fleet or a block of it. Power is in the unit of `capacities`."""

    capacities: Floats
    quantiles: Floats
    trajectories: Floats
    envelope: Floats
    climatology: ArrayLike
    is_on_time: bool
    at_deadline: Floats | None
    power: Floats
    flags: NDArray[np.uint8]
    sun: Sun
    sampled: Mask


def score_day(
    forecast: Forecast,
    power: Floats,
    sun: Sun,
    climatology: ArrayLike,
    flags: NDArray[np.uint8],
    events: EventsConfig,
    previous: DayScores | None = None,
    at_deadline: Floats | None = None,
    blocks: Blocks | None = None,
) -> DayScores:
    """Score the steps of `power` that are not NaN. `climatology` is in the unit of `power`.

    A forecast whose trajectories were dropped keeps the joint and event scores of `previous`.
    `at_deadline` are the quantiles that stood when the forecast was due, if any did.
    """
    measured, is_on_time = np.isfinite(power), at_deadline is forecast.quantiles
    fleet_sums = FleetSums(measured, sampled_steps(measured), forecast.weights)
    whole = _Sites(
        capacities=forecast.capacities,
        quantiles=forecast.quantiles,
        trajectories=second_axis(forecast.trajectories),
        envelope=forecast.envelope,
        climatology=climatology,
        is_on_time=is_on_time,
        at_deadline=None if is_on_time else at_deadline,
        power=power,
        flags=flags,
        sun=sun,
        sampled=fleet_sums.sampled,
    )
    task = partial(_score_sites, forecast.day, events, forecast.weights, fleet_sums.is_sample)
    found = []
    results = blocks.each(task, whole) if blocks else [(None, task(take(whole, slice(None))))]
    for _, (by_site, part) in results:
        found.append(by_site)
        if part:
            fleet_sums.add(part)
    sites, loss, *rank_ends = joined(found)
    ranks = np.stack(rank_ends)

    counts = univariate.rank_counts(ranks.reshape(2, -1), len(LEVELS))
    fleet = day_scores.pool(sites)
    fleet[COLUMN["reliability"]] = univariate.reliability_error(counts, LEVELS)
    if len(forecast.trajectories):
        # Only night measured would score as a perfect day.
        fleet[WHOLE] = fleet_sums.scores() if (measured & sun.lit).any() else np.nan
    elif previous is not None:
        fleet[JOINT], sites[:, JOINT] = previous.fleet[JOINT], np.asarray(previous.sites)[:, JOINT]

    hour = forecast.day.local_hours.astype(int)
    detail = np.empty(day_scores.DETAIL_SIZE, np.float32)
    detail[day_scores.RANK_COUNTS] = counts.ravel()
    detail[day_scores.PIT_MASS] = univariate.pit_mass(ranks[:, measured & sun.high], LEVELS)
    detail[day_scores.HOUR_LOSS] = np.bincount(hour, loss.sum(0), 24)
    detail[day_scores.HOUR_STEPS] = np.bincount(hour, measured.sum(0), 24)
    padded = np.full(
        (2, len(power), day_scores.LONGEST_DAY // forecast.day.step), day_scores.NO_RANK, np.uint8
    )
    padded[..., : forecast.day.steps] = ranks
    return DayScores(forecast.day.date, fleet, detail, sites.astype(np.float32), padded)


def event_windows(day: Day, sun: Sun, events: EventsConfig) -> dict[EventName, Mask]:
    """The (site, step) window of each event."""
    step_hours = day.step_s / 3600
    clocks = site_clocks(day.local_hours, sun.hour_angle_rad, step_hours)
    return {
        event: window(clocks, step_hours, events.k, events.width_hours(event)) for event in EVENTS
    }


def _score_sites(
    day: Day, events: EventsConfig, weights: Floats, is_sample: bool, given: _Sites
) -> tuple[tuple[Floats, Floats, Ints, Ints], FleetPart | None]:
    """The sites' rows, each step's loss and rank range, and the part in the fleet's scores."""
    measured, flags = np.isfinite(given.power), given.flags
    loss, climatology_loss, deadline_loss, ranks = _score_steps(given)
    ranks[:, ~(measured & given.sun.high)] = day_scores.NO_RANK
    compared = np.isfinite(climatology_loss)
    by_step = {
        "steps": measured,
        "missing": ~measured & (flags == 0),
        **{
            name: flags & int(flag) > 0
            for name, flag in zip(day_scores.FLAG_NAMES, Flag, strict=True)
        },
        "loss": np.where(measured, loss, 0),
        "compared_loss": np.where(compared, loss, 0),
        "climatology_loss": np.where(compared, climatology_loss, 0),
        "deadline_steps": np.isfinite(deadline_loss),
        "deadline_loss": np.where(np.isfinite(deadline_loss), deadline_loss, 0),
    }
    sites, part = np.full((len(measured), len(day_scores.COLUMNS)), np.nan), None
    sites[:, [COLUMN[name] for name in by_step]] = np.sum([*by_step.values()], axis=2).T
    counts = univariate.rank_counts(ranks, len(LEVELS))
    sites[:, COLUMN["reliability"]] = univariate.reliability_error(counts, LEVELS)
    if len(given.trajectories):
        scored = given.power, given.trajectories, given.capacities, weights
        turn = day.date.toordinal() if is_sample else None
        has_daylight = (measured & given.sun.lit).any(1, keepdims=True)
        sites[:, WHOLE] = np.where(has_daylight, site_scores(*scored, turn), np.nan)
        sites[:, BRIERS] = _score_events(day, events, weights, given)
        part = fleet_part(*scored, given.sampled, is_sample)
    return (sites, by_step["loss"], ranks[0], ranks[1]), part


def _score_steps(given: _Sites) -> tuple[Floats, Floats, Floats, Ints]:
    """For each (site, step): our loss, climatology's, that at the deadline, and the rank range."""
    # In the quantiles' own precision, so that output at an inverter's limit ties with them.
    observed = given.power.astype(given.quantiles.dtype)
    losses, ranks = np.full((3, *observed.shape), np.nan), np.empty((2, *observed.shape), np.uint8)
    for sites in _cached_parts(*observed.shape):
        forecasts = given.quantiles, given.climatology, given.at_deadline
        ours, *others = (
            each if each is None else np.asarray(take(each, sites)) for each in forecasts
        )
        for loss, quantiles in zip(losses, (ours, *others), strict=True):
            if quantiles is not None:
                loss[sites] = univariate.pinball(observed[sites], quantiles, LEVELS)
        ranks[:, sites] = univariate.rank_range(observed[sites], np.asarray(ours))
    losses /= given.capacities[:, None]
    return losses[0], losses[1], losses[0 if given.is_on_time else 2], ranks


def _cached_parts(sites: int, steps: int) -> Iterator[slice]:
    """So few sites at a time that their arrays stay in a core's cache."""
    size = max(_CACHED_STEPS // steps, 1)
    return (slice(start, start + size) for start in range(0, sites, size))


def _score_events(day: Day, events: EventsConfig, weights: Floats, given: _Sites) -> Floats:
    """(site, event) Brier scores."""
    threshold = events.xi * given.capacities
    briers = np.empty((len(given.power), len(EVENTS)))
    for number, (event, inside) in enumerate(event_windows(day, given.sun, events).items()):
        for sites in _cached_parts(*given.power.shape):
            envelope, steps = given.envelope[sites], inside[sites]
            seen = event_size(event, given.power[sites], envelope, steps)
            drawn = event_size(event, given.trajectories[:, sites], envelope, steps)
            briers[sites, number] = brier_score(seen, drawn, threshold[sites], weights)
    return briers
