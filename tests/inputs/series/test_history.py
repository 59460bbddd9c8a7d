"""Samples that come in pieces, are corrected, passed on, saved and restored."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from pyarrow import feather

from pvstream.base.errors import InputError
from pvstream.inputs import History, read_file, read_history, write_batch

DAY = dt.date(2024, 6, 13)
DAYS = [DAY + dt.timedelta(days=ahead) for ahead in range(3)]
CALENDAR = {"timezone": "Asia/Kolkata", "start": "16:00", "step": "30min"}
RULES = [
    {"weather": {"label": "instant"}, "observations": {"counter": True}},
    {"weather": {"label": "end"}, "observations": {"label": "instant"}},
    {"weather": {"label": "start"}, "observations": {"label": "end", "unit": "kWh"}},
]


def random_tables():
    """Two-hourly weather and 20-minute power that both straddle the edges of the days."""
    rng = np.random.default_rng(1)
    tables = []
    for step, names in (("2h", ["ghi", "temp_air"]), ("20min", ["power"])):
        times = pd.date_range("2024-06-13", "2024-06-17", freq=step, tz="UTC")
        index = pd.MultiIndex.from_product([["a", "b"], times], names=["site", "time"])
        values = rng.random((len(index), len(names))).cumsum(0)
        values[rng.random(values.shape) < 0.03] = nan
        tables.append(pd.DataFrame(values, index, names).reset_index())
    return tables


def values_of(history, date):
    return {**history.weather(date).values, "power": history.observations(date).power}


@pytest.fixture
def history_of(write):
    def read(tables, config):
        paths = [
            write(table.to_parquet(), f"{index}.parquet") for index, table in enumerate(tables)
        ]
        return read_history(paths, config)

    return read


@pytest.mark.parametrize(
    "rules", [{}, {"label": "end", "unit": "kWh"}, {"counter": True}, {"label": "instant"}]
)
def test_a_feed_of_single_rows_gives_what_one_file_does(write, configure, rules):
    config = configure(observations=rules)
    times = pd.date_range("2024-06-13 10:00", periods=25, freq="5min")
    rows = [f"{time},{index**2}" for index, time in enumerate(times)]
    whole = read_history([write("\n".join(["time,power", *rows]))], config).observations(DAY).power
    assert np.isfinite(whole[0, 10:12]).all()
    history = History(config)
    for count, row in enumerate(rows, 1):
        history.add(read_file(write(f"time,power\n{row}"), config))
        power = history.observations(DAY).power
        # A step is missing until it is whole, and never changes after that.
        assert np.isfinite(power[0, 10]) == (count >= (13 if rules else 12))
        assert_array_equal(power[np.isfinite(power)], whole[np.isfinite(power)])
    assert_array_equal(power, whole)


def test_a_lone_row_counts_once_its_interval_is_known(load):
    text = "time,power\n2024-06-13 10:00,4"
    assert np.isnan(load(text).observations(DAY).power).all()
    assert load(text, observations={"interval": "1h"}).observations(DAY).power[0, 10] == 4


def test_later_files_correct_earlier_ones(write, configure):
    def rows(*pairs):
        return "time,power\n" + "".join(f"2024-06-13 {clock},{value}\n" for clock, value in pairs)

    first = rows(*((f"{hour}:{minute}", 1) for hour in range(8, 20) for minute in ("00", "30")))
    sparse = rows(("08:30", 3), ("10:30", 5), ("12:30", ""))
    coarser = rows(*((f"{hour}:00", 7) for hour in range(14, 19)))
    paths = [write(text, f"{index}.csv") for index, text in enumerate([first, sparse, coarser])]
    power = read_history(paths, configure()).observations(DAY).power
    assert_allclose(power[0, 8:20], [2, 1, 3, 1, 1, 1, 7, 7, 7, 7, 7, 1])
    assert_allclose(read_history(paths[::-1], configure()).observations(DAY).power[0, 8:20], 1)


@pytest.mark.parametrize("rules", RULES)
def test_pieces_written_and_read_under_other_settings_give_the_same_days(
    history_of, configure, tmp_path, rules
):
    whole = history_of(random_tables(), configure("a", "b", day=CALENDAR, **rules))
    other = configure("a", "b", day=CALENDAR, observations={"unit": "W", "capacity_unit": "MW"})
    fed = History(other)
    for date in DAYS:
        for piece in whole.pieces(date):
            write_batch(piece, tmp_path / "piece.arrow")
            fed.add(read_file(tmp_path / "piece.arrow", other))
        assert np.isfinite(whole.observations(date).power).mean() > 0.7
        np.testing.assert_equal(values_of(fed, date), values_of(whole, date))


@pytest.mark.parametrize("rules", RULES)
def test_a_day_does_not_depend_on_what_comes_after_it(history_of, configure, rules):
    config = configure("a", "b", day=CALENDAR, **rules)
    changed = random_tables()
    for table, key, step in zip(changed, rules, ("2h", "20min"), strict=True):
        # The row that closes the day's last interval still belongs to the day.
        closes = rules[key].get("label", "end") == "end"
        after = config.day.on(DAY).end + int(closes) * pd.Timedelta(step)
        table.loc[table["time"] >= after, table.columns[2:]] *= 3
    original, changed = history_of(random_tables(), config), history_of(changed, config)
    np.testing.assert_equal(values_of(changed, DAY), values_of(original, DAY))
    for name, values in values_of(changed, DAYS[1]).items():
        assert np.nansum(values) > 2 * np.nansum(values_of(original, DAYS[1])[name])


def test_the_state_is_plain_data_and_follows_the_sites(history_of, configure):
    history = history_of(random_tables(), configure("a", "b", day=CALENDAR, **RULES[0]))
    history.drop_before(DAYS[1])
    state = history.get_state()
    json.dumps(state, default=lambda array: array.astype(float).tolist())
    restored = History(configure("new", "b", day=CALENDAR, **RULES[0]))
    restored.set_state(state)
    assert restored.weather_span == history.weather_span
    assert restored.weather_span[0] == DAYS[1]
    assert restored.pop_changed() == history.pop_changed() != (set(), set())
    assert restored.pop_changed() == (set(), set())
    for name, values in values_of(restored, DAYS[1]).items():
        assert np.isnan(values[0]).all()
        assert_array_equal(values[1], values_of(history, DAYS[1])[name][1])


def test_weather_is_complete_when_every_lit_step_has_it(load):
    rows = [f"a,2024-06-13 {hour}:00,100," for hour in range(2, 21)]
    rows += [f"b,2024-06-13 {hour}:00,,1" for hour in range(24)]
    rows += [f"c,2024-06-13 {hour}:00,100," for hour in range(24) if hour != 12]
    history = load("\n".join(["site,time,ghi,forecast_power", *rows]), "a", "b", "c", "d")
    assert history.is_complete(history.weather(DAY)).tolist() == [True, True, False, False]


def test_a_batch_file_that_was_altered_is_refused(load, tmp_path):
    history, path = load("time,ghi\n2024-06-13 10:00,1\n2024-06-13 11:00,2"), tmp_path / "x.arrow"
    write_batch(history.pieces(DAY)[0], path)
    feather.write_feather(feather.read_table(path, memory_map=False).slice(1), path)
    with pytest.raises(InputError, match="damaged"):
        read_file(path, history.config)
