"""Rows that are selected, summed or held, and headings that say what a stamp marks."""

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from pvstream import ConfigError, InputError
from pvstream.config.load import parse_config
from pvstream.inputs import read_history
from tests.inputs.power_files import DAY, power, series


@pytest.mark.parametrize(
    ("heading", "first"),
    [("period_end", 9), ("PeriodEnd", 9), ("Hour ending", 9), ("Interval Start (UTC)", 10)],
)
def test_a_heading_states_the_label(load, heading, first):
    values = power(load(series([2, 4, 8]).replace("time", heading)))
    assert_allclose(values[first - 1 : first + 4], [nan, 2, 4, 8, nan])


def test_the_config_overrules_a_heading_with_a_warning(load, caplog):
    text = series([2, 4, 8]).replace("time", "period_end")
    assert power(load(text, observations={"label": "start"}))[10] == 2
    assert "seems to mark each interval's end" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "period_end,period,power\n2024-06-13 12:00,PT2H,6\n",
        "period_start,period_end,power\n2024-06-13 10:00,2024-06-13 12:00,6\n",
        "Datum;Von;Bis;power\n13.06.2024;10:00;12:00;6\n",
        "day,to,from,power\n2024-06-13,11:59,10:00,6\n",
        "start date,start time,end date,end time,power\n2024-06-13,10:00,2024-06-13,12:00,6\n",
    ],
)
def test_one_row_may_state_its_interval(load, text):
    values = power(load(text))
    assert np.flatnonzero(np.isfinite(values)).tolist() == [10, 11]
    assert values[10:12].mean() == pytest.approx(6)


@pytest.mark.parametrize(("date", "steps"), [("2024-03-31", 92), ("2024-10-27", 100)])
def test_from_and_to_across_midnight_and_a_clock_change(load, date, steps):
    edges = pd.date_range(date, periods=steps + 1, freq="15min", tz="Europe/Berlin")
    clocks = edges.strftime("%H:%M")
    table = pd.DataFrame({"day": date, "from": clocks[:-1], "to": clocks[1:], "power (kWh)": 1})
    history = load(table.to_csv(index=False), day={"timezone": "Europe/Berlin", "step": "15min"})
    assert_allclose(power(history, edges[0].date()), np.full(steps, 4))


def test_a_column_of_dates_given_as_the_time_takes_its_clock(load):
    text = "Tag,Uhr,power\n" + "".join(f"13.06.2024,{hour}:00,{hour}\n" for hour in (10, 11, 12))
    assert_allclose(
        power(load(text, observations={"columns": {"time": "Tag"}}))[10:13], [10, 11, 12]
    )


@pytest.mark.parametrize("after", [[1], range(6)])
@pytest.mark.parametrize("label", ["start", "end"])
def test_a_status_row_shortens_no_other(load, after, label):
    text = series([1] * 6, name="power (kWh)")
    text += "".join(f"2024-06-13 {10 + hour}:00:40,\n" for hour in after)
    values = power(load(text, observations={"label": label}))
    assert_allclose(values[np.isfinite(values)], [1] * 6)


CHANGES = {"00:00": 0, "08:30": 2, "11:00": 4, "11:15": "unavailable", "12:00": 1, "14:00": 0}


@pytest.mark.parametrize("step", ["1h", "15min"])
def test_a_value_holds_until_the_next_row(load, step):
    text = "time,power\n" + "".join(f"2024-06-13 {t},{v}\n" for t, v in CHANGES.items())
    values = power(load(text, observations={"hold": True}, day={"step": step})).reshape(24, -1)
    assert_allclose(values.mean(1)[:15], [*[0] * 8, 1, 2, 2, nan, 1, 1, nan])
    assert_allclose(values[9], 2)


def test_a_value_holds_from_one_file_to_the_next(write, configure):
    rows = ["08:00,3", "11:00,5", "12:00,0"]
    paths = [write(f"time,power\n2024-06-13 {row}\n", f"{row[:2]}.csv") for row in rows]
    history = read_history(paths, configure(observations={"hold": True}))
    assert_allclose(power(history)[7:13], [nan, 3, 3, 3, 5, nan])


def test_a_counter_that_is_logged_when_it_changes_stands_still_in_between(load):
    rows = ["00:00,50", "09:30,51", "10:00,53", "13:00,53.5"]
    text = "time,power\n" + "".join(f"2024-06-13 {row}\n" for row in rows)
    values = power(load(text, observations={"hold": True, "counter": True}))
    assert_allclose(values[:13], [*[0] * 9, 3, 0, 0, 0.5])


def parts(values_by_part, late_s=0):
    times = pd.date_range("2024-06-13 10:00", periods=6, freq="1h")
    frames = [
        pd.DataFrame({"time": times + pd.Timedelta(seconds=late_s * i), "unit": name, "power": v})
        for i, (name, v) in enumerate(values_by_part.items())
    ]
    return pd.concat(frames).sort_values("time").to_csv(index=False)


