"""Each fault raises its own alarm and no other, keeps it up, and ends it on repair."""

import datetime as dt
import logging

import numpy as np
import pytest
from river.drift import PageHinkley

from pvstream.base.records import Observations
from pvstream.model.forecaster import Forecaster
from pvstream.monitor import Monitor
from pvstream.monitor.reference import Reference

FIRST, ALL = slice(0, 1), slice(None)


def scale(factor, sites=FIRST):
    def fault(day):
        day.power[sites] *= factor

    return fault


def shift(name, steps, sites=FIRST):
    def fault(day):
        values = getattr(day, name)
        values[sites] = np.roll(values[sites], steps, axis=1)

    return fault


def spoil(**values):
    return lambda day: vars(day).update(values)


def trip_at_noon(day):
    day.power[0, 10:13] = 0


def loss_that_the_model_misses(day):
    day.power[0] *= 0.3
    day.bias = np.array([[-3], [0], [0], [0]])


def seen(standing):
    return {(alarm.kind, alarm.site) for alarms in standing.values() for alarm in alarms}


def check_alarm(world, fault, kind, site, within_days, start=60, lasting=40):
    monitor = world.monitor(start)
    during = world.run(monitor, range(start, start + lasting), fault)
    assert seen(during) == {(kind, site)}
    assert all(during[number] for number in range(start + within_days, start + lasting))
    [alarm] = monitor.alarms
    assert abs((alarm.since - world.date(start)).days) <= 5
    after = world.run(monitor, range(start + lasting, start + lasting + 25))
    assert seen(after) <= {(kind, site)} and not monitor.alarms
    assert monitor.past_alarms[-1].cleared >= world.date(start + lasting)
    return alarm


@pytest.mark.parametrize(
    ("fault", "kind", "site", "within_days", "size", "words"),
    [
        (scale(0.8), "loss", "site-1", 10, (15, 25), "less than before"),
        (loss_that_the_model_misses, "loss", "site-1", 10, (65, 75), "less than before"),
        (scale(0.7, ALL), "loss", None, 14, (22, 38), "less than before"),
        (scale(0.0), "loss", "site-1", 1, (95, 100), "outage"),
        (trip_at_noon, "loss", "site-1", 7, (30, 50), "outage"),
        (shift("power", 1), "clock", "site-1", 5, (50, 70), "min late"),
        (shift("power", -1, ALL), "clock", None, 5, (-70, -50), "min early"),
        (shift("power", 8), "clock", "site-1", 5, (440, 520), "min late"),
        (shift("ghi", 1, ALL), "clock", None, 5, (50, 70), "the weather is stamped"),
        (spoil(skill=0.0), "weather", None, 21, (80, 110), "CRPS"),
        (spoil(width=0.4), "calibration", None, 21, (50, 70), "outside the 80% band"),
        (spoil(bias=1.0), "calibration", None, 30, (35, 90), "% of measurements"),
    ],
)
def test_fault(world, fault, kind, site, within_days, size, words):
    alarm = check_alarm(world, fault, kind, site, within_days)
    assert size[0] <= alarm.size <= size[1]
    assert words in alarm.message


@pytest.mark.parametrize("source", [lambda number: number - 1, lambda number: 59])
def test_stale_or_frozen_weather(world, source):
    def fault(day):
        day.ghi, day.skill = world.inputs(source(day.number)).ghi, 0.25

    assert "foresees" in check_alarm(world, fault, "weather", None, within_days=21).message


def test_missed_changes_that_cost_no_skill_are_no_failed_feed(world):
    def missed(day):
        day.ghi = world.inputs(day.number - 1).ghi

    assert not seen(world.run(world.monitor(), range(60, 81), missed))


def test_a_single_site_at_15_minutes(make_world):
    world = make_world(1, step="15min")
    check_alarm(world, scale(0.75), "loss", "site-1", within_days=14)
    check_alarm(world, shift("power", 4), "clock", "site-1", within_days=5)


