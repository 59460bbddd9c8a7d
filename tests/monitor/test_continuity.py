"""Restarts, changes of the config, and outcomes that come late, in parts or twice."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pvstream.config import Site
from pvstream.monitor import Monitor


def loss(day):
    day.power[0] *= 0.7


def as_stored(state):
    if isinstance(state, dict):
        return {key: as_stored(value) for key, value in state.items()}
    if isinstance(state, np.ndarray):
        assert state.dtype.kind in "fib"
        return state.copy()
    return json.loads(json.dumps(state, allow_nan=False))


def with_sites(world, *sites):
    return world.config.model_copy(update={"sites": sites})


@pytest.fixture(scope="module")
def alarmed(world):
    monitor = world.monitor()
    world.run(monitor, range(60, 75), loss)
    assert [alarm.site for alarm in monitor.alarms] == ["site-1"]
    return as_stored(monitor.get_state())


def test_restarting_every_day_changes_nothing(world):
    steady, restarted = Monitor(world.config), Monitor(world.config)
    for number in range(75):
        restarted = world.restart(as_stored(restarted.get_state()))
        fault = loss if 40 <= number < 60 else None
        assert world.run(restarted, [number], fault) == world.run(steady, [number], fault)
    assert steady.past_alarms
    np.testing.assert_equal(restarted.get_state(), steady.get_state())


def test_one_bad_day_told_many_times_is_one_day(world):
    monitor = world.monitor()
    for _ in range(20):
        world.run(monitor, [60], lambda day: day.power.fill(0))
    assert not monitor.alarms


@settings(max_examples=5)
@given(st.permutations(range(60, 75)))
def test_order_and_parts_do_not_matter(world, alarmed, order):
    def morning_only(day):
        loss(day)
        day.power[:, 11:] = np.nan

    monitor = world.monitor()
    for number in order:
        monitor.observe(world.outcome(number, morning_only))
    assert not monitor.alarms
    for number in order:
        monitor.observe(world.outcome(number, loss))
    [alarm], [in_order] = monitor.alarms, world.restart(alarmed).alarms
    assert (alarm.kind, alarm.site) == (in_order.kind, in_order.site)
    assert alarm.size == pytest.approx(in_order.size, abs=4)


def test_corrected_measurements_clear_the_alarm(world, alarmed):
    monitor = world.restart(alarmed)
    for number in range(60, 75):
        monitor.observe(world.outcome(number))
    assert not monitor.alarms


def test_an_alarm_follows_its_site_through_changes_of_the_fleet(world, alarmed):
    first, second, third, _ = world.config.sites
    new = Site(name="new", latitude=first.latitude, longitude=first.longitude, capacity=1)
    changed = world.restart(alarmed, with_sites(world, new, third, second, first))
    [alarm], [before] = changed.alarms, world.restart(alarmed).alarms
    assert replace(alarm, message=before.message) == before
    assert not world.restart(alarmed, with_sites(world, second, third)).alarms


def test_an_alarm_can_clear_after_its_neighbours_fall_silent(world, alarmed):
    monitor = world.restart(alarmed)
    world.run(monitor, range(75, 100), lambda day: day.power[1:].fill(np.nan))
    assert [alarm.kind for alarm in monitor.alarms] == ["stale"]


def test_a_new_capacity_accepts_a_loss_and_the_watch_goes_on(world, alarmed):
    first, *others = world.config.sites
    smaller = first.model_copy(update={"capacity": 0.7 * first.capacity})
    monitor = world.restart(alarmed, with_sites(world, smaller, *others))
    assert not monitor.alarms and monitor.past_alarms[-1].site == "site-1"
    assert not any(world.run(monitor, range(75, 115), loss).values())
    world.run(monitor, range(115, 130), lambda day: (loss(day), loss(day)))
    assert [alarm.site for alarm in monitor.alarms] == ["site-1"]


ANY_VALUES = arrays(float, (4, 24), elements=st.floats(-1e9, 1e9) | st.just(np.nan))


@pytest.mark.filterwarnings("error:::pvstream.monitor")
@given(power=ANY_VALUES, ghi=ANY_VALUES, gap=st.integers(-60, 400))
def test_any_values_leave_a_state_that_can_be_stored(world, alarmed, power, ghi, gap):
    monitor = world.restart(alarmed)
    for number in range(75 + gap, 78 + gap):
        outcome = world.outcome(number, lambda day: vars(day).update(power=power, ghi=ghi))
        monitor.observe(replace(outcome, flags=outcome.flags * (gap % 2)))
    assert world.restart(as_stored(monitor.get_state())).alarms == monitor.alarms
