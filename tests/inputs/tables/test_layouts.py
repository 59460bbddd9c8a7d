"""Which column is which variable and site, and in what unit."""

import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pvstream.base.errors import ConfigError, InputError
from pvstream.config import Config
from pvstream.inputs import read_file, read_history

DAY = dt.date(2024, 6, 13)


def table(header, *cells):
    """Two hourly rows with the same cells."""
    rows = [f"2024-06-13 {hour}:00,{row}" for row in cells for hour in (12, 13)]
    return "\n".join([f"time,{header}", *rows])


def power(history):
    return history.observations(DAY).power[:, 12].tolist()


def weather(history):
    return {name: values[:, 12].tolist() for name, values in history.weather(DAY).values.items()}


def test_one_column_for_each_site(load, caplog):
    assert power(load(table("B,gone,a (kW)", "2,9,1"), "a", "b")) == [1, 2]
    assert "no site has their name: 'gone'" in caplog.text


def test_wide_columns_may_name_their_variable(load):
    history = load(table("a_ghi,b_ghi,power a,power b", "500,600,1,2"), "a", "b")
    assert (weather(history), power(history)) == ({"ghi": [500, 600]}, [1, 2])
    columns = {"columns": {"power": "Inverter {site} AC"}}
    text = table("Inverter b AC,Inverter a AC,Inverter a DC", "2,1,5")
    assert power(load(text, "a", "b", observations=columns)) == [1, 2]


def test_the_name_of_a_wide_file_tells_its_variable(load):
    text = table("a,b", "1,2")
    assert weather(load(text, "a", "b", name="ghi-june.csv")) == {"ghi": [1, 2]}
    assert weather(load(text, "a", "b", name="forecast_power.csv")) == {"forecast_power": [1, 2]}
    columns = {"columns": {"ghi": "{site}"}}
    assert weather(load(text, "a", "b", name="weather.csv", weather=columns)) == {"ghi": [1, 2]}
    assert power(load(text, "a", "b", name="power.csv", weather=columns)) == [1, 2]
    with pytest.raises(InputError, match="may hold ghi or"):
        load(text, "a", "b", name="weather.csv")


def test_one_file_for_each_site(write, configure):
    config = configure("roof", "Roof East", "pv1", "pv10")
    names = ["2024_roof.csv", "roof-east 2024.csv", "PV1.csv", "x.pv10.csv"]
    paths = [write(table("power", str(index)), name) for index, name in enumerate(names)]
    assert power(read_history(paths, config)) == [0, 1, 2, 3]
    for name, message in (("export.csv", "none of the sites"), ("pv1_pv10.csv", "several sites")):
        with pytest.raises(InputError, match=message):
            read_file(write(table("power", "1"), name), config)


def test_the_only_site_does_not_get_the_file_of_one_that_was_removed(load):
    assert power(load(table("power", "1"), "pv1", name="export.csv")) == [1]
    with pytest.raises(InputError, match="none of the sites"):
        load(table("power", "1"), "pv1", name="pv2.csv")


def test_rows_of_other_sites_are_left_out_aloud(load, caplog):
    text = table("site,power", "a,1", "gone,2")
    assert power(load(text, "a")) == [1]
    assert "data.csv: rows left out for sites that are not in the config: 'gone'" in caplog.text
    with pytest.raises(InputError, match=r"none of its sites \('a', 'gone'\)"):
        load(text, "other")


def test_a_site_column_named_in_one_table_serves_both(load):
    columns = {"columns": {"site": "plant"}}
    history = load(table("plant,ghi,power", "a,500,1", "b,600,2"), "a", "b", observations=columns)
    assert (weather(history), power(history)) == ({"ghi": [500, 600]}, [1, 2])


def test_only_known_and_named_columns_are_inputs(load):
    text = table("nwp,ghi,temp_air,wind_speed,aod,lmd", "500,999,20,3,0.2,7")
    columns = {"ghi": "nwp", "haze": "AOD", "wind_speed": ""}
    expected = {"ghi": [500], "temp_air": [20], "haze": [0.2]}
    assert weather(load(text, weather={"columns": columns})) == expected


def test_measured_radiation_is_not_taken_for_the_forecast(load):
    history = load(table("ghi,power", "999,1"), weather={"columns": {"ghi": "nwp"}})
    assert history.weather_span is None


def test_a_named_column_that_vanishes_is_reported(load, caplog):
    history = load(table("ghi", "500"), weather={"columns": {"temp_air": "T2"}})
    assert weather(history) == {"ghi": [500]}
    assert "lacks: 'T2'" in caplog.text


