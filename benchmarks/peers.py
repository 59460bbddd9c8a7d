"""Day-ahead pinball loss beside LightGBM and quantile-forest, tuned and recalibrated.

python -m benchmarks.peers [--data FILE] [--pvod DIR] [--busan DIR] [--sonderborg DIR] [--oibc DIR]

A replay is recorded, and played again with a peer in the regressor's place. The inputs, the cleaned
target, the calibration, the chance of snow and the fallback stay pvstream's. Power is a share of
capacity, and every measured step is scored, flagged or not.
"""

import argparse
import datetime as dt
import functools
import itertools
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline

from benchmarks.bidding import difference
from benchmarks.replay import BUSAN_FIRST_DAY, PVOD_FIRST_DAY
from benchmarks.replayed import FIRST_DAY
from pvstream import LEVELS, Config, load_config, scores
from pvstream.config.load import override
from pvstream.inputs import apply_preset, read_file
from pvstream.inputs.datasets import gefcom
from pvstream.model.features.recent import covered_days
from pvstream.model.marginals.calibration import Calibration
from pvstream.model.marginals.distribution import KNOT_LEVELS, KNOT_SCORES, KNOTS, Marginals
from pvstream.model.marginals.snow import SnowCover, mix_with_cover
from pvstream.runtime.pipeline.pipeline import Pipeline
from pvstream.runtime.pipeline.steps import Intake, Issue, RunContext

PARQUET = ("weather.parquet", "power.parquet")
FOLDERS = {
    "pvod": ("PVOD", ("station*.csv",), PVOD_FIRST_DAY),
    "busan": ("Busan", PARQUET, BUSAN_FIRST_DAY),
    "sonderborg": ("Sønderborg", PARQUET, dt.date(2010, 4, 1)),
    "oibc": ("OIBC", PARQUET, dt.date(2022, 10, 1)),
}
FOLDS = 3
# The levels of 12%, 50% and 88%, by which settings are tried.
TRIAL_KNOTS = [4, 8, 12]
# The calibration remembers some 50 days, so a peer starts three months before it is scored.
WARM_UP = dt.timedelta(days=80)
FEWEST_DAYS = 21
# As in pvstream, a day with this chance of snow says nothing of the calibration.
TELLING_SNOW_CHANCE = 0.2


@dataclass(frozen=True)
class Table:
    """Rows to predict, or with their `ratio` to learn from."""

    values: np.ndarray
    scale: np.ndarray
    ratio: np.ndarray

    def __getitem__(self, which):
        return Table(*(column[which] for column in vars(self).values()))

    @classmethod
    def joined(cls, tables):
        return cls(*map(np.concatenate, zip(*(vars(t).values() for t in tables), strict=True)))


@dataclass(frozen=True)
class Question:
    """A day to forecast. `quantiles` is pvstream's answer, and `cells` the rows' site and step."""

    date: dt.date
    rows: Table
    cells: tuple
    snow_cases: np.ndarray
    snow_chance: np.ndarray
    quantiles: np.ndarray


@dataclass(frozen=True)
class Lesson:
    """A measured day: rows to fit, and the (site, step) power and steps to calibrate on."""

    date: dt.date
    rows: Table
    power: np.ndarray
    telling: np.ndarray
    high_steps: int


