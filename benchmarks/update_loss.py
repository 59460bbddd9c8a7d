"""The pinball loss of updates by lead, beside peers that get the same measurements.

A case is one site, origin and lead. The sun must be high in the step before the origin, or there
is nothing to persist, and up in the step that is forecast. Power is a share of capacity.
"""

import datetime as dt
import time

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from benchmarks import pvod
from benchmarks.bidding import difference
from pvstream import LEVELS, open_day, scores
from pvstream.solar.sun import Geometry

LEADS = ["15min", "1h", "2h", "3h", "6h"]
PERSISTENCE_DAYS, PERSISTENCE_CLASSES = 60, 5
# LightGBM needs a model for each level. The others lie between, linear in the normal score.
BOOSTED_LEVELS = np.array([1, 3, 8, 15, 25, 37, 50, 63, 75, 85, 92, 97, 99]) / 100
SHOWN_LEVELS = [4, 24, 49, 74, 94]
# Keeps a ratio to the envelope finite at dawn and dusk.
LEAST_ENVELOPE = 0.02


class Record:
    """Every step of a replay in one row: (site, step) arrays, and the day-ahead quantiles."""

    def __init__(self, history, output):
        dates, config = pvod.published_days(output), history.config
        assert (dates[-1] - dates[0]).days == len(dates) - 1, "some days are not published"
        days, geometry = [open_day(output, date) for date in dates], Geometry(config.sites)
        suns = [geometry.sun(config.day.on(date)) for date in dates]
        self.output, self.step, self.capacities = output, days[0].step, days[0].capacities[:, None]
        self.times = np.concatenate([day.times for day in days])
        self.dates = np.repeat(np.array(dates, "datetime64[D]"), [len(day.times) for day in days])
        self.lit, self.high = np.hstack([s.lit for s in suns]), np.hstack([s.high for s in suns])
        self.day_ahead = np.hstack([day.quantiles for day in days]) / self.capacities[..., None]
        self.power = np.hstack([history.observations(date).power for date in dates])
        self.power /= self.capacities
        envelope = np.hstack([day.envelope for day in days]) / self.capacities
        self.envelope = np.maximum(envelope, LEAST_ENVELOPE)
        self.index = np.where(self.lit, self.power / self.envelope, np.nan)
        self.error = self.index - self.day_ahead[..., 49] / self.envelope
        self._updates = {}

    def cases(self, lead):
        """The site, the last step before the origin, and the step that ends `lead` after it."""
        ahead, known = pd.Timedelta(lead) // self.step, np.isfinite(self.power)
        is_origin = self.times[1:] == self.times[1:].astype("datetime64[h]")
        site, last = np.nonzero((self.high & known)[:, :-ahead] & (self.lit & known)[:, ahead:])
        keep = is_origin[last] & (self.dates[last] == self.dates[last + ahead])
        return site[keep], last[keep], last[keep] + ahead

    def updated(self, site, last, step):
        for origin in set(last.tolist()).difference(self._updates):
            update = pvod.update_at(self.output, self.times[origin + 1])
            self._updates[origin] = update.quantiles / self.capacities[..., None]
        cases = zip(site, last, step - last - 1, strict=True)
        return np.array([self._updates[origin][own, ahead] for own, origin, ahead in cases])

    def inputs(self, site, last, step):
        """What is known at the origin. The first column is the last error of the day ahead."""
        error, index = pd.DataFrame(self.error.T), pd.DataFrame(self.index.T)
        spans = [pd.Timedelta(span) // self.step for span in ("1h", "4h", "24h")]
        recent = [
            *(frame.shift(lag) for frame in (error, index) for lag in range(4)),
            *(frame.rolling(span, 1).mean() for frame in (error, index) for span in spans),
            *(index.diff().abs().rolling(span, 1).mean() for span in spans[:2]),
        ]
        return np.column_stack(
            [
                *(frame.to_numpy()[last, site] for frame in recent),
                self.error[:, last].T,
                *(self.relative(site, at)[:, SHOWN_LEVELS] for at in (last, step)),
                *(self.envelope[site, at] for at in (last, step)),
                self.times[step].astype(int) % 86_400,
                site,
            ]
        )

    def relative(self, site, step):
        return self.day_ahead[site, step] / self.envelope[site, step, None]


def persistence(record, cases, scored):
    """The last share of the envelope, plus the changes that lately followed shares like it."""
    site, last, step = cases
    now, dates = record.index[site, last], record.dates[step]
    change, found = record.index[site, step] - now, np.zeros((len(site), len(LEVELS)))
    for date in np.unique(dates[scored]):
        past = (dates < date) & (dates >= date - PERSISTENCE_DAYS)
        edges = np.quantile(now[past], np.arange(1, PERSISTENCE_CLASSES) / PERSISTENCE_CLASSES)
        classes = edges.searchsorted(now)
        for own in np.unique(classes[dates == date]):
            alike = past & (classes == own)
            weights = record.envelope[site[alike], step[alike]]
            changes = np.quantile(change[alike], LEVELS, weights=weights, method="inverted_cdf")
            found[(dates == date) & (classes == own)] = changes
    return ((now[:, None] + found) * record.envelope[site, step, None])[scored]


def boosting(record, cases, scored):
    """Fitted anew each month on all earlier days, to what a line in the last error leaves."""
    import lightgbm

    site, _, step = cases
    inputs, weights = record.inputs(*cases), record.envelope[site, step]
    error, months = record.error[site, step], record.dates[step].astype("datetime64[M]")
    settings = {"objective": "quantile", "learning_rate": 0.06, "feature_fraction": 0.5}
    settings |= {"num_leaves": 8, "min_data_in_leaf": 40, "num_threads": 1, "verbose": -1}
    found = np.zeros((len(site), len(BOOSTED_LEVELS)))
    for month in np.unique(months[scored]):
        past, coming = months < month, months == month
        line = np.polyfit(inputs[past, 0], error[past], 1, w=weights[past])[0] * inputs[:, 0]
        options = {"weight": weights[past], "params": {"verbose": -1, "max_bin": 63}}
        data = lightgbm.Dataset(inputs[past], (error - line)[past], **options)
        for column, level in enumerate(BOOSTED_LEVELS):
            model = lightgbm.train(settings | {"alpha": level, "seed": 0}, data, 100)
            found[coming, column] = line[coming] + model.predict(inputs[coming], num_threads=1)
    knots = np.sort(found + record.relative(site, step)[:, [49]]) * weights[:, None]
    return make_interp_spline(ndtri(BOOSTED_LEVELS), knots[scored], k=1, axis=1)(ndtri(LEVELS))


def report(history, output, first_day: dt.date = pvod.FIRST_DAY):
    record = Record(history, output)
    peers = {"Smart persistence": persistence, "LightGBM": boosting}
    print(f"Pinball loss from {first_day}, and by how much pvstream's is lower.\n")
    names = " | ".join(f"{name} | Gain" for name in ("Day ahead", *peers))
    print(f"| Lead | Cases | pvstream | {names} |\n|---|{'--:|' * 8}")
    start_s, start_cpu_s = time.perf_counter(), time.process_time()
    for lead in LEADS:
        cases = record.cases(lead)
        scored = record.dates[cases[2]] >= np.datetime64(first_day)
        site, last, step = (column[scored] for column in cases)
        _, day = np.unique(record.dates[step], return_inverse=True)
        forecasts = [record.updated(site, last, step), record.day_ahead[site, step]]
        forecasts += [peer(record, cases, scored).clip(0) for peer in peers.values()]
        losses = [scores.pinball_loss(record.power[site, step], q, LEVELS) for q in forecasts]
        ours, *others = (np.bincount(day, loss.reshape(len(day), -1).mean(1)) for loss in losses)
        cells = [f"{own.sum() / len(day):.5f} | {difference(own - ours, own)}" for own in others]
        row = f"| {lead} | {len(day):,} | {ours.sum() / len(day):.5f} | {' | '.join(cells)} |"
        print(row, flush=True)
    wall_s, cpu_s = time.perf_counter() - start_s, time.process_time() - start_cpu_s
    print(f"\nThe peers and the scoring took {wall_s:.0f} s ({cpu_s:.0f} s of CPU).")
