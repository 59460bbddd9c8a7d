"""The real APScheduler and threads, on a wall clock that the test sets."""

import datetime as dt
import queue
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import pytest

from pvstream.config.load import parse_config
from pvstream.runtime.schedule import Schedule
from pvstream.runtime.service import runner
from pvstream.runtime.service.runner import CycleLoop, ScheduleTrigger

ORIGIN = dt.datetime(2024, 5, 1, 8, tzinfo=dt.UTC)
SECOND, DAY = dt.timedelta(seconds=1), dt.timedelta(days=1)


def schedule_at(issue_time):
    tables = {"day": {"timezone": "Europe/Berlin"}, "schedule": {"issue_time": issue_time}}
    return Schedule(parse_config(tables, "test"))


@pytest.fixture
def set_clock(monkeypatch):
    shift_s = 0.0

    def wall_s():
        return time.time() + shift_s

    class Shifted(dt.datetime):
        @classmethod
        def now(cls, zone):
            return dt.datetime.fromtimestamp(wall_s(), zone)

    def set_clock(moment):
        nonlocal shift_s
        shift_s = moment.timestamp() - time.time()

    monkeypatch.setattr("apscheduler.schedulers.base.datetime", Shifted)
    monkeypatch.setattr(runner, "dt", SimpleNamespace(datetime=Shifted, UTC=dt.UTC))
    monkeypatch.setattr(runner, "time", SimpleNamespace(time=wall_s, monotonic=time.monotonic))
    monkeypatch.setattr(runner, "_POLL_S", 0.01)
    set_clock(ORIGIN - 3600 * SECOND)
    return set_clock


@contextmanager
def running(cycle=lambda now: None, next_fetch=lambda after: None):
    """Yields a function that waits for the next cycle and returns its time."""
    cycles, stopping = queue.SimpleQueue(), threading.Event()
    daemon = SimpleNamespace(
        cycle=lambda now: (cycles.put(now), cycle(now)),
        poll=lambda now: None,
        next_fetch=next_fetch,
    )
    with ThreadPoolExecutor() as pool:
        result = pool.submit(CycleLoop(daemon, schedule_at("10:00"), mock.Mock(), stopping).run)
        try:
            yield lambda: cycles.get(timeout=20)
        finally:
            stopping.set()
        result.result()


@pytest.mark.parametrize("start", ["2025-03-28", "2025-10-24"])
def test_a_local_time_that_is_skipped_or_doubled_fires_once_a_day(start):
    trigger = ScheduleTrigger(schedule_at("02:30").next_origin)
    times = [dt.datetime.fromisoformat(f"{start}T12:00Z")]
    for _ in range(3):
        times.append(trigger.get_next_fire_time(times[-1], times[-1]).astimezone(dt.UTC))
    assert [(moment.date() - times[0].date()).days for moment in times] == [0, 1, 2, 3]
    hours = [f"{times[at]:%H:%M}" for at in (1, 3)]
    assert hours == (["01:30", "00:30"] if "-03-" in start else ["00:30", "01:30"])


def test_missed_origins_are_not_listed():
    trigger = ScheduleTrigger(schedule_at("10:00").next_origin)
    later = ORIGIN.replace(year=2124)
    assert trigger.get_next_fire_time(ORIGIN, later - SECOND) == later


@pytest.mark.parametrize("days", [0, -30, 3652])
def test_the_trigger_fires_the_origin_also_after_the_clock_is_set(set_clock, days):
    origin = ORIGIN + days * DAY
    with running() as next_cycle:
        assert next_cycle() < ORIGIN
        set_clock(origin - SECOND)
        assert origin - SECOND <= next_cycle() < origin
        assert origin <= next_cycle() < origin + 20 * SECOND


def test_a_retry_that_a_cycle_asks_for_is_fired_and_waits_for_that_cycle(set_clock):
    retries, ends = [], []

    def cycle(now):
        if not retries:
            retries.append(now + 0.1 * SECOND)
            time.sleep(0.2)
        ends.append(now)

    with running(cycle, lambda after: next((at for at in retries if at > after), None)) as cycles:
        first, second = cycles(), cycles()
        assert second - first >= 0.2 * SECOND
        assert ends[0] == first


def test_a_poll_leaves_the_origin_to_the_trigger_and_makes_up_for_it_in_a_minute(install):
    fired, missed = (install(name, schedule={"issue_time": "10:00"}) for name in "ab")
    for site in fired, missed:
        site.cycle(ORIGIN - 10 * SECOND)
        site.daemon.poll(ORIGIN + SECOND)
        assert "2024-05-02" not in site.days
    fired.cycle(ORIGIN + SECOND)
    missed.daemon.poll(ORIGIN + 50 * SECOND)
    assert fired.latest == missed.latest == "2024-05-02"


def test_the_disk_is_tried_again_but_a_bug_stops_the_service(set_clock, monkeypatch, caplog):
    monkeypatch.setattr(runner, "_LONGEST_RETRY_S", 0.05)
    daemon = mock.Mock(**{"cycle.side_effect": [OSError(28, "full"), KeyError]})
    notifier, stopping = mock.Mock(), threading.Event()
    with pytest.raises(KeyError):
        CycleLoop(daemon, schedule_at("10:00"), notifier, stopping).run()
    assert "full; nothing is lost" in caplog.text
    assert stopping.is_set()
    notifier.stopping.assert_called_once()
