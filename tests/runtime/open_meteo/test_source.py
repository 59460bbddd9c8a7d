import datetime as dt
import json
import threading
from email.utils import format_datetime
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvstream.base.errors import ConfigError
from pvstream.config.load import parse_config
from pvstream.config.open_meteo import FREE_URL, KEY_VARIABLE, OpenMeteoConfig
from pvstream.runtime.open_meteo import client as open_meteo
from pvstream.runtime.open_meteo.call_log import CallLog
from pvstream.runtime.open_meteo.source import OpenMeteoSource
from tests.runtime.open_meteo.fetching import (
    BUSY,
    NOON,
    TOMORROW,
    Impatient,
    is_complete,
    variables,
)

KEY = "s3cr3t/k+y"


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


def radiation_of(value):
    def answer(handler):
        places = handler.forecast()
        for place in places:
            place["hourly"]["shortwave_radiation"] = [value] * len(place["hourly"]["time"])
        handler.reply(200, places, {})

    return answer


def test_zeros_are_right_in_the_polar_night(service, server):
    server.script = [radiation_of(0)]
    assert service(latitude=-80).fetch() is None
    assert len(server.queries) == 1


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((400, {"error": True, "reason": "Latitude must be in range"}, {}), "400 Latitude must"),
        (BUSY, "503 The service is overloaded"),
        ((502, b"<html>\xff Bad gateway", {}), "HTTP 502"),
        ((302, b"", {"Location": "/elsewhere"}), "HTTP 302"),
        ((200, b'[{"latitude": 40, "hourly": {"time": [17', {}), "JSON"),
        (lambda handler: handler.reply(200, handler.forecast()[0], {}), "location"),
        (radiation_of(None), "no radiation"),
        (radiation_of(0), "no radiation"),
    ],
)
def test_a_bad_reply_is_archived_reported_and_tried_again(service, server, answer, cause):
    running = service()
    server.script = [answer] * 3
    assert cause in running.fetch()
    assert len(running.replies()) == len(server.queries) == 3
    assert not list(running.inbox.glob("*"))
    assert running.fetch(minutes=5) is None
    assert is_complete(running.history(), TOMORROW).all()


def test_a_reply_that_provokes_a_bug_is_a_problem_and_no_error(service, monkeypatch):
    monkeypatch.setattr(open_meteo, "weather_of", lambda *_: 1 / 0)
    assert "could not be read (ZeroDivisionError)" in service().fetch()


def test_one_hiccup_is_mended_within_the_fetch(service, server):
    server.script = [lambda handler: handler.wfile.write(b"nonsense\r\n")]
    assert service().fetch() is None
    assert len(server.queries) == 2


def test_a_request_that_always_fails_does_not_hold_up_the_rest(service, server):
    def refuse_the_first_site(handler):
        is_first = handler.query["latitude"] == "40.0000"
        handler.reply(*(BUSY if is_first else (200, handler.forecast(), {})))

    server.script = [refuse_the_first_site] * 20
    running = service(sites=3, calls_per_minute=1)
    assert "503" in running.fetch()
    assert is_complete(running.history(), TOMORROW).tolist() == [False, True, True]


def test_a_long_outage_costs_two_calls_an_hour(service, server):
    running = service()
    server.script = [BUSY] * 100
    for minutes in range(4 * 60):
        running.fetch(minutes=minutes)
    assert 12 <= len(server.queries) <= 7 + 2 * 4


def test_a_crash_loop_backs_off_too(service, server, monkeypatch):
    def die(*_):
        raise SystemExit

    monkeypatch.setattr(open_meteo, "weather_of", die)
    running, crashes = service(), 0
    for seconds in range(0, 3600, 30):
        try:
            running.fetch(seconds=seconds)
        except SystemExit:
            crashes += 1
    assert crashes == len(server.queries) == 8


@pytest.mark.parametrize(
    ("reason", "headers", "minutes"),
    [
        ("", {"Retry-After": "600"}, 10),
        ("", {"Retry-After": format_datetime(NOON + dt.timedelta(hours=2), usegmt=True)}, 120),
        ("", {"Retry-After": "9" * 400}, 24 * 60),
        ("Minutely API request limit exceeded.", {"Retry-After": "soon"}, 1),
        ("Hourly API request limit exceeded.", {}, 61),
        ("Daily API request limit exceeded.", {}, 12 * 60 + 1),
    ],
)
def test_it_stays_away_as_long_as_it_is_told(service, server, reason, headers, minutes):
    running = service()
    server.script = [(429, {"error": True, "reason": reason}, headers)]
    assert "429" in running.fetch()
    assert "429" in running.fetch(minutes=minutes - 0.5)
    assert len(server.queries) == 1
    assert running.fetch(minutes=minutes + 0.5) is None


