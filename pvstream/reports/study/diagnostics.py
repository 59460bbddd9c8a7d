"""What the scored days say about the measurements, the marginals and the default copula."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvstream.base.arrays import Floats
from pvstream.base.randomness import Purpose, SiteStreams
from pvstream.base.records import LEVELS
from pvstream.model.dependence.grid import DaylightGrid
from pvstream.model.scoring import univariate
from pvstream.reports.study.design import REFERENCE
from pvstream.reports.study.hindcast import Hindcast, StudyDay
from pvstream.reports.study.methods import make_method

PIT_SCENARIOS = 200
EXAMPLE_DAYS = 3
EXAMPLE_SCENARIOS = 20


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Power is a share of capacity. A lead is a step of the day's clock, from the day's start."""

    daylight_power: Floats
    """(site, step of any day): measured power while the sun is up, else NaN."""
    power_correlation: Floats
    """(site, site), of `daylight_power`."""
    reliability: Floats
    """(site, level): the share of high-sun measurements under each quantile."""
    measured_pit: Floats
    """(site, bin) counts."""
    trajectory_pit: Floats
    """(site, bin) counts."""
    lead_hours: Floats
    """(lead,): the local clock time at the middle of the step."""
    crps: Floats
    """(site, lead)."""
    sunshine: Floats
    """(site, lead): the mean clear-sky irradiance."""
    correlation: Floats
    """Of all days' normal scores on the daylight grid, site by site."""
    examples: list[tuple[StudyDay, Floats]]
    """A few days picked at random, each with a few trajectories."""


def diagnose(hindcast: Hindcast) -> Diagnostics:
    """Go through the scored days once."""
    days, sites = hindcast.scored, len(hindcast.config.sites)
    streams = SiteStreams(
        hindcast.config.output.seed, Purpose.SAMPLING, 0, hindcast.config.site_names
    )
    is_whole = np.array([(day.daylight == day.sun.lit).all() for day in days])
    shown = np.argsort(streams.shared.random(len(days)) - is_whole)[:EXAMPLE_DAYS]
    method = make_method(REFERENCE, hindcast.config, hindcast.warm_up)
    trajectory_pit = np.zeros((sites, univariate.PIT_BINS))
    weights = np.full(PIT_SCENARIOS, 1 / PIT_SCENARIOS)
    examples, losses, ranks = [], [], []
    for number, day in enumerate(days):
        quantiles = day.marginals.quantiles()
        paths = method.draw(day, PIT_SCENARIOS, streams)
        method.learn(day)
        for site, mass in enumerate(trajectory_pit):
            mass += univariate.scenario_pit_mass(paths[:, site], quantiles[site], weights, LEVELS)
        if number in shown:
            examples.append((day, paths[:EXAMPLE_SCENARIOS]))
        losses.append(univariate.pinball(day.measured, quantiles, LEVELS))
        ranks.append(univariate.rank_range(day.measured, quantiles))

    high = np.hstack([day.sun.high & day.daylight for day in days])
    all_ranks = np.concatenate(ranks, axis=-1)
    site_ranks = [all_ranks[:, site, high[site]] for site in range(sites)]
    counts = np.stack([univariate.rank_counts(own, len(LEVELS)) for own in site_ranks], axis=1)
    power = np.hstack([np.where(day.sun.lit, day.measured, np.nan) for day in days])
    hours, pinball = _by_lead(days, losses)
    on_grid = [DaylightGrid(day.sun).to_nodes(day.normal_scores) for day in hindcast.warm_up + days]
    return Diagnostics(
        daylight_power=power,
        power_correlation=_correlation(power.T),
        reliability=univariate.observed_levels(counts, LEVELS),
        measured_pit=np.array([univariate.pit_mass(own, LEVELS) for own in site_ranks]),
        trajectory_pit=trajectory_pit,
        lead_hours=hours,
        crps=univariate.crps_of_quantiles(pinball),
        sunshine=_by_lead(days, [day.sun.clear_ghi for day in days])[1],
        correlation=_correlation(np.reshape(on_grid, (len(on_grid), -1))),
        examples=examples,
    )


def _by_lead(days: list[StudyDay], values: list[Floats]) -> tuple[Floats, Floats]:
    """The clock times of the leads, and the (site, lead) means of daily (site, step) values."""
    hours = np.concatenate([day.day.local_hours + day.day.step_s / 7200 for day in days])
    means = pd.DataFrame(np.hstack(values).T).groupby(hours).mean()
    order = np.argsort((means.index.to_numpy() - hours[0]) % 24)
    return means.index.to_numpy()[order], means.to_numpy()[order].T


def _correlation(columns: Floats) -> Floats:
    return pd.DataFrame(columns).corr().to_numpy()
