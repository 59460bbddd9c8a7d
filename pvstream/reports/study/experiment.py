"""Every method, at every number of trajectories, scored on every day of the second half."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from pvstream.base.arrays import Floats
from pvstream.base.randomness import Purpose, SiteStreams
from pvstream.config.events import EventsConfig
from pvstream.model.scoring.daily import event_windows
from pvstream.model.scoring.events import brier_score, event_size
from pvstream.model.scoring.joint import is_total_covered
from pvstream.model.scoring.multivariate import Variogram, correlation_weights, energy_scores
from pvstream.model.scoring.univariate import mean_of_known
from pvstream.reports.study.design import (
    COLUMNS,
    METHODS,
    SPACE_TIME,
    TIME,
    XI_SWEEP,
    SampleSizes,
    Track,
)
from pvstream.reports.study.hindcast import Hindcast, StudyDay
from pvstream.reports.study.methods import Method, make_method
from pvstream.reports.study.results import Results

# All pairs of up to 100 lit values, such as three sites by the hour; a sample of them beyond.
_MAX_PAIRS = 5000


def run_experiment(hindcast: Hindcast, samples: SampleSizes, track: Track) -> Results:
    """Score each day before any method learns it. The result does not depend on the cores."""
    config = hindcast.config
    scopes = {TIME: 1} | ({SPACE_TIME: len(config.sites)} if len(config.sites) > 1 else {})
    capacities = np.array([site.capacity for site in config.sites])
    past = np.array([day.by_slot(day.measured).ravel() for day in hindcast.warm_up], float)
    correlations = correlation_weights(past)
    methods = [make_method(name, config, hindcast.warm_up) for name in METHODS]
    largest = samples.sizes[-1]
    shape = samples.runs_at(samples.sizes[0]), len(samples.sizes), len(scopes), len(COLUMNS)

    def score_then_learn(scorer: DayScorer, day: StudyDay, method: Method) -> Floats:
        count = day.day.date.toordinal()
        streams = SiteStreams(config.output.seed, Purpose.SAMPLING, count, config.site_names)
        scores = np.full(shape, np.nan, np.float32)
        for draw in range(samples.runs_at(largest)):
            paths = method.draw(day, largest, streams)
            for run, at_size, part in samples.parts(draw):
                scores[run, at_size] = scorer.score(paths[part])
        method.learn(day)
        return scores

    by_day = []
    cores = min(os.cpu_count() or 1, len(METHODS))
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(cores) as pool:
        for day in track(hindcast.scored, "Methods"):
            scorer = DayScorer(day, list(scopes.values()), capacities, correlations, config.events)
            by_day.append(list(pool.map(partial(score_then_learn, scorer, day), methods)))
    return Results(samples, tuple(scopes), np.array(by_day))


class DayScorer:
    """Scores sets of trajectories for one day, over the first few sites for each of `scopes`."""

    def __init__(
        self,
        day: StudyDay,
        scopes: list[int],
        capacities: Floats,
        correlations: Floats,
        events: EventsConfig,
    ) -> None:
        self._day, self._scopes = day, scopes
        site, step = np.nonzero(np.isfinite(day.measured))
        self._values = site * day.day.steps + step
        self._seen = day.measured[site, step]
        self._ends = site.searchsorted(scopes).tolist()
        self._capacities = capacities[site].astype(np.float32)
        slots = site * (len(correlations) // len(capacities)) + day.slots[step]
        self._correlations = correlations[np.ix_(slots, slots)]
        self._windows = event_windows(day.day, day.sun, events)
        self._thresholds = np.array([events.xi, *XI_SWEEP])
        self._seen_sizes = self._event_sizes(day.measured)

    def score(self, paths: Floats) -> Floats:
        """(scope, column), in the order of `design.COLUMNS`."""
        weights = np.full(len(paths), 1 / len(paths), np.float32)
        briers = brier_score(
            self._seen_sizes, self._event_sizes(paths), self._thresholds[:, None], weights
        )
        by_value = paths.reshape(len(paths), -1).T[self._values]
        rows = np.full((len(self._scopes), len(COLUMNS)), np.nan)
        for row, sites, end in zip(rows, self._scopes, self._ends, strict=True):
            if not self._day.daylight[:sites].any():
                continue
            seen, scenarios, capacities = self._seen[:end], by_value[:end].T, self._capacities[:end]
            variogram = Variogram(seen, scenarios, weights, _MAX_PAIRS)
            varies = scenarios.any(0) | (seen != 0)
            chosen, *swept = mean_of_known(briers[:sites])
            energy, fair_energy = energy_scores(seen[varies], scenarios[:, varies], weights)
            row[:] = [
                energy,
                variogram.score(),
                variogram.score(self._correlations[:end, :end]),
                *chosen,
                is_total_covered(float(seen @ capacities), scenarios @ capacities, weights),
                fair_energy,
                *np.ravel(swept),
            ]
        return rows

    def _event_sizes(self, power: Floats) -> Floats:
        """(..., site, 1, event), which leaves an axis for the thresholds."""
        envelope, windows = self._day.envelope, self._windows.items()
        sizes = [event_size(event, power, envelope, inside) for event, inside in windows]
        return np.stack(sizes, axis=-1)[..., None, :]
