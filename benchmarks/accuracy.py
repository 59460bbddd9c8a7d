"""Pinball loss on GEFCom2014, by how late measurements come, and with the linear regressor.

python -m benchmarks.accuracy [--data FILE]
"""

import argparse
import datetime as dt
import time
from pathlib import Path

import numpy as np

from benchmarks.replayed import FIRST_DAY
from pvstream import LEVELS, Config, Forecaster, read_history, scores
from pvstream.config.load import override
from pvstream.inputs.datasets import gefcom

DAY = dt.timedelta(days=1)
IS_KNOWN = {
    "up to the day": lambda day, today: True,
    "a day late": lambda day, today: today - day > DAY,
    "up to the month": lambda day, today: day.month != today.month,
}


def stream(history, is_known, first_day=FIRST_DAY, **model):
    """The loss and CPU seconds when, before each day, the days that are known are learned."""
    first, last = history.weather_span
    days = [first + n * DAY for n in range((last - first).days + 1)]
    # Read beforehand, so that only the model is timed.
    weather = {day: history.weather(day) for day in days}
    measured = {day: history.observations(day) for day in days}
    forecaster = Forecaster(override(history.config, model=model, output={"scenarios": 1}))
    waiting, quantiles, start_s = [], {}, time.process_time()
    for day in days:
        while waiting and is_known(waiting[0], day):
            forecaster.learn(measured[waiting.pop(0)])
        quantiles[day] = forecaster.forecast(weather[day]).quantiles
        waiting.append(day)
    cpu_s = time.process_time() - start_s
    scored = [day for day in days if day >= first_day]
    capacities = np.array([[site.capacity] for site in history.config.sites])
    power = np.hstack([measured[day].power for day in scored]) / capacities
    forecast = np.hstack([quantiles[day] for day in scored]) / capacities[..., None]
    return scores.pinball_loss(power, forecast, LEVELS).mean(), cpu_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the GEFCom2014 file (default: download it)")
    history = read_history([parser.parse_args().data or gefcom.fetch()], Config())

    def row(name, measurements, **model):
        loss, cpu_s = stream(history, IS_KNOWN[measurements], **model)
        print(f"| {name} | {measurements} | {loss:.5f} | {cpu_s:.0f} s |", flush=True)

    print("| Model | Measurements known | Pinball | CPU, whole model |\n|---|---|--:|--:|")
    for measurements in IS_KNOWN:
        row("pvstream", measurements)
    row("river, linear", "up to the day", marginals="linear")


if __name__ == "__main__":
    main()