def test_a_clock_that_was_years_ahead_does_not_block_it(service, server):
    running = service()
    server.script = [BUSY] * 3
    running.fetch(days=3650)
    source = OpenMeteoSource(running.config, running.inbox, running.archive)
    for minutes in (0, 1):
        source.fetch(NOON + dt.timedelta(minutes=minutes), lambda: None, Impatient())
    assert source.problem is None


@pytest.mark.parametrize("head", [b"", b"HTTP/1.0 200 OK\r\nX: ", b"HTTP/1.0 200 OK\r\n\r\n"])
def test_the_time_out_bounds_silence_and_trickles(service, server, head):
    def trickle(handler):
        handler.wfile.write(head)
        while not server.closing.wait(0.02):
            handler.wfile.write(b" " if head else b"")

    server.script = [trickle]
    assert "no whole reply within 0.2 s" in service(timeout="0.2s", calls_per_day=2).fetch()


def test_stopping_ends_a_request_that_hangs(service, server):
    stopping = threading.Event()
    server.script = [lambda _: (stopping.set(), server.closing.wait())]
    assert service(timeout="2min").fetch(stopping=stopping) is None
    assert len(server.queries) == 1


def test_a_server_that_is_down_is_a_problem_and_no_error(service, server):
    server.shutdown()
    server.server_close()
    assert "refused" in service().fetch()


def test_nothing_is_asked_that_cannot_be_written_down(service, server, tmp_path):
    (tmp_path / "state").write_text("a file in the way")
    running = service()
    assert "cannot write" in running.fetch()
    assert running.source.next_fetch(NOON) == NOON + dt.timedelta(seconds=10)
    assert not server.queries


def test_a_damaged_call_log_is_started_afresh(service, tmp_path, caplog):
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "open-meteo.json").write_text('{"calls": [[')
    assert service().fetch() is None
    assert "counted afresh" in caplog.text


@pytest.mark.parametrize("from_environment", [False, True])
def test_the_key_goes_to_the_server_and_nowhere_else(
    service, server, tmp_path, caplog, monkeypatch, from_environment
):
    def echo(handler):
        body = json.dumps({"reason": f"bad key {handler.query['apikey']} in {handler.path}"})
        handler.reply(400, body.replace("/", "\\/").encode(), {})

    if from_environment:
        monkeypatch.setenv(KEY_VARIABLE, KEY)
    running = service(api_key="overruled" if from_environment else KEY)
    server.script = [echo] * 3
    shown = [
        running.fetch(),
        running.fetch(minutes=5),
        caplog.text,
        running.config.model_dump_json(),
    ]
    shown += [running.config, running.config.model_dump(), vars(running.source)]
    shown += [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert {query["apikey"] for query in server.queries} == {KEY}
    assert "bad key [key]" in shown[0]
    assert "s3cr3t" not in repr(shown)


@pytest.mark.parametrize(
    "settings",
    [
        {"url": "http://127.0.0.1/?apikey=s3cr3t"},
        {"url": "http://me:s3cr3t@127.0.0.1/"},
        {"url": "http://127.0.0.1:s3cr3t/"},
        {"url": "http://127.0.0.1/?timezone=s3cr3t"},
        {"url": "file:///s3cr3t"},
        {"api_key": ["s3cr3t"]},
        {"timeout": "10min"},
        {"models": "s3cr3t"},
    ],
)
def test_bad_settings_are_refused_without_being_repeated(settings):
    with pytest.raises(ConfigError, match=r"test: \[open_meteo\] \w+: ") as raised:
        parse_config({"open_meteo": settings}, "test")
    assert "s3cr3t" not in str(raised.value)


@pytest.mark.parametrize(
    ("url", "key", "hosts"),
    [
        (None, None, ("api", "previous-runs-api")),
        (None, KEY, ("customer-api", "customer-previous-runs-api")),
        (f"{FREE_URL}?models=icon_d2", None, ("api", "previous-runs-api")),
        (f"{FREE_URL}?models=icon_d2", KEY, ("customer-api", "customer-previous-runs-api")),
    ],
)
def test_open_meteos_own_hosts_follow_the_key_and_the_days(url, key, hosts):
    settings = OpenMeteoConfig(url=url, api_key=key)
    expected = [f"https://{host}.open-meteo.com/v1/forecast" for host in hosts]
    assert [settings.endpoint(is_past) for is_past in (False, True)] == expected


def test_a_key_that_is_sent_to_a_free_host_is_explained(service, server):
    server.is_free = True
    assert "a free host takes no API key" in service(api_key=KEY).fetch()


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