def test_one_of_two_sites_is_not_the_fleet(make_world):
    check_alarm(make_world(2), scale(0.7), "loss", "site-1", within_days=10)


def test_one_site_among_hundreds(make_world):
    world = make_world(200, radius_km=150.0)
    assert seen(world.run(world.monitor(30), range(30, 45), scale(0.7))) == {("loss", "site-001")}


def test_a_neighbour_that_grows_is_no_loss(make_world):
    world = make_world(2)
    assert not seen(world.run(world.monitor(), range(60, 110), scale(1.35)))


def test_curtailment_is_no_loss(world):
    def curtail(day):
        day.power[0] *= 0.2
        day.curtailed[0] = True

    assert not seen(world.run(world.monitor(), range(60, 85), curtail))


def test_an_outage_needs_no_history(world):
    assert seen(world.run(Monitor(world.config), range(4), scale(0.0))) == {("loss", "site-1")}


def test_a_clock_that_is_put_right_is_no_alarm(world):
    monitor = Monitor(world.config)
    world.run(monitor, range(50), shift("power", 1))
    assert "clock" not in {kind for kind, _ in seen(world.run(monitor, range(50, 80)))}


def test_a_sensor_offset_before_dawn_is_no_wrong_clock(make_world):
    world = make_world(1, dt.date(2023, 8, 1), latitude=55.0)

    def offset(day):
        day.power[0, 3:12] = np.maximum(day.power[0, 3:12], 0.012 * world.config.sites[0].capacity)

    assert not seen(world.run(Monitor(world.config), range(200), offset))


@pytest.mark.parametrize(
    ("sites", "radius_km", "fault", "is_in_doubt"),
    [
        (4, 10.0, scale(0.7), False),
        (4, 10.0, scale(0.7, ALL), True),
        (2, 120.0, scale(0.7), True),
        (1, 10.0, scale(0.7), True),
    ],
)
def test_only_a_close_neighbour_tells_plant_from_sky(
    make_world, sites, radius_km, fault, is_in_doubt
):
    world = make_world(sites, radius_km=radius_km)
    [alarm] = world.run(world.monitor(), range(60, 85), fault)[84]
    assert ("the plant or the sky" in alarm.message) == is_in_doubt


def test_a_month_of_flattering_skill_is_not_the_standard(world):
    monitor = world.monitor()
    world.run(monitor, range(60, 85), spoil(skill=0.9))
    assert not seen(world.run(monitor, range(85, 110)))


def test_a_bright_autumn_is_not_the_standard_for_a_repaired_plant(make_world):
    world = make_world(1)
    monitor = world.monitor(440)
    world.run(monitor, range(440, 480), scale(1.18))
    assert world.run(monitor, range(480, 500), scale(0.7))[499]
    assert not world.run(monitor, range(500, 530))[529]


def test_the_reference_keeps_up_with_a_fall_that_it_saw_the_year_before():
    reference, lags = Reference(np.array([np.inf]), np.array([0.04]), 1), []
    season = 0.1 * np.cos(np.arange(800) / 365.2425 * 2 * np.pi)[:, None, None]
    for day in range(45, 800):
        if reference.is_due(day):
            window = season[day - 44 : day + 1]
            reference.renew(day, window, np.ones_like(window), np.zeros((1, 1), bool))
        if day > 420:
            lags.append(np.array([reference.level[0], reference.foreseen(0)]) - season[day])
    trailing, foreseen = np.max(lags, axis=(0, 2))
    assert trailing > 0.04 and foreseen < 0.02


def test_a_loss_stands_through_the_seasons(make_world):
    world = make_world(1)
    standing = world.run(world.monitor(), range(60, 440), scale(0.75))
    assert all(standing[number] for number in range(75, 440))


