"""A file of one series, and the power read from it."""

import datetime as dt

import pandas as pd

DAY = dt.date(2024, 6, 13)


def series(values, start="2024-06-13 10:00", step="1h", name="power", zone=None):
    times = pd.date_range(start, periods=len(values), freq=step, tz=zone).tz_localize(None)
    return pd.DataFrame({"time": times, name: values}).to_csv(index=False)


def power(history, day=DAY):
    return history.observations(day).power[0]
