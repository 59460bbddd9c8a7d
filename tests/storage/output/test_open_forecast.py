import datetime as dt
import subprocess
import sys
import threading
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvstream import FallbackWarning, OutputError, PublishedDay, open_day, open_forecast
from pvstream.storage.output.layout import Header
from pvstream.storage.output.writer import publish, publish_update

pytestmark = pytest.mark.filterwarnings("error::pvstream.storage.output.errors.FallbackWarning")

NAME = "20240601T0800Z"
JUNE_1, JUNE_2 = dt.date(2024, 6, 1), dt.date(2024, 6, 2)


def hours_ago(hours):
    return f"{dt.datetime.now(dt.UTC) - dt.timedelta(hours=hours):%Y-%m-%dT%H:%MZ}"


def in_memory(forecast):
    arrays = forecast.trajectories, forecast.weights, forecast.quantiles, forecast.envelope
    return PublishedDay(Header.of(forecast), *arrays)


@pytest.mark.parametrize(
    "origin",
    [
        NAME,
        "2024-06-01T08:00:00Z",
        "2024-06-01 10:00+02:00",
        dt.datetime(2024, 6, 1, 16, tzinfo=ZoneInfo("Asia/Shanghai")),
        pd.Timestamp("2024-06-01 10:00", tz="Europe/Berlin"),
    ],
)
def test_an_update_comes_back_as_it_was_published(make_update, folder, origin):
    update = make_update(days=2)
    for each in (make_update("2024-06-01T07:00Z"), update, make_update("2024-06-01T09:00Z")):
        publish_update(each, folder)
    found = open_forecast(folder, origin)

    np.testing.assert_array_equal(found.power, update.trajectories)
    np.testing.assert_array_equal(found.quantiles, update.quantiles)
    assert (found.origin, found.date, found.fallback_days) == (update.origin, JUNE_1, {})
    assert found.times[[0, -1]].astype(str).tolist() == [
        "2024-06-01T08:00:00",
        "2024-06-02T23:00:00",
    ]
    rows = pd.read_feather(folder / "forecasts" / NAME / "trajectories.arrow")
    pd.testing.assert_frame_equal(found.to_pandas(), rows)


def test_a_reduced_update_keeps_its_origin_and_steps(make_update, folder):
    publish_update(make_update("2024-06-01T08:10Z", days=2), folder, reduce=4)
    few = open_forecast(folder, allow_stale=True).reduce(4)
    stored = open_forecast(folder, few.origin, reduced=True)
    np.testing.assert_array_equal(stored.power, few.power)
    _, p_max_pu = few.to_pypsa()
    assert (str(p_max_pu.index[0]), len(p_max_pu)) == ("2024-06-01 09:00:00", 39)
    np.testing.assert_allclose(p_max_pu["3", "east"], few.power[3, 1] / 20)


@pytest.mark.parametrize(
    "origin",
    ["../x", "", "2024-06-01", "2024-06-01T08:00", "0001-01-01T00:00+02:00", JUNE_1, None],
)
def test_what_is_not_an_origin_is_refused(folder, origin):
    with pytest.raises(OutputError, match="neither a time with its zone"):
        open_forecast(folder, origin)


def test_a_missing_update_says_what_there_is(make_forecast, make_update, folder):
    with pytest.raises(OutputError, match="no such output folder"):
        open_forecast(folder)
    publish(make_forecast(), folder)
    with pytest.raises(OutputError, match=r"no updates.*\[schedule\] every"):
        open_forecast(folder)
    for origin in ("2024-06-01T07:00Z", "2024-06-01T09:00Z"):
        publish_update(make_update(origin), folder)
    with pytest.raises(OutputError, match=f"no update at {NAME}.*T0700Z to 20240601T0900Z"):
        open_forecast(folder, NAME)
    (folder / "forecasts/20240601T0700Z").rename(folder / "forecasts" / NAME)
    with pytest.raises(OutputError, match="files are for 20240601T0700Z"):
        open_forecast(folder, NAME)