def test_a_slow_decline_shows_against_the_year_before(make_world):
    world = make_world(1)
    monitor = world.monitor(400)
    world.run(monitor, range(400, 640), lambda day: scale(1 - (day.number - 400) / 900)(day))
    assert [alarm.kind for alarm in monitor.alarms] == ["loss"]


def test_a_worse_feed_becomes_normal_after_90_days(world):
    monitor = world.monitor()
    standing = world.run(monitor, range(60, 200), spoil(skill=0.0))
    assert sum(map(bool, standing.values())) == 90 and not monitor.alarms


@pytest.fixture
def unscreened(monkeypatch):
    """River gets every series, and not only those in which it could find something."""
    monkeypatch.setattr(
        "pvstream.monitor.faults.may_have_risen", lambda _, days, *rest: days.any(0)
    )


def test_river_alone_raises_the_skill_alarm(world, monkeypatch, unscreened):
    worse_feed, healthy = world.monitor(), world.monitor()
    monkeypatch.setattr(PageHinkley, "drift_detected", False)
    assert not seen(world.run(worse_feed, range(60, 90), spoil(skill=-1.0)))
    monkeypatch.setattr(PageHinkley, "drift_detected", True)
    world.run(healthy, [60])
    assert ["CRPS" in alarm.message for alarm in healthy.alarms] == [True]


def test_river_reads_each_day_once_in_order_as_last_corrected(world, monkeypatch, unscreened):
    monitor, read = world.monitor(), {}
    for number, skill in [(62, 0.2), (60, 0.9), (61, 0.3), (60, 0.4)]:
        monitor.observe(world.outcome(number, spoil(skill=skill)))
    monkeypatch.setattr(PageHinkley, "update", lambda self, x: read.setdefault(self, []).append(x))
    monitor.observe(world.outcome(63))
    # The 30 days of burn-in are left out.
    skill = np.array([0.5] * 30 + [0.4, 0.3, 0.2, 0.5])
    assert len(read) > len(world.config.sites)
    for days in read.values():
        np.testing.assert_allclose(days, 0.5 / 1.5 - skill / (2 - skill), atol=1e-6)


def test_three_days_without_skill_are_no_drift(world):
    assert not seen(world.run(world.monitor(), range(60, 63), spoil(skill=-20.0)))


def test_polar_night_raises_nothing_and_forgets_nothing(make_world):
    world = make_world(3, dt.date(2023, 6, 1), latitude=75.0)

    def sleeping_logger(day):
        day.power[0] *= 0.6
        day.power[day.power.max(1) < 0.01] = np.nan

    standing = world.run(world.monitor(), range(60, 320), sleeping_logger)
    assert seen(standing) == {("loss", "site-1")}
    assert all(standing[number] for number in range(80, 320))


def test_a_small_loss_in_a_northern_winter_waits_for_spring_and_a_large_one_does_not(make_world):
    world = make_world(1, dt.date(2023, 8, 1), latitude=52.0)
    assert world.run(world.monitor(110), range(110, 260), scale(0.75))[259]
    assert world.run(world.monitor(110), range(110, 150), scale(0.3))[149]


def test_the_model_learning_a_loss_does_not_hide_it(world, caplog):
    caplog.set_level(logging.INFO, "pvstream")
    forecaster, monitor = Forecaster(world.config), Monitor(world.config)
    for number in range(110):
        date, power = world.date(number), world.inputs(number).power
        power[0] *= 0.75 if 35 <= number < 95 else 1
        monitor.issued(forecaster.forecast(world.fleet.weather(date)))
        monitor.observe(forecaster.learn(Observations(date, power)))
        losses = [alarm.site for alarm in monitor.alarms if alarm.kind == "loss"]
        # The loss begins with a fortnight of cloud.
        assert losses == ["site-1"] or not 52 <= number < 95
    assert not losses
    assert caplog.text.count("alarm raised: loss at site 'site-1'") == 1
    assert caplog.text.count("alarm cleared: loss at site 'site-1'") == 1
