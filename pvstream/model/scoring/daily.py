"""Scoring one issued forecast against what was measured."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.base.days import Day
from pvstream.base.records import LEVELS, Forecast
from pvstream.config.events import EventsConfig
from pvstream.model.features.flags import Flag
from pvstream.model.scoring import day_scores, univariate
from pvstream.model.scoring.day_scores import COLUMN, JOINT, DayScores
from pvstream.model.scoring.events import (
    EVENTS,
    EventName,
    brier_score,
    event_size,
    site_clocks,
    window,
)
from pvstream.model.scoring.multivariate import Variogram, energy_score
from pvstream.solar.sun import Sun

MAX_PAIRS = 200_000
TOTAL_COVERAGE = 0.9
_BLOCK_STEPS = 2048


def score_day(
    forecast: Forecast,
    power: Floats,
    sun: Sun,
    climatology: Floats,
    flags: NDArray[np.uint8],
    events: EventsConfig,
    previous: DayScores | None = None,
    at_deadline: Floats | None = None,
) -> DayScores:
    """Score the steps of `power` that are not NaN. `climatology` is in the unit of `power`.

    A forecast whose trajectories were dropped keeps the joint and event scores of `previous`.
    `at_deadline` are the quantiles that stood when the forecast was due, if any did.
    """
    measured = np.isfinite(power)
    loss, climatology_loss, ranks = _score_steps(forecast, power, climatology)
    ranked = measured & sun.high
    ranks[:, ~ranked] = day_scores.NO_RANK
    counts = univariate.rank_counts(ranks, len(LEVELS))
    compared = np.isfinite(climatology_loss)

    deadline_loss = np.full(loss.shape, np.nan)
    if at_deadline is forecast.quantiles:
        deadline_loss = loss
    elif at_deadline is not None:
        deadline_loss = univariate.pinball(power.astype(at_deadline.dtype), at_deadline, LEVELS)
        deadline_loss = deadline_loss / forecast.capacities[:, None]

    sites = np.full((len(power), len(day_scores.COLUMNS)), np.nan)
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
        "deadline_loss": np.nan_to_num(deadline_loss),
    }
    for name, values in by_step.items():
        sites[:, COLUMN[name]] = values.sum(1)
    sites[:, COLUMN["reliability"]] = univariate.reliability_error(counts, LEVELS)
    fleet = day_scores.pool(sites)
    fleet[COLUMN["reliability"]] = univariate.reliability_error(counts.sum(1), LEVELS)
    if len(forecast.trajectories):
        fleet[JOINT], sites[:, JOINT] = _score_trajectories(forecast, power, sun, events)
    elif previous is not None:
        fleet[JOINT], sites[:, JOINT] = previous.fleet[JOINT], previous.sites[:, JOINT]

    hour = forecast.day.local_hours.astype(int)
    detail = np.empty(day_scores.DETAIL_SIZE, np.float32)
    detail[day_scores.RANK_COUNTS] = counts.sum(1).ravel()
    detail[day_scores.PIT_MASS] = univariate.pit_mass(ranks[:, ranked], LEVELS)
    detail[day_scores.HOUR_LOSS] = np.bincount(hour, by_step["loss"].sum(0), 24)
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


def is_total_covered(observed_total: float, totals: Floats, weights: Floats) -> bool:
    """Whether a total lies within the central 90% band of the scenarios' totals."""
    low, high = univariate.central_band(totals, weights, TOTAL_COVERAGE)
    return bool(low <= observed_total <= high)


def _score_steps(
    forecast: Forecast, power: Floats, climatology: Floats
) -> tuple[Floats, Floats, Ints]:
    """Our loss, that of climatology, and the rank range, for each (site, step)."""
    # In the quantiles' own precision, so that output at an inverter's limit ties with them.
    observed = power.astype(forecast.quantiles.dtype)
    losses = np.empty((2, *power.shape))
    ranks = np.empty((2, *power.shape), np.uint8)
    for block in _site_blocks(*power.shape):
        losses[0, block] = univariate.pinball(observed[block], forecast.quantiles[block], LEVELS)
        losses[1, block] = univariate.pinball(observed[block], climatology[block], LEVELS)
        ranks[:, block] = univariate.rank_range(observed[block], forecast.quantiles[block])
    losses /= forecast.capacities[:, None]
    return losses[0], losses[1], ranks


def _site_blocks(sites: int, steps: int) -> Iterator[slice]:
    size = max(_BLOCK_STEPS // steps, 1)
    return (slice(start, start + size) for start in range(0, sites, size))


def _score_trajectories(
    forecast: Forecast, power: Floats, sun: Sun, events: EventsConfig
) -> tuple[Floats, Floats]:
    """The joint scores of the fleet and of each site, in the order of `day_scores.JOINT_NAMES`."""
    capacity = np.broadcast_to(forecast.capacities[:, None], power.shape)
    measured = np.isfinite(power)
    # Only night measured would score as a perfect day.
    has_daylight = (measured & sun.lit).any(1)

    def joint(paths: Floats, where: Mask, part: slice | int) -> list[float]:
        seen, size = power[part][where], capacity[part][where]
        scenarios = np.compress(where.ravel(), paths.reshape(len(paths), -1), axis=1)
        covered = is_total_covered(seen.sum(), scenarios.sum(1, dtype=float), forecast.weights)
        scenarios /= size.astype(scenarios.dtype)
        return [
            energy_score(seen / size, scenarios, forecast.weights),
            Variogram(seen / size, scenarios, forecast.weights, MAX_PAIRS).score(),
            covered,
        ]

    sites = np.full((len(power), len(day_scores.JOINT_NAMES)), np.nan)
    fleet = np.full(len(day_scores.JOINT_NAMES), np.nan)
    whole, briers = slice(-len(EVENTS)), slice(-len(EVENTS), None)
    for site in np.flatnonzero(has_daylight).tolist():
        sites[site, whole] = joint(forecast.trajectories[:, site], measured[site], site)
    if has_daylight.any():
        fleet[whole] = joint(forecast.trajectories, measured, slice(None))
    sites[:, briers] = _score_events(forecast, power, sun, events)
    fleet[briers] = univariate.mean_of_known(sites[:, briers])
    return fleet, sites


def _score_events(forecast: Forecast, power: Floats, sun: Sun, events: EventsConfig) -> Floats:
    """(site, event) Brier scores."""
    threshold = events.xi * forecast.capacities
    briers = np.empty((len(power), len(EVENTS)))
    for number, (event, inside) in enumerate(event_windows(forecast.day, sun, events).items()):
        for block in _site_blocks(*power.shape):
            envelope, steps = forecast.envelope[block], inside[block]
            seen = event_size(event, power[block], envelope, steps)
            drawn = event_size(event, forecast.trajectories[:, block], envelope, steps)
            briers[block, number] = brier_score(seen, drawn, threshold[block], forecast.weights)
    return briers
