"""What is fetched and when, within the limits on calls."""

import datetime as dt
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvstream.base.errors import ConfigError
from pvstream.runtime.open_meteo.call_log import CallLog
from tests.runtime.open_meteo.fetching import (
    BUSY,
    NOON,
    TOMORROW,
    is_complete,
    variables,
)


@pytest.mark.parametrize("sites", [1, 3])
def test_tomorrow_reaches_the_inbox_on_the_right_hours(service, server, sites):
    running = service(sites=sites, query="?models=icon_d2")
    assert running.fetch() is None
    history = running.history()
    weather = history.weather(TOMORROW)
    stamp_hours = np.arange(1, 25) % 24
    expected = 10 * stamp_hours + 40 + np.arange(sites)[:, None] / 100
    np.testing.assert_allclose(weather.values["ghi"], expected, rtol=1e-5)
    np.testing.assert_allclose(weather.values["wind_speed"], 3)
    np.testing.assert_allclose(weather.values["pressure"], 96_000)
    assert weather.issued == NOON
    assert history.weather_span == (TOMORROW, TOMORROW)
    assert server.queries[0]["models"] == "icon_d2"
    assert "apikey" not in server.queries[0]
    assert len(running.replies()) == 1


@pytest.mark.parametrize(
    ("day", "date"),
    [
        ({"timezone": "Europe/Berlin"}, dt.date(2025, 3, 30)),
        ({"timezone": "Europe/Berlin", "step": "15min"}, dt.date(2025, 10, 26)),
        ({"timezone": "Asia/Kolkata", "start": "12:00"}, TOMORROW),
    ],
)
def test_the_whole_day_is_covered_in_any_calendar(service, day, date):
    running = service(day=day)
    running.fetch(running.config.day.on(date).start, hours=-1)
    assert is_complete(running.history(), date).all()
    assert not is_complete(running.history(), date + dt.timedelta(days=1)).any()


def test_one_fetch_a_day_twenty_minutes_before_issue_time_across_a_clock_change(service, server):
    running = service(day={"timezone": "Europe/Berlin"}, issue_time="10:00")
    start, fetched = dt.datetime(2025, 3, 28, 12, tzinfo=dt.UTC), []
    for minutes in range(0, 2 * 24 * 60, 10):
        before = len(server.queries)
        running.fetch(start, minutes=minutes)
        if len(server.queries) > before:
            fetched.append(f"{start + dt.timedelta(minutes=minutes):%d %H:%M}")
    assert fetched == ["28 12:00", "29 08:40", "30 07:40"]
    # Today, tomorrow, and the day after as a reserve.
    last = server.queries[-1]
    assert (last["start_hour"], last["end_hour"]) == ("2025-03-29T23:00", "2025-04-01T22:00")


@pytest.mark.parametrize(("minutes", "due"), [(-30, 10), (-10, 10), (0, 11), (700, 11)])
def test_a_first_start_gets_the_day_that_is_due_and_none_before(service, minutes, due):
    running = service(issue_time="12:00")
    running.fetch(minutes=minutes)
    assert running.history().weather_span[0] == dt.date(2025, 6, due)


@pytest.mark.parametrize(
    ("issue_time", "rounds"),
    [("10:00", ["29 08:40", "30 07:40"]), (None, ["29 11:00", "30 10:00"])],
)
def test_the_next_fetch_is_a_retry_or_else_the_next_round(service, server, issue_time, rounds):
    running = service(day={"timezone": "Europe/Berlin"}, issue_time=issue_time)
    server.script = [(429, b"", {"Retry-After": "600"})]
    now, times = dt.datetime(2025, 3, 28, 12, tzinfo=dt.UTC), []
    for count in range(1, 5):
        running.fetch(now)
        assert len(server.queries) == count
        times.append(f"{now:%d %H:%M}")
        now = running.source.next_fetch(now)
    assert times == ["28 12:00", "28 12:10", *rounds]


def test_a_new_site_is_fetched_at_once(service, server):
    service(sites=2).fetch()
    service(sites=3).fetch(minutes=1)
    assert server.locations == [2, 3]


def test_batches_wait_for_the_limit_of_a_minute_and_keep_the_watchdog_fed(service, server):
    running, pings = service(sites=101, calls_per_minute=100), []
    assert running.fetch(keep_alive=lambda: pings.append(running.stopping.waited_s)) is None
    assert server.locations == [100, 1]
    assert 30 < running.stopping.waited_s <= 60
    assert max(later - earlier for earlier, later in pairwise(pings)) <= 1.001
    assert is_complete(running.history(), TOMORROW).all()


