"""Bad replies, outages and time-outs, and how the source backs off."""

import datetime as dt
import threading
from email.utils import format_datetime

import pytest

from pvstream.runtime.open_meteo import client as open_meteo
from pvstream.runtime.open_meteo.source import OpenMeteoSource
from tests.runtime.open_meteo.fetching import (
    BUSY,
    NOON,
    TOMORROW,
    Impatient,
    is_complete,
)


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
