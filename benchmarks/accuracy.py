"""Pinball loss and time on GEFCom2014, beside batch peers that get the very same inputs.

python -m benchmarks.accuracy [--data FILE] [--no-peers]
"""

import argparse
import datetime as dt
import time
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.replayed import FIRST_DAY
from pvstream import LEVELS, Config, Forecaster, read_history, scores
from pvstream.config.load import override
from pvstream.inputs.datasets import gefcom
from pvstream.model.marginals import make_regressor
from pvstream.model.marginals.distribution import KNOT_LEVELS, Marginals

DAY = dt.timedelta(days=1)


@dataclass
class Watched:
    """A regressor with a stopwatch, which also keeps the rows of each day for the peers."""

    regressor: object = None
    seconds: float = 0.0
    predicted: list = field(default_factory=list)
    learned: list = field(default_factory=list)

    def make(self, config, columns):
        self.regressor = make_regressor(config, columns)
        return self

    def predict(self, rows):
        self.predicted.append(rows)
        return self._timed(self.regressor.predict, rows)

    def learn(self, rows, ratio, is_new_day):
        self.learned.append((len(self.predicted), rows, ratio))
        self._timed(self.regressor.learn, rows, ratio, is_new_day)

    def _timed(self, call, *arguments):
        start = time.perf_counter()
        result = call(*arguments)
        self.seconds += time.perf_counter() - start
        return result


def days_of(history):
    first, last = history.weather_span
    return [first + n * DAY for n in range((last - first).days + 1)]


def year_loss(history, quantiles_by_day):
    days = [day for day in days_of(history) if day >= FIRST_DAY]
    measured = np.array([history.observations(day).power for day in days])
    quantiles = np.array([quantiles_by_day[day] for day in days])
    return scores.pinball_loss(measured, quantiles, LEVELS).mean()


def stream(history, is_known, **model):
    """The loss when, before each day, the days for which `is_known` holds are learned."""
    config = override(history.config, model=model, output={"scenarios": 1})
    watched, waiting, quantiles = Watched(), [], {}
    with mock.patch("pvstream.model.forecaster.day_model.make_regressor", watched.make):
        forecaster = Forecaster(config)
    for day in days_of(history):
        while waiting and is_known(waiting[0], day):
            forecaster.learn(history.observations(waiting.pop(0)))
        quantiles[day] = forecaster.forecast(history.weather(day)).quantiles
        waiting.append(day)
    return year_loss(history, quantiles), watched


def forest(inputs, ratio, new_inputs):
    from quantile_forest import RandomForestQuantileRegressor

    model = RandomForestQuantileRegressor(
        n_estimators=200, min_samples_leaf=8, max_features=0.33, n_jobs=2, random_state=0
    )
    return model.fit(inputs, ratio).predict(new_inputs, quantiles=KNOT_LEVELS.tolist())


def boosting(inputs, ratio, new_inputs):
    import lightgbm

    data = lightgbm.Dataset(inputs, ratio, params={"verbose": -1})
    settings = {"objective": "quantile", "learning_rate": 0.05, "feature_fraction": 0.5}
    settings |= {"min_data_in_leaf": 40, "num_threads": 2, "seed": 0, "verbose": -1}
    models = [lightgbm.train(settings | {"alpha": level}, data, 200) for level in KNOT_LEVELS]
    return np.sort(np.column_stack([model.predict(new_inputs) for model in models]))


def refit_monthly(history, watched, fit_and_predict):
    """The loss and the seconds of a peer that is fitted anew on the first of each month."""
    days, quantiles, seconds = days_of(history), {}, 0.0
    present = np.isfinite(watched.predicted[-1].values).any(0)
    for month in sorted({day.replace(day=1) for day in days if day >= FIRST_DAY}):
        numbers = [n for n, day in enumerate(days) if day.replace(day=1) == month]
        past = [(rows, ratio) for issued, rows, ratio in watched.learned if issued <= numbers[0]]
        coming = [watched.predicted[n] for n in numbers]
        inputs = np.concatenate([rows.values[:, present] for rows, _ in past])
        new_inputs = np.concatenate([rows.values[:, present] for rows in coming])
        start = time.perf_counter()
        ratios = fit_and_predict(inputs, np.concatenate([ratio for _, ratio in past]), new_inputs)
        seconds += time.perf_counter() - start
        by_day = np.split(ratios, np.cumsum([len(rows) for rows in coming])[:-1])
        for n, rows, ratio in zip(numbers, coming, by_day, strict=True):
            knots = np.zeros((3, 24, len(KNOT_LEVELS)), np.float32)
            knots[rows.site, rows.step] = ratio * rows.scale[:, None]
            quantiles[days[n]] = Marginals(knots, np.full(3, np.inf, np.float32)).quantiles()
    return year_loss(history, quantiles), seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the GEFCom2014 file (default: download it)")
    parser.add_argument("--no-peers", action="store_true", help="leave out the batch models")
    arguments = parser.parse_args()
    history = read_history([arguments.data or gefcom.fetch()], Config())

    def row(name, measurements, loss, seconds):
        print(f"| {name} | {measurements} | {loss:.5f} | {seconds:.1f} s |", flush=True)

    print("| Model | Measurements known | Pinball | Learning and predicting |\n|---|---|--:|--:|")
    loss, ours = stream(history, lambda day, today: True)
    row("pvstream", "up to the day", loss, ours.seconds)
    for measurements, is_known in {
        "a day late": lambda day, today: today - day > DAY,
        "up to the month": lambda day, today: day.month != today.month,
    }.items():
        loss, watched = stream(history, is_known)
        row("pvstream", measurements, loss, watched.seconds)
    loss, watched = stream(history, lambda day, today: True, marginals="linear")
    row("river, linear", "up to the day", loss, watched.seconds)
    if not arguments.no_peers:
        for name, peer in {"quantile-forest": forest, "LightGBM": boosting}.items():
            row(f"{name}, refitted monthly", "up to the day", *refit_monthly(history, ours, peer))


if __name__ == "__main__":
    main()
