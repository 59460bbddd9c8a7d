"""Small files in the forms that portals and weather services write."""

import datetime as dt

import pytest
from numpy import nan
from numpy.testing import assert_allclose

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
