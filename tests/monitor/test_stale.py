"""Input that stops coming, and input that is merely slow."""

import numpy as np
import pytest

from pvstream.monitor import Monitor


def silence(day):
    day.power[0] = np.nan


def freeze(day):
    day.power[0] = day.power[0].max()


def repeat(day):
    day.power[0] = np.linspace(0.5, 1, 24) * day.power[0].max() * (day.power[0] > 0)
    day.yesterday = np.where([[True], [False], [False], [False]], day.power, np.nan)


def lose_weather(day):
    day.ghi[0] = np.nan


@pytest.mark.parametrize(
    ("fault", "days", "words"),
    [
        (silence, 4, "missing"),
        (freeze, 4, "stuck"),
        (repeat, 4, "repeat those of the day before"),
        (lose_weather, 2, "want of weather"),
    ],
)
def test_one_stale_site(world, fault, days, words):
    monitor = world.monitor()
    standing = world.run(monitor, range(60, 70), fault)
    assert [number for number in standing if standing[number]] == list(range(59 + days, 70))
    [alarm] = monitor.alarms
    assert (alarm.kind, alarm.site, alarm.since) == ("stale", "site-1", world.date(60))
    assert alarm.size == 10 and words in alarm.message
    assert not world.run(monitor, [70])[70]


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_weeks_of_announced_outage_raise_nothing(world, value):
    def curtail(day):
        day.power[0], day.curtailed[0] = value, True

    monitor = world.monitor()
    standing = world.run(monitor, range(60, 110), curtail) | world.run(monitor, range(110, 130))
    assert not any(standing.values())


def test_the_day_that_is_repeated_is_no_evidence_either(world):
    def late_and_then_repeated(day):
        day.power[0] = np.roll(day.power[0], 2)
        if day.number % 2:
            repeat(day)

    assert not any(world.run(world.monitor(), range(60, 76), late_and_then_repeated).values())


def test_a_silent_fleet_is_one_alarm(world):
    monitor = world.monitor()
    for number in range(60, 66):
        monitor.issued(world.outcome(number).forecast)
    [alarm] = monitor.alarms
    assert alarm.site is None and "4 of 4 sites" in alarm.message


def test_a_site_that_never_reports(world):
    [alarm] = world.run(Monitor(world.config), range(6), silence)[5]
    assert (alarm.site, alarm.since) == ("site-1", world.date(0))


def test_one_long_silence_does_not_excuse_the_next(world):
    monitor = world.monitor()
    world.run(monitor, range(60, 72), silence)
    world.run(monitor, [72])
    assert world.run(monitor, range(73, 77), silence)[76]


@pytest.mark.parametrize(
    "arriving",
    [
        lambda today: [today - 12] * (today >= 12),
        lambda today: range(today - 7, today) if today and today % 7 == 0 else [],
    ],
    ids=["always late", "weekly"],
)
def test_slow_habits_are_not_stale(world, arriving):
    monitor = Monitor(world.config)
    for today in range(40):
        monitor.issued(world.outcome(today).forecast)
        for number in arriving(today):
            monitor.observe(world.outcome(number))
    assert not monitor.alarms and not monitor.past_alarms


def test_downtime_is_not_silence(world):
    assert not world.run(world.monitor(), [200])[200]


def test_revisions_count_once_and_can_end_a_fallback(world):
    monitor = world.monitor()
    for _ in range(5):
        monitor.issued(world.outcome(60, lose_weather).forecast)
    assert not monitor.alarms
    monitor.issued(world.outcome(61, lose_weather).forecast)
    assert monitor.alarms
    monitor.issued(world.outcome(61).forecast)
    assert not monitor.alarms