def test_a_large_fleet_begins_earlier(service, server):
    running = service(sites=5, issue_time="12:00", calls_per_minute=1, calls_per_hour=3)
    running.fetch(minutes=-82)
    assert server.queries[0]["end_hour"] == "2025-06-12T00:00"
    running.fetch(minutes=-81 + 60)
    assert server.queries[-1]["end_hour"] == "2025-06-13T00:00"


def test_failed_calls_count_towards_the_limit_of_a_day(service, server):
    running = service(calls_per_day=5)
    server.script = [BUSY] * 2
    for hours in range(0, 24, 3):
        assert running.fetch(hours=hours)
    assert server.locations == [2, 2]
    assert running.fetch(hours=24.1) is None


@pytest.mark.parametrize("limit", [{"calls_per_day": 19}, {"calls_per_hour": 1}])
def test_more_sites_than_calls_is_refused(service, limit):
    with pytest.raises(ConfigError, match="20 sites need as many calls"):
        service(sites=20, **limit).fetch()


@given(st.lists(st.tuples(st.integers(0, 90), st.integers(1, 10)), max_size=40))
def test_no_window_ever_holds_more_calls_than_its_limit(wishes):
    limits, call_log, now_s = {60: 10, 300: 25}, CallLog(endpoint=""), 1000
    for gap_s, locations in wishes:
        now_s = max(now_s + gap_s, call_log.allowed_at_s(locations, limits))
        call_log.begin("", locations, now_s)
        for window_s, limit in limits.items():
            assert sum(count for at_s, count in call_log.calls if at_s > now_s - window_s) <= limit


@pytest.mark.parametrize("refuses", [False, True])
def test_a_site_outside_the_model_costs_no_other(service, server, refuses):
    server.covers, server.refuses_uncovered = lambda _, latitude: latitude != 40.01, refuses
    running = service(sites=5)
    assert "for '<1>'; next try" in running.fetch()
    assert is_complete(running.history(), TOMORROW).tolist() == [True, False, True, True, True]
    assert server.queries[-1]["latitude"] == "40.0100"


@pytest.mark.parametrize("issue_time", [None, "12:00"])
@pytest.mark.parametrize("value", [None, 0])
@pytest.mark.parametrize("hours", [range(10, 14), range(24)])
def test_nulls_and_zeros_are_shown_and_fetched_again(service, server, issue_time, value, hours):
    running, good = service(issue_time=issue_time), server.radiation
    server.radiation = lambda stamp, latitude, *_: (
        value if latitude > 40 and stamp // 3600 % 24 in hours else good(stamp, latitude)
    )
    assert "for '<1>'" in running.fetch()
    ghi = running.history().weather(TOMORROW).values["ghi"]
    assert np.isfinite(ghi).all(1).tolist() == [True, False]
    server.radiation, before = good, len(server.queries)
    assert running.fetch(running.source.next_fetch(NOON)) is None
    assert server.locations[before:] == [1]
    assert np.isfinite(running.history().weather(TOMORROW).values["ghi"]).all()


def test_a_hole_in_another_variable_is_fetched_again(service, server):
    def with_a_hole(handler):
        place = handler.forecast()
        place["hourly"]["temperature_2m"][12] = None
        handler.reply(200, place, {})

    server.script, running = [with_a_hole], service(sites=1)
    assert running.fetch() is None
    assert np.isfinite(running.history().weather(TOMORROW).values["temp_air"]).all()
    assert len(server.queries) == 2


def test_zeros_do_not_replace_the_reserve(service, server):
    running = service(issue_time="12:00")
    running.fetch(days=-1)
    reserve = running.history().weather(TOMORROW).values["ghi"]
    server.radiation = lambda stamp, latitude, *_: 0 if latitude > 40 else 500
    running.fetch()
    ghi = running.history().weather(TOMORROW).values["ghi"]
    np.testing.assert_array_equal(ghi[:, 4:20], [[500] * 16, reserve[1, 4:20]])


def test_lasting_holes_leave_the_next_round_its_calls(service, server):
    running, now = service(issue_time="12:00", calls_per_day=10), NOON
    server.covers = lambda _, latitude: latitude > 40
    for _ in range(12):
        running.fetch(now)
        if server.locations.count(2) == 2:
            break
        now = running.source.next_fetch(now)
    assert now == NOON + dt.timedelta(days=1, minutes=-20)


