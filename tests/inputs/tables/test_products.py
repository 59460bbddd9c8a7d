"""Small files in the forms that portals and weather services write."""

import datetime as dt
import json

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from pvstream.base.errors import InputError
from pvstream.config.load import parse_config
from pvstream.inputs import History, read_history
from pvstream.inputs.tables.open_meteo import read_reply

DAY = dt.date(2024, 6, 3)
BERLIN = {"timezone": "Europe/Berlin"}


def test_enphase(load):
    text = (
        "Date/Time,Energy Produced (Wh)\n06/03/2024 10:00,1500\n06/03/2024 11:00,2250\nTotal,3750\n"
    )
    rules = {
        "columns": {"power": "Energy Produced (Wh)"},
        "date_order": "month-first",
        "capacity_unit": "kW",
    }
    history = load(text, day=BERLIN, observations=rules)
    assert_allclose(history.observations(DAY).power[0, 10:12], [1.5, 2.25])


def test_sma_sunny_beam(load):
    lines = ["sep=;", "Version CSV|Tool SunnyBeam2|Decimalpoint comma", "", ";SN: 12", ";SB 2500 "]
    lines += [";12", ";E-Total", ";Counter", "DD.MM.YYYY HH:mm;kWh", "03.06.2024 09:30;"]
    lines += ["03.06.2024 10:00;512,100", "03.06.2024 10:30;512,700", "03.06.2024 11:00;513,600"]
    rules = {"columns": {"power": "E-Total"}, "counter": True, "capacity_unit": "kW"}
    history = load("\r\n".join(lines), day=BERLIN, observations=rules)
    assert_allclose(history.observations(DAY).power[0, 9:12], [nan, 1.5, nan])


@pytest.mark.parametrize(
    "rules",
    [
        {"columns": {"power": "Metering.TotWhOut"}, "counter": True},
        {"columns": {"power": "GridMs.TotW (Avg)"}, "label": "end"},
    ],
)
def test_sma_web_interface(load, rules):
    text = """\ufeffsep=,
Version CSV3|Tool WebUI|Delimiter comma

,STP 1,STP 1,STP 1
,Metering.TotWhOut,GridMs.TotPFExt,GridMs.TotW (Avg)
,Analog,Status,Analog
DD.MM.YYYY hh:mm:ss,[Wh],,[W]
03.06.2024 10:00:00,7000000,NaNStt,NaN
03.06.2024 10:05:00,7000100,NaNStt,1200
03.06.2024 10:10:00,7000300,NaNStt,2400
03.06.2024 10:15:00,7000600,NaNStt,3600
"""
    history = load(
        text, day=BERLIN | {"step": "15min"}, observations=rules | {"capacity_unit": "kW"}
    )
    assert_allclose(history.observations(DAY).power[0, 39:42], [nan, 2.4, nan])


def reply(ghi=100, latitude=50.0, **changes):
    return {
        "latitude": latitude,
        "longitude": 10.0,
        "utc_offset_seconds": 7200,
        "hourly_units": {
            "shortwave_radiation": "W/m²",
            "wind_speed_10m": "km/h",
            "temperature_2m": "°F",
        },
        "hourly": {
            "time": [f"2024-06-03T{hour}:00" for hour in (12, 13, 14)],
            "shortwave_radiation": [ghi, None, 300],
            "wind_speed_10m": [18, 36, 72],
            "temperature_2m": [50, 50, 50],
            "weather_code": [1, 2, 3],
        },
    } | changes


def assert_is_the_reply(history, site=0, ghi=100):
    values = history.weather(DAY).values
    assert values.keys() == {"ghi", "wind_speed", "temp_air"}
    assert_allclose(values["ghi"][site, 9:13], [ghi, nan, 300, nan])
    assert_allclose(values["wind_speed"][site, 9:13], [nan, 7.5, 15, 20])
    assert_allclose(values["temp_air"][site, 10], 10)


def test_open_meteo_json_ignores_the_settings_for_other_files(load):
    assert_is_the_reply(
        load(json.dumps(reply()), weather={"label": "start", "timezone": "Asia/Tokyo"})
    )


