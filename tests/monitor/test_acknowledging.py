"""An accepted change is the new normal: its alarm stays away, and a further fault raises one."""

import numpy as np
import pytest

from pvstream.monitor import Monitor


def scale(factor, sites=slice(0, 1)):
    def fault(day):
        day.power[sites] *= factor

    return fault


def late(steps):
    def fault(day):
        day.power[0] = np.roll(day.power[0], steps)

    return fault


def off(first, last):
    return lambda day: day.power[0, first:last].fill(0)


def spoil(**values):
    return lambda day: vars(day).update(values)


def accept_all(world, monitor):
    alarms = monitor.alarms
    assert alarms and all("pvstream ack" in alarm.message for alarm in alarms)
    identities = {alarm.identity for alarm in alarms}
    assert set(monitor.acknowledge(identities, "op")) == set(alarms)
    assert not monitor.alarms and monitor.past_alarms[-1].acknowledged_by == "op"
    assert not monitor.acknowledge(identities, "op")
    return world.restart(monitor.get_state())


def seen(standing):
    return {(alarm.kind, alarm.site) for alarms in standing.values() for alarm in alarms}


@pytest.mark.parametrize(
    ("sites", "change", "further", "expected"),
    [
        (4, scale(0.7), scale(0.5), ("loss", "site-1")),
        (1, scale(0.7), scale(0.5), ("loss", "site-1")),
        (4, scale(0.7, slice(3)), scale(0.45, slice(3)), ("loss", None)),
        (4, late(1), late(2), ("clock", "site-1")),
        (4, late(1), lambda day: (late(1)(day), scale(0.7)(day)), ("loss", "site-1")),
        (4, off(10, 13), off(0, 24), ("loss", "site-1")),
        (4, spoil(skill=0.0), spoil(skill=-3.0), ("weather", None)),
        (4, spoil(width=0.45), spoil(width=0.02), ("calibration", None)),
    ],
)
def test_only_a_further_fault_raises_an_alarm(make_world, sites, change, further, expected):
    world = make_world(sites) if sites != 4 else make_world()
    monitor = world.monitor()
    world.run(monitor, range(60, 100), change)
    accepted = accept_all(world, monitor).get_state()
    # The test of skill needs some days to compare with.
    for quiet_days in 20 if expected[0] == "weather" else 3, 55:
        monitor, start = world.restart(accepted), 100 + quiet_days
        assert not seen(world.run(monitor, range(100, start), change))
        assert expected in seen(world.run(monitor, range(start, start + 30), further))


@pytest.mark.parametrize("change", [scale(0.7), late(1), off(0, 24), off(10, 13)])
def test_a_repair_is_no_alarm_and_the_same_fault_again_is(world, change):
    monitor = world.monitor()
    world.run(monitor, range(60, 75), change)
    monitor = accept_all(world, monitor)
    assert not seen(world.run(monitor, range(75, 80), change) | world.run(monitor, range(80, 140)))
    assert seen(world.run(monitor, range(140, 160), change))


def test_a_loss_that_has_grown_is_accepted_as_it_is_now(world):
    monitor = world.monitor()
    world.run(monitor, range(60, 90), scale(0.8))
    world.run(monitor, range(90, 102), scale(0.5))
    assert not seen(world.run(accept_all(world, monitor), range(102, 130), scale(0.5)))


def test_an_accepted_loss_stays_accepted_although_last_year_was_better(make_world):
    world = make_world(1)
    monitor = world.monitor(400)
    world.run(monitor, range(400, 420), scale(0.7))
    assert not seen(world.run(accept_all(world, monitor), range(420, 520), scale(0.7)))


@pytest.mark.parametrize("name", ["power", "ghi"])
def test_a_silence_is_accepted_for_its_site_until_input_comes_again(world, name):
    def silence(*sites):
        def fault(day):
            getattr(day, name)[list(sites)] = np.nan

        return fault

    monitor = Monitor(world.config)
    world.run(monitor, range(8), silence(0))
    monitor = accept_all(world, monitor)
    assert seen(world.run(monitor, range(8, 16), silence(0, 1))) == {("stale", "site-2")}
    world.run(monitor, range(16, 18))
    assert seen(world.run(monitor, range(18, 30), silence(0))) == {("stale", "site-1")}