def test_weather_units_come_from_the_config_or_the_heading(load):
    text = table("ghi,temp_air (°F),wind_speed [km/h],pressure,cloud_cover", "1.8,68,36,1000,0.5")
    units = {"ghi": "MJ m-2", "pressure": "hPa", "cloud_cover": "fraction"}
    values = weather(load(text, weather={"units": units}))
    expected = {"ghi": 500, "temp_air": 20, "wind_speed": 10, "pressure": 1e5, "cloud_cover": 50}
    assert {name: cell for name, (cell,) in values.items()} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("heading", "rules", "expected"),
    [
        ("power", {}, 500),
        ("power", {"unit": "W", "capacity_unit": "kW"}, 0.5),
        ("power", {"unit": "MW", "capacity_unit": "kW"}, 500_000),
        ("power", {"unit": "kWh"}, 1000),
        ("power (Wh)", {"capacity_unit": "kW"}, 1),
        ("power (Wh)", {"unit": "kW", "capacity_unit": "kW"}, 500),
    ],
)
def test_power_and_energy(load, heading, rules, expected):
    text = f"time,{heading}\n2024-06-13 12:00,500\n2024-06-13 12:30,500\n"
    assert_allclose(power(load(text, observations=rules)), [expected])


def test_curtailed_in_any_part_of_a_step(load):
    marks = ["", "no", "0", "TRUE", "false", "0"]
    rows = [f"2024-06-13 {10 + i // 2}:{i % 2 * 30:02},1,{mark}" for i, mark in enumerate(marks)]
    observations = load("\n".join(["time,power,curtailed", *rows])).observations(DAY)
    assert_array_equal(np.flatnonzero(observations.curtailed), [11])


def test_of_a_repeated_stamp_the_last_value_counts(load, caplog):
    history = load(
        table("power", "1") + "\n2024-06-13 12:00,5\n2024-06-13 13:00,1\n2024-06-13 12:00,"
    )
    assert power(history) == [5]
    assert "line 4: 1 stamp is repeated with other values" in caplog.text


def test_daily_totals_give_no_steps(load, caplog):
    text = "time,power (kWh)\n" + "".join(f"2024-06-{day},30\n" for day in range(10, 20))
    assert np.isnan(load(text).observations(DAY).power).all()
    assert "more than 6 hours apart" in caplog.text


def test_files_need_sites(write):
    with pytest.raises(ConfigError, match="pvstream init"):
        read_history([write(table("power", "1"))], Config())


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"observations": {"unit": "kVA"}}, "use one of W, kW"),
        ({"observations": {"unit": "kW", "counter": True}}, "use one of Wh, kWh"),
        ({"observations": {"columns": {"pwer": "P"}}}, "did you mean 'power'"),
        ({"observations": {"interval": "1d"}}, '"1s" to "6h"'),
        ({"weather": {"units": {"temp_ar": "K"}}}, "did you mean 'temp_air'"),
        ({"weather": {"columns": {"power": "P"}}}, "forecast_power"),
        ({"weather": {"columns": {"GHI": "G"}}}, "did you mean 'ghi'"),
    ],
)
def test_wrong_settings(configure, tables, message):
    with pytest.raises(ConfigError, match=message):
        configure(**tables)


@pytest.mark.parametrize("name", ["power_forecast.csv", "temperature.csv", "curtailment-24.csv"])
def test_a_wide_file_named_for_something_else_is_not_taken_for_power(load, name):
    with pytest.raises(InputError, match="name the file after one variable alone"):
        load(table("a,b", "1,2"), "a", "b", name=name)
    told = {"columns": {"power": "{site}"}}
    assert power(load(table("a,b", "1,2"), "a", "b", name=name, observations=told)) == [1, 2]


def workbook(**sheets):
    with pd.ExcelWriter(content := io.BytesIO()) as writer:
        for name, text in sheets.items():
            pd.read_csv(io.StringIO(text)).to_excel(writer, sheet_name=name, index=False)
    return content.getvalue()


@pytest.mark.parametrize("sites", [["a"], ["a", "b"]])
def test_sheets_of_other_plants_and_sheets_without_dates_are_left_out_aloud(load, caplog, sites):
    content = workbook(Plants="site,power\na,10", a=table("power", "1"), gone=table("power", "9"))
    assert power(load(content, *sites))[0] == 1
    assert "sheet 'gone': left out, as no site has its name" in caplog.text
    assert "sheet 'Plants': left out, as it has no dates" in caplog.text


def test_the_only_site_gets_sheets_that_go_by_month_or_by_variable(load):
    june = table("power", "1")
    assert power(load(workbook(May=june.replace("-06-", "-05-"), June=june), "a")) == [1]
    history = load(workbook(a=june, NWP=table("ghi", "500")), "a")
    assert (weather(history), power(history)) == ({"ghi": [500]}, [1])


def test_many_repeated_stamps_point_to_a_column_of_sites_or_runs(load, caplog):
    rows = [f"2024-06-13 {hour}:00,{run},{run}00" for run in (1, 2) for hour in range(10, 16)]
    load("\n".join(["time,run,ghi", *rows]))
    assert "6 stamps are repeated" in caplog.text
    assert "other sites or weather runs" in caplog.text