class Recording:
    """The questions and lessons of a replay, in the order in which its planner brings them."""

    def __init__(self, files, config):
        config = override(apply_preset(config, files), output={"scenarios": 1})
        pipeline = Pipeline(config, monitored=False)
        for file in files:
            pipeline.add(read_file(file, config), str(file))
        self._history, self._snow = pipeline.history, SnowCover()
        self._capacities = np.array([[site.capacity] for site in config.sites])
        self._limits = np.array([(s.ac_limit or np.inf) / s.capacity for s in config.sites])
        self.events, self.cpu_s, waiting = [], 0.0, {}
        for step in pipeline.planner.steps(RunContext(dt.datetime.now(dt.UTC))):
            start_s = time.process_time()
            result = pipeline.take(step)
            self.cpu_s += time.process_time() - start_s
            if isinstance(step, Issue):
                date = step.weather.day
                waiting[date] = self._question(result, pipeline.forecaster.issued(date))
                self.events.append(waiting[date])
            elif isinstance(step, Intake) and result and step.observations.day in waiting:
                self.events.append(self._lesson(waiting.pop(step.observations.day), result))

    def _question(self, forecast, issued):
        rows, cases = issued.rows, np.array(issued.snow_cases)
        table = Table(np.array(rows.values), np.array(rows.scale), np.full(len(rows), np.nan))
        cells, chance = (np.array(rows.site), np.array(rows.step)), self._snow.chance(cases)
        quantiles = forecast.quantiles / self._capacities[..., None]
        return Question(forecast.day.date, table, cells, cases, chance, quantiles)

    def _lesson(self, question, outcome):
        power, sun = np.asarray(outcome.power) / self._capacities, outcome.sun
        physical = np.asarray(outcome.sky.physical_share)
        is_covered, is_known = (
            each[:, 0] for each in covered_days(power[..., None], physical[..., None], sun)
        )
        chance = self._snow.chance(question.snow_cases)
        self._snow.learn(question.snow_cases[is_known], is_covered[is_known])
        rows, cells = question.rows, question.cells
        rows = Table(rows.values, rows.scale, power[cells] / rows.scale)
        rows = rows[np.isfinite(rows.ratio) & ~(is_covered & (chance > 0))[cells[0]]]
        telling = sun.high & (chance < TELLING_SNOW_CHANCE)[:, None]
        return Lesson(question.date, rows, power, telling, max(sun.high.sum(), 1))

    def learned_before(self, first_day):
        """The rows of each day that had been learned when `first_day` was forecast."""
        before = itertools.takewhile(lambda event: event.date < first_day, self.events)
        return [event.rows for event in before if isinstance(event, Lesson)]

    def ours(self):
        """pvstream's quantiles by day. A revision replaces its day, as in the output folder."""
        return {event.date: event.quantiles for event in self.events if isinstance(event, Question)}

    def theirs(self, fit, first_day):
        """The same of a peer. `fit` gives a function from rows to their (row, knot) ratios."""
        calibration, days, month, issued, found = Calibration(), [], None, {}, {}
        start = (first_day - WARM_UP).replace(day=1)
        for event in self.events:
            if isinstance(event, Lesson):
                days.append(event.rows)
                if marginals := issued.pop(event.date, None):
                    telling = event.telling & np.isfinite(marginals.normal_scores(event.power))
                    levels = marginals.level_range(event.power)[:, telling]
                    calibration.update(levels, telling.sum() / event.high_steps)
            elif event.date >= start and len(days) >= FEWEST_DAYS:
                if event.date.month != month:
                    month, predict = event.date.month, fit(Table.joined(days))
                issued[event.date] = self._marginals(event, predict, calibration)
                # A site without weather has no rows, and gets pvstream's fallback.
                sites, found[event.date] = np.unique(event.cells[0]), event.quantiles.copy()
                found[event.date][sites] = issued[event.date].quantiles()[sites]
        return found

    def _marginals(self, question, predict, calibration):
        knots = np.zeros((*question.quantiles.shape[:2], KNOTS), np.float32)
        if len(question.rows.scale):
            ratios = calibration.apply(np.sort(predict(question.rows)))
            chance = question.snow_chance[question.cells[0]]
            ratios[chance > 0] = mix_with_cover(ratios[chance > 0], chance[chance > 0])
            knots[question.cells] = ratios * question.rows.scale[:, None]
        return Marginals(knots, self._limits)

    def losses(self, quantiles, first_day):
        """The summed loss and the number of steps of each measured day from `first_day` on."""
        found = []
        for date in sorted(date for date in self.ours() if date >= first_day):
            power = self._history.observations(date).power / self._capacities
            if (known := np.isfinite(power)).any():
                loss = scores.pinball_loss(power[known], quantiles[date][known], LEVELS).mean()
                found.append((loss * known.sum(), known.sum()))
        return np.transpose(found)