@pytest.mark.parametrize("separator", ",;")
def test_open_meteo_csv_of_two_locations(load, separator):
    lines = ["location_id,latitude,longitude,utc_offset_seconds,timezone"]
    lines += ["0,50.001,10.0,7200,Europe/Berlin", "1,50.001,10.0,7200,Europe/Berlin", ""]
    lines += [
        "location_id,time,shortwave_radiation (W/m²),wind_speed_10m (m/s),temperature_2m (°C)"
    ]
    for number, ghi in enumerate((100, 200)):
        cells = zip((12, 13, 14), (ghi, "NaN", 300), (5, 10, 20), strict=True)
        lines += [f"{number},2024-06-03T{hour}:00,{sun},{wind},10" for hour, sun, wind in cells]
    lines += ["", "location_id,time,temperature_2m_max (°C)", *["0,2024-06-03,30"] * 3]
    history = load("\n".join(lines).replace(",", separator), "a", "b")
    assert_is_the_reply(history)
    assert_is_the_reply(history, site=1, ghi=200)


def test_open_meteo_keeps_one_offset_across_a_change_of_the_clocks(load):
    hourly = {
        "time": [f"2024-10-27T0{hour}:00" for hour in range(3, 7)],
        "shortwave_radiation": [1, 2, 3, 4],
    }
    history = load(json.dumps(reply(hourly=hourly)), day=BERLIN)
    assert_array_equal(history.weather(dt.date(2024, 10, 27)).values["ghi"][0, 2:6], [1, 2, 3, 4])


def test_open_meteo_prefers_quarter_hours_and_yesterdays_run(load):
    quarters = {
        "time": [1717405200 + 900 * quarter for quarter in range(1, 5)],
        "shortwave_radiation": [9, 9, 9, 9],
        "shortwave_radiation_previous_day1": [1, 2, 3, 4],
    }
    ghi = load(json.dumps(reply(minutely_15=quarters))).weather(DAY).values["ghi"]
    assert_allclose(ghi[0, 9:12], [2.5, nan, 300])


def test_a_fetched_reply_is_matched_by_position(configure):
    config, issued = configure("a", "b"), dt.datetime(2024, 6, 2, 9, tzinfo=dt.UTC)
    payload = json.dumps([reply(200), reply(100)]).encode()
    history = History(config)
    history.add(read_reply(payload, ["b", "a"], issued, config))
    assert_is_the_reply(history, site=0, ghi=100)
    assert_is_the_reply(history, site=1, ghi=200)
    assert history.weather(DAY).issued == issued
    with pytest.raises(InputError, match="2 locations for 1 sites"):
        read_reply(payload, ["a"], issued, config)


def test_a_saved_reply_still_serves_when_a_site_was_removed(write, caplog):
    path = write(json.dumps([reply(100, 50.0), reply(200, 53.0)]), "reply.json")
    site = {"name": "north", "latitude": 53.02, "longitude": 10, "capacity": 1}
    assert_is_the_reply(read_history([path], parse_config({"sites": [site]}, "test")), ghi=200)
    assert "locations left out" in caplog.text


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('{"hourly": {"time": [', "not valid JSON"),
        ({"error": True, "reason": "No such variable"}, "No such variable"),
        ({"daily": {}}, "not an Open-Meteo reply"),
        ([], "0 locations"),
        (reply(hourly=[1]), "shape"),
        (reply(hourly={"time": [1717405200], "shortwave_radiation": [1, 2]}), "shape"),
        (reply(hourly={"shortwave_radiation": [1]}), "needs 'time'"),
        (reply(hourly={"time": [1717405200], "visibility": [1]}), "ask for shortwave_radiation"),
        (reply(ghi="bright"), "row 1, column 'shortwave_radiation': 'bright'"),
        (reply(ghi=np.inf), "too large"),
        (reply(hourly_units={"shortwave_radiation": "lux"}), "unknown unit"),
    ],
)
def test_a_bad_reply(load, body, message):
    with pytest.raises(InputError, match=message):
        load(body if isinstance(body, str) else json.dumps(body), name="reply.json")
