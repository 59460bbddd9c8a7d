"""A table's stamps: zones, clock changes, intervals and totals within a run."""

import datetime as dt

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from pvstream.base.errors import InputError
from tests.inputs.power_files import DAY, power, series

SPRING, AUTUMN = dt.date(2024, 3, 31), dt.date(2024, 10, 27)
BERLIN = {"timezone": "Europe/Berlin"}


def test_stamps_without_an_offset_are_in_the_zone_of_the_day_unless_told(load):
    assert power(load(series([2, 4]), day=BERLIN))[10] == 2
    assert power(load(series([2, 4]), day=BERLIN, observations={"timezone": "UTC"}))[12] == 2


def test_accumulated_radiation_is_differenced_within_its_run(load):
    rows = [
        f"2024-06-{day} 00:00,2024-06-13 0{hour}:00,{total * 3600}"
        for day, totals in ((12, [900, 910, 930]), (13, [100, 300, 299.9]))
        for hour, total in enumerate(totals, 1)
    ]
    rules = {"units": {"ghi": "J/m2"}, "accumulated": ["ghi"]}
    history = load("\n".join(["issued,time,ghi", *rows]), weather=rules)
    assert_allclose(history.weather(DAY).values["ghi"][0, :4], [100, 200, 0, nan])
    earlier = history.weather(DAY, dt.datetime(2024, 6, 12, 12, tzinfo=dt.UTC))
    assert_allclose(earlier.values["ghi"][0, :3], [100, 10, 20])


def test_accumulated_radiation_without_runs_may_start_again(load):
    text = series([500, 600, 50, 250], name="ghi (Wh/m²)")
    values = load(text, weather={"accumulated": ["ghi"]}).weather(DAY).values
    assert_allclose(values["ghi"][0, 9:13], [nan, 100, 50, 200])
    with pytest.raises(InputError, match=r"\[weather.units\] ghi"):
        load(series([1, 2], name="ghi"), weather={"accumulated": ["ghi"]})


@pytest.mark.parametrize(("date", "hours"), [(SPRING, 23), (AUTUMN, 25)])
@pytest.mark.parametrize("step", ["1h", "15min"])
@pytest.mark.parametrize("order", ["oldest first", "newest first", "sorted as text"])
def test_days_of_23_and_25_hours(load, date, hours, step, order):
    values = np.arange(1, hours * (1 if step == "1h" else 4) + 1)
    header, *rows = series(values, str(date), step, zone="Europe/Berlin").splitlines()
    if order != "oldest first":
        rows = rows[::-1] if order == "newest first" else sorted(rows, key=lambda row: row[:19])
    history = load("\n".join([header, *rows]), day=BERLIN | {"step": step})
    assert_array_equal(power(history, date), values)


def test_a_repeated_hour_given_once_needs_a_setting_unless_it_is_idle(load):
    text = series([1, 2, 3, 4, 5, 6], "2024-10-27")
    with pytest.raises(InputError, match=r"line 4.*twice.*\[observations\] repeated_hour"):
        load(text, day=BERLIN)
    for which, expected in (("first", [2, 3, nan, 4]), ("second", [2, nan, 3, 4])):
        history = load(text, day=BERLIN, observations={"repeated_hour": which})
        assert_array_equal(power(history, AUTUMN)[1:5], expected)
    assert power(load(series([0, 0, 0, 0, 5], "2024-10-27"), day=BERLIN), AUTUMN)[5] == 5


def test_a_skipped_hour_is_an_error_unless_it_is_idle(load):
    with pytest.raises(InputError, match=r"line 4.*never happened.*\[observations\] timezone"):
        load(series([1, 2, 3, 4], "2024-03-31"), day=BERLIN)
    history = load(series([1, 2, 0, 4], "2024-03-31"), day=BERLIN)
    assert_array_equal(power(history, SPRING)[:3], [1, 2, 4])


def test_an_interval_may_end_as_the_clocks_jump(load):
    text = "time,power\n2024-03-31 01:00,1\n2024-03-31 02:00,2\n2024-03-31 04:00,3\n"
    history = load(text, day=BERLIN, observations={"label": "end"})
    assert_array_equal(power(history, SPRING)[:3], [1, 2, 3])


def test_rows_closer_than_the_stated_interval_get_a_warning(load, caplog):
    load(series(range(8), step="15min"), observations={"interval": "15min"})
    assert not caplog.text
    load(series(range(8), step="5min"), observations={"interval": "15min"})
    assert "closer together than the config's `interval` of 15min" in caplog.text