def tune(fit, choices, days):
    """From the first value of each setting, try the others in turn, and keep what is better.

    Each piece of the later half of `days` is predicted from all the days before it.
    """
    edges = np.linspace(len(days) // 2, len(days), FOLDS + 1).astype(int)

    @functools.cache
    def loss_of(**settings):
        total = 0.0
        for start, end in itertools.pairwise(edges):
            predict = fit(Table.joined(days[:start]), is_trial=True, **settings)
            rows = Table.joined(days[start:end])
            miss = rows.ratio[:, None] - predict(rows)[:, TRIAL_KNOTS].clip(0)
            total += rows.scale @ (miss * (KNOT_LEVELS[TRIAL_KNOTS] - (miss < 0))).sum(1)
        return total

    best = {name: values[0] for name, values in choices.items()}
    for name, values in choices.items():
        best = min((best | {name: value} for value in values), key=lambda own: loss_of(**own))
    return best


def prepared(table, line):
    """Functions for the inputs of rows, and for the base to which trees add.

    Trees cannot extrapolate. With `line`, they start from a line in the most telling input.
    """
    varies = np.fmax.reduce(table.values) > np.fmin.reduce(table.values)
    middle = np.nanmedian(table.values[:, varies], axis=0)

    def inputs(rows):
        values = rows.values[:, varies]
        return np.where(np.isfinite(values), values, middle)

    covariance = np.cov(table.ratio, inputs(table).T, aweights=table.scale)
    slopes = covariance[0, 1:] / covariance.diagonal()[1:]
    best = np.argmax(slopes * covariance[0, 1:])
    return inputs, lambda rows: line * slopes[best] * inputs(rows)[:, best]


def boosting(table, line, is_trial=False, **settings):
    """For each level, the mean of three models that each stop early on a third of the rows."""
    import lightgbm

    settings |= {"objective": "quantile", "learning_rate": 0.08, "max_bin": 63, "seed": 0}
    settings |= {"num_threads": 1, "force_col_wise": True, "verbose": -1}
    inputs, base = prepared(table, line)
    # With these weights, the loss on the ratio is the loss on power.
    data = lightgbm.Dataset(inputs(table), table.ratio - base(table), weight=table.scale)
    # Runs of rows are held out, as those of one day are alike.
    third = np.linspace(0, 30, len(table.scale), endpoint=False).astype(int) % 3
    folds = [(np.flatnonzero(third != n), np.flatnonzero(third == n)) for n in range(3)]
    # The knots between these are linear in the normal score.
    knots, models = TRIAL_KNOTS if is_trial else slice(None, None, 2), []
    for level in KNOT_LEVELS[knots]:
        own, stop = settings | {"alpha": level}, lightgbm.early_stopping(20, verbose=False)
        fitted = lightgbm.cv(own, data, 500, folds, callbacks=[stop], return_cvbooster=True)
        models.append(fitted["cvbooster"])

    def predict(rows):
        found = np.mean([model.predict(inputs(rows), num_threads=1) for model in models], axis=1)
        ratios = np.sort(found, axis=0) + base(rows)
        return make_interp_spline(KNOT_SCORES[knots], ratios, k=1)(KNOT_SCORES).T

    return predict


def forest(table, line, extra_trees, is_trial=False, **settings):
    """One forest for all levels."""
    from quantile_forest import ExtraTreesQuantileRegressor, RandomForestQuantileRegressor

    inputs, base = prepared(table, line)
    kind = ExtraTreesQuantileRegressor if extra_trees else RandomForestQuantileRegressor
    # By default a leaf keeps only one of its rows.
    model = kind(50 if is_trial else 150, max_samples_leaf=None, random_state=0, **settings)
    model.fit(inputs(table), table.ratio - base(table), sample_weight=table.scale)
    options = {"quantiles": KNOT_LEVELS.tolist(), "weighted_leaves": True}
    return lambda rows: model.predict(inputs(rows), **options) + base(rows)[:, None]


BOOSTING_CHOICES = {
    "line": [True, False],
    "extra_trees": [True, False],
    "num_leaves": [16, 4, 8, 32],
    "min_data_in_leaf": [40, 10, 120],
    "feature_fraction": [0.5, 0.2, 0.9],
}
FOREST_CHOICES = {
    "line": [True, False],
    "extra_trees": [True, False],
    "min_samples_leaf": [10, 3, 5, 20, 40, 80],
    "max_features": [0.33, 0.15, 0.6],
}
PEERS = {"LightGBM": (boosting, BOOSTING_CHOICES), "quantile-forest": (forest, FOREST_CHOICES)}


def compare(name, files, config, first_day):
    recording = Recording(files, config)
    ours, steps = recording.losses(recording.ours(), first_day)
    days = recording.learned_before(first_day)

    def row(model, loss, *cells):
        cells = f"{name}, {len(steps)} days", model, f"{loss.sum() / steps.sum():.6f}", *cells
        print(f"| {' | '.join(cells)} |", flush=True)

    row("pvstream, whole model", ours, "", f"{recording.cpu_s:.0f} s", "", "")
    for model, (fit, choices) in PEERS.items():
        start_s = time.process_time()
        settings = tune(fit, choices, days)
        tuned_s = time.process_time()
        quantiles = recording.theirs(functools.partial(fit, **settings), first_day)
        times = f"{time.process_time() - tuned_s:.0f} s", f"{tuned_s - start_s:.0f} s"
        theirs, _ = recording.losses(quantiles, first_day)
        chosen = ", ".join(f"{key}={value}" for key, value in settings.items())
        row(model, theirs, difference(theirs - ours, theirs), *times, chosen)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the GEFCom2014 file (default: download it)")
    for option, (_, patterns, _) in FOLDERS.items():
        contents = f"a folder with {', '.join(patterns)} and pvstream.toml"
        parser.add_argument(f"--{option}", type=Path, metavar="DIR", help=contents)
    arguments = parser.parse_args()
    # A wrong folder should fail now, and not after half an hour.
    sets = [("GEFCom2014", [arguments.data or gefcom.fetch()], Config(), FIRST_DAY)]
    for option, (name, patterns, first_day) in FOLDERS.items():
        if folder := getattr(arguments, option):
            files = [sorted(folder.glob(pattern)) for pattern in patterns]
            if not all(files):
                parser.error(f"{folder} must hold {' and '.join(patterns)}")
            config = load_config(folder / "pvstream.toml")
            sets.append((name, [*itertools.chain(*files)], config, first_day))
    print("| Data | Model | Pinball | pvstream's gain | CPU | CPU to tune | Tuned settings |")
    print("|---|---|--:|--:|--:|--:|---|")
    for data_set in sets:
        compare(*data_set)


if __name__ == "__main__":
    main()