def test_the_pause_after_failures_does_not_delay_the_next_round(service, server):
    running, server.script = service(issue_time="12:00"), [BUSY] * 9
    for minutes in (-300, -250, -200, -150, -100, -60, -21):
        running.fetch(minutes=minutes)
    assert not server.script
    assert running.fetch(minutes=-20) is None


@pytest.mark.parametrize("how", [{"models": ["a", "b"]}, {"query": "?models=a,b"}])
def test_each_model_is_a_source_and_is_counted(service, server, how):
    running = service(sites=3, **how)
    server.covers = lambda model, latitude: model == "a" or latitude > 40
    assert running.fetch() is None
    found = variables(running.inbox, running.config)
    assert {name: sites for name, sites in found.items() if "ghi" in name} == {
        "ghi@a": {"<0>", "<1>", "<2>"},
        "ghi@b": {"<1>", "<2>"},
    }
    assert running.counted() == server.calls == [3, 3]


def test_a_model_that_fails_costs_no_other(service, server):
    def refuse_one(handler):
        handler.reply(*(BUSY if handler.query["models"] == "a" else handler.answer()))

    running, server.script = service(models=["a", "b"]), [refuse_one] * 9
    assert "503" in running.fetch()
    assert "ghi@b" in variables(running.inbox, running.config)


@pytest.mark.parametrize("issue_time", [None, "10:00"])
@pytest.mark.parametrize(("horizon_days", "last"), [(0, 12), (7, 18), (15, 25)])
def test_updates_get_today_the_horizon_and_a_reserve(
    service, server, issue_time, horizon_days, last
):
    running = service(issue_time=issue_time, schedule={"horizon_days": horizon_days})
    # Without an issue time the round began yesterday, so it ends a day earlier where that counts.
    server.now, last = NOON, last - (horizon_days in (0, 15) and not issue_time)
    assert running.fetch() is None
    assert running.history().weather_span == (NOON.date(), dt.date(2025, 6, last))
    assert running.counted() == pytest.approx(server.calls)


def test_a_model_that_ends_within_the_horizon_is_no_problem(service, server):
    server.radiation = lambda stamp, *_: 100 if stamp < NOON.timestamp() + 3 * 86_400 else None
    assert service(issue_time="10:00", schedule={"horizon_days": 7}).fetch() is None
    assert len(server.queries) == 1


@pytest.mark.parametrize(
    ("every", "limit", "hours"),
    [
        ("1h", {}, [2, 5, 8, 9, 11, 14, 17, 20, 23]),
        ("4h", {}, [3, 7, 9, 11, 15, 19, 23]),
        ("1h", {"calls_per_day": 14}, [5, 9, 11, 17, 23]),
        ("1h", {"calls_per_month": 250}, [9, 11, 23]),
        ("1h", {"calls_per_day": 3}, [9]),
    ],
)
def test_updates_get_fresh_weather_as_often_as_the_limits_allow(
    service, server, every, limit, hours
):
    running = service(issue_time="10:00", schedule={"every": every}, **limit)
    now, times = NOON - dt.timedelta(hours=26, minutes=20), []
    while now < NOON + dt.timedelta(hours=12):
        assert running.fetch(now) is None
        times.append(now)
        now = running.source.next_fetch(now)
    assert len(server.queries) == len(times)
    assert [f"{at:%H:%M}" for at in times if at.day == 10] == [f"{hour:02}:40" for hour in hours]


def test_the_limit_of_a_month_holds(service, server):
    running = service(calls_per_month=7)
    problems = [running.fetch(days=days) for days in range(33)]
    assert [days for days, problem in enumerate(problems) if not problem][:3] == [0, 1, 2]
    assert all("limit on calls" in problem for problem in problems[3:31])
    assert problems[32] is None


@pytest.mark.parametrize("status", [403, 503])
def test_missed_days_that_cannot_be_had_do_not_hold_up_the_present(service, server, caplog, status):
    running = service(issue_time="10:00")
    server.script = [lambda handler: handler.reply(*handler.answer()), *[(status, b"", {})] * 3]
    assert running.fetch(last_forecast=dt.date(2025, 6, 5)) is None
    assert is_complete(running.history(), TOMORROW).all()
    assert f"not all of 2025-06-06 to 2025-06-10 fetched: HTTP {status}" in caplog.text