@pytest.mark.parametrize("late_s", [0, 7])
def test_rows_are_summed_and_a_part_that_drops_out_leaves_no_smaller_sum(load, caplog, late_s):
    text = parts({"a": 1, "b": [nan, 2, 2, nan, 2, 2], "c": 4}, late_s)
    values = power(load(text, observations={"sum_over": "Unit"}))
    assert_allclose(values[10:16], [5, 7, 7, nan, 7, 7])
    assert "1 stamps lack a value of some part" in caplog.text
    load(text.replace(",c,", ",a,"), observations={"sum_over": "Unit"})
    assert "6 rows repeat a part and a stamp" in caplog.text


def test_held_values_are_summed(load):
    rows = ["10:00,a,1", "10:00,b,2", "11:30,a,3", "12:00,b,0", "13:00,a,0"]
    text = "time,unit,power\n" + "".join(f"2024-06-13 {row}\n" for row in rows)
    assert_allclose(
        power(load(text, observations={"sum_over": "unit", "hold": True}))[10:13], [3, 4, 3]
    )


def test_rows_are_selected_and_the_warning_names_both_settings(load, caplog):
    text = parts({"load": 1, "PV": 2, "state": 3})
    load(text)
    assert 'sum_over = "unit"' in caplog.text
    assert 'rows = { "unit" = "PV" }' in caplog.text
    text = text.replace("state,3", "state,running")
    assert_allclose(power(load(text, observations={"rows": {"unit": "pv"}}))[10:16], 2)
    with pytest.raises(InputError, match=r"no row has 'solar' in column 'unit'.* holds 'load'"):
        load(text, observations={"rows": {"unit": "solar"}})


def test_columns_are_summed(load, caplog):
    text = "time,WR 1 (W),WR 2 (W)\n" + "".join(f"2024-06-13 1{h}:00,500,{h}\n" for h in range(3))
    load(text, observations={"columns": {"power": "WR 1"}})
    assert 'power = ["WR 1 (W)", "WR 2 (W)"]' in caplog.text
    settings = {"columns": {"power": ["WR 1", "WR 2"]}, "capacity_unit": "kW"}
    assert_allclose(power(load(text, observations=settings))[10:13], [0.5, 0.501, 0.502])
    with pytest.raises(InputError, match="it lacks 'WR 3'"):
        load(text, observations={"columns": {"power": ["WR 1", "WR 3"]}})
    with pytest.raises(ConfigError, match="summing different columns"):
        load(text, observations={"columns": {"power": ["WR 1", "WR 1"]}})


def test_the_sign_is_turned(load):
    assert_allclose(
        power(load(series([-2, -4, 0.1]), observations={"negate": True}))[10:13], [2, 4, -0.1]
    )


@pytest.mark.parametrize(
    ("unit", "capacity_unit", "expected"),
    [
        ("Ws", "kW", 2),
        ("W·s", None, 2000),
        ("kJ", None, 2000),
        ("J", "W", 2000),
        ("Wmin", "kW", 120),
    ],
)
def test_energy_by_the_second(load, unit, capacity_unit, expected):
    text = series(np.arange(4) * 7_200_000, name=f"power ({unit})")
    values = power(load(text, observations={"counter": True, "capacity_unit": capacity_unit}))
    assert_allclose(values[10:13], expected)


def test_an_unknown_unit_is_named(load, caplog):
    load(series([1, 2, 3], name="power (kVAh)"))
    assert "'kVAh' is not a known unit of power" in caplog.text


@pytest.mark.parametrize("suffix", ["Z", "+00:00", " UTC", ".000-0500"])
def test_a_false_offset_is_set_aside(load, suffix):
    text = series([2, 4, 8]).replace(":00,", f":00{suffix},")
    settings = {"ignore_offset": True, "timezone": "Europe/Berlin"}
    assert_allclose(power(load(text, observations=settings))[8:11], [2, 4, 8])


@pytest.mark.parametrize("is_wide", [False, True])
def test_each_site_is_read_in_its_own_zone(write, is_wide):
    place = {"latitude": 40, "longitude": 0, "capacity": 9}
    sites = [{"name": "a", **place}, {"name": "b", "timezone": "Europe/Lisbon", **place}]
    table = pd.DataFrame({"time": pd.date_range(DAY, periods=24, freq="1h")})
    table = table.assign(a=range(24), b=range(24))
    table = table if is_wide else table.melt("time", var_name="site", value_name="power")
    history = read_history([write(table.to_csv(index=False))], parse_config({"sites": sites}, ""))
    assert history.observations(DAY).power[:, 10].tolist() == [10, 11]


def test_a_vendors_headings_are_a_forecast_only_where_that_is_clear(load):
    for heading, name in (("pv_estimate", "data.csv"), ("watts", "roof_forecast.csv")):
        values = load(series([2, 4, 8], name=heading), name=name).weather(DAY).values
        assert_allclose(values["forecast_power"][0, 10:13], [2, 4, 8])
    with pytest.raises(InputError, match="no column holds weather or power"):
        load(series([2, 4, 8], name="watts"))