@pytest.mark.parametrize(("days", "cause"), [(1, "ended at"), (7, "due each day")])
def test_the_latest_is_stale_when_it_has_ended_or_a_day_has_brought_none(
    make_update, folder, days, cause
):
    publish_update(old := make_update(hours_ago(27), days), folder)
    with pytest.raises(OutputError, match=f"stale.*{cause}"):
        open_forecast(folder)
    assert open_forecast(folder, allow_stale=True).origin == old.origin
    publish_update(newer := make_update(hours_ago(25), days=7), folder)
    assert open_forecast(folder).origin == newer.origin


@pytest.mark.parametrize("by_origin", [True, False])
def test_waiting_ends_when_the_update_comes(make_update, folder, by_origin):
    publish_update(make_update(), folder)
    update = make_update(hours_ago(0), days=2)
    writer = threading.Timer(0.1, publish_update, [update, folder])
    writer.start()
    found = open_forecast(folder, update.origin if by_origin else "latest", wait_s=60)
    writer.join()
    assert found.origin == update.origin


def test_a_fallback_names_its_days(make_forecast, make_update, folder):
    fallen = {"fallback_sites": ("east",), "fallback_days": {JUNE_2: ("east",)}}
    publish_update(make_update(days=2, **fallen), folder)
    with pytest.warns(FallbackWarning, match="no weather for 2024-06-02: 'east'") as caught:
        assert open_forecast(folder, NAME).fallback_days == {JUNE_2: ("east",)}
    assert caught[0].filename == __file__
    publish(make_forecast(fallback_sites=("west",)), folder)
    with pytest.warns(FallbackWarning):
        day = open_day(folder, JUNE_1)
    assert (day.origin, day.fallback_days) == (None, {JUNE_1: ("west",)})


def test_reading_an_update_is_as_light_as_reading_a_day(make_forecast, make_update, folder):
    publish(make_forecast(), folder)
    publish_update(make_update(), folder)
    script = (
        "import sys, pvstream;"
        "ask = lambda found: found.event_probability('gradient', k=11, h=4, xi=0.2);"
        "ask(pvstream.open_day(sys.argv[1], allow_stale=True)); before = set(sys.modules);"
        "ask(pvstream.open_forecast(sys.argv[1], allow_stale=True));"
        "print(*set(sys.modules) - before)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, folder], text=True) == "\n"


@given(
    st.sampled_from(["2024-03-30", "2024-06-01", "2024-10-26"]),
    st.sampled_from(["1h", "15min"]),
    st.sampled_from(["00:00", "04:00"]),
    st.integers(0, 2),
    st.sampled_from([10, 11.4, 12.5, 15]),
    st.sampled_from([0, 1, 2.5, 4]),
)
def test_an_event_in_an_update_is_that_of_the_day_with_the_same_paths(
    make_forecast, make_update, first, step, start, ahead, k, h
):
    grid = {"timezone": "Europe/Berlin", "step": step, "start": start}
    date = dt.date.fromisoformat(first) + dt.timedelta(ahead)
    update = in_memory(make_update(f"{first}T06:00Z", ahead + 1, grid))
    day = in_memory(make_forecast(str(date), day=grid))
    for event in ("intermittent", "long_lasting", "gradient"):
        found = update.event_probability(event, k=k, h=h, xi=0.4, date=date if ahead else None)
        np.testing.assert_array_equal(found, day.event_probability(event, k=k, h=h, xi=0.4))


@pytest.mark.parametrize(
    ("days", "options", "cause"),
    [
        (1, {"k": 15}, "not wholly inside.*from 2024-06-01 14:00"),
        (1, {"k": 9}, "around 2024-06-01 09:00 are not wholly inside"),
        (1, {"k": 22}, "not wholly inside"),
        (1, {"h": float("inf")}, "not wholly inside"),
        (1, {"k": 16, "timezone": "Etc/GMT-1"}, "not wholly inside"),
        (2, {}, "several days"),
        (2, {"k": 9}, "several days"),
        (2, {"date": dt.date(2024, 6, 3)}, "not wholly inside"),
        (2, {"date": "2024-06-02"}, "must be a datetime.date"),
    ],
)
def test_an_event_that_an_update_cannot_tell_is_refused(make_update, days, options, cause):
    update = in_memory(make_update("2024-06-01T14:00Z", days))
    asked = {"event": "intermittent", "k": 16, "h": 4, "xi": 0.2}
    assert update.event_probability(**asked, date=JUNE_1).all()
    with pytest.raises(OutputError, match=cause):
        update.event_probability(**asked | options)
