from unittest import mock

import pandas as pd
import pytest

from pvstream.base.errors import ConfigError, InputError
from pvstream.runtime.pipeline.pipeline import Pipeline
from pvstream.runtime.pipeline.workspace import CommitTimer


@pytest.fixture(scope="module")
def week(plants):
    return plants.rows("2024-05-01", "2024-05-07")


def may(*days):
    return [f"2024-05-{day:02}" for day in days]


@pytest.mark.parametrize("delay", [0, 2])
def test_stopping_and_resuming_changes_no_byte(install, plants, week, delay):
    through, paused = install("through"), install("paused")
    assert through.replay(week, delay=delay)
    assert paused.replay(week, last="2024-05-02", delay=delay)
    assert paused.days == may(1, 2)
    assert not paused.replay(week, delay=delay, stop_after="2024-05-04")
    assert paused.days == may(1, 2, 3, 4)
    paused.replay(week, last="2024-05-05", delay=delay)
    # Held-back measurements are in the state: the last call has only the new days' rows.
    paused.replay(plants.rows("2024-05-06", "2024-05-07"), delay=delay)
    assert paused.files == through.files
    pd.testing.assert_frame_equal(paused.scores, through.scores)
    assert through.header("2024-05-07")["last_learned"] == may(6 - delay)[0]
    assert through.summary["last_learned"] == may(7 - delay)[0]


def test_days_after_the_last_commit_are_done_again_alike(install, week):
    through, killed = install("through"), install("killed")
    through.replay(week, delay=1)

    def commit_once_then_die(timer, commit):
        if len(killed.days) == 3:
            commit()
        if len(killed.days) == 5:
            raise SystemExit

    patch = mock.patch.object(CommitTimer, "commit_if_due", commit_once_then_die)
    with patch, pytest.raises(SystemExit):
        killed.replay(week, delay=1)
    assert killed.summary["last_issued"] == "2024-05-03"
    killed.replay(week, delay=1)
    assert killed.files == through.files
    assert killed.summary["counters"] == through.summary["counters"]


def test_only_measurements_that_were_never_learned_are_warned_of(install, plants, caplog):
    site = install(model={"late_days": 1})
    rows = pd.concat([plants.power("2024-04-28", "2024-04-30"), plants.rows(*may(1, 5))])
    site.replay(rows, last="2024-05-04")
    assert "3 days (2024-04-28 to 2024-04-30) cannot be learned" in caplog.text
    caplog.clear()
    site.replay(rows, first="2024-05-01")
    assert "cannot be learned" not in caplog.text


def test_a_replay_keeps_the_weather_that_the_daemon_holds(install, plants):
    site = install(schedule={"issue_time": "10:00"})
    site.drop(plants.weather(*may(2, 5)))
    site.cycle("2024-05-01 10:00")
    site.stop()
    site.replay(plants.power("2024-05-02"), last="2024-05-02")
    site.cycle("2024-05-04 10:00")
    assert site.header("2024-05-05")["fallback_sites"] == []


def test_files_that_part_within_a_day_are_joined(install, week):
    whole, parted = install("whole"), install("parted")
    whole.replay(week)
    is_early = week.time < "2024-05-04 10:00Z"
    parted.replay(week[is_early])
    assert parted.days == may(1, 2, 3)
    parted.replay(week[~is_early])
    assert parted.files == whole.files


def test_the_state_holds_nothing_after_until(install, week):
    site = install()
    site.replay(week, first="2024-05-03", last="2024-05-04")
    site.cycle()
    assert site.days == may(3, 4)
    assert str(Pipeline.open(site.state).history.observations_span[1]) == "2024-05-04"


def test_an_issue_time_holds_back_measurements_and_later_runs(install, plants, caplog):
    site = install(schedule={"issue_time": "10:00"})
    rows = plants.rows("2024-05-01", "2024-05-04")
    eve = rows.time.dt.tz_convert("Europe/Berlin").dt.normalize() - pd.Timedelta("1D")
    early, late = (rows.assign(issued=eve + pd.Timedelta(hours=hour)) for hour in (8, 14))
    site.replay(pd.concat([early[rows.time >= "2024-05-02 22:00Z"], late]), hindsight=True)
    assert site.header("2024-05-04")["last_learned"] == "2024-05-02"
    assert site.header("2024-05-04")["weather_issued"] == "2024-05-03T06:00:00Z"
    assert site.header("2024-05-02")["weather_issued"] == "2024-05-01T12:00:00Z"
    assert caplog.text.count("after the forecast was due") == 1


def test_days_and_sites_without_weather_fall_back(install, plants):
    site = install()
    rows = [plants.rows("2024-05-01"), plants.power("2024-05-02")]
    site.replay(pd.concat([*rows, plants.rows("2024-05-04", sites=["site-2"])]))
    both = ["site-1", "site-2"]
    assert [site.header(day)["fallback_sites"] for day in site.days] == [[], both, both, ["site-1"]]
    assert site.header("2024-05-03")["last_learned"] == "2024-05-02"


def test_days_years_away_from_the_rest_are_left_out(install, plants, week, caplog):
    site = install()
    rows = pd.concat([plants.rows("2004-05-01"), week, plants.rows("2042-05-01")])
    site.replay(rows)
    assert site.days == may(*range(1, 8))
    assert "2004-05-01 is left out" in caplog.text
    assert "--from 2042-05-01" in caplog.text
    site.replay(rows, first="2042-05-01")
    assert site.days[7:] == ["2042-05-01"]


def test_a_long_gap_in_a_real_history_is_jumped(install, plants, week):
    site = install()
    site.replay(pd.concat([week, plants.rows("2025-05-01", "2025-05-07")]))
    assert len(site.days) == 14


def test_nothing_to_replay_makes_no_state(install, plants, week):
    site = install()
    with pytest.raises(InputError, match="no weather"):
        site.replay(plants.power("2024-05-01"))
    with pytest.raises(InputError, match="runs from 2024-05-01 to 2024-05-07"):
        site.replay(week, first="2024-06-01")
    with pytest.raises(InputError, match="is before --from"):
        site.replay(week, first="2024-05-03", last="2024-05-02")
    assert not site.state.exists()
    assert not site.output.exists()


def test_a_refused_config_or_file_leaves_the_state_untouched(install, week):
    site = install()
    site.replay(week, last="2024-05-01")
    before = (site.state / "state.sqlite").read_bytes()
    with pytest.raises(ConfigError, match="step"):
        install(day={"step": "30min"}).replay(week)
    with pytest.raises(ConfigError, match="late_days to 9"):
        install(model={"late_days": 3}).replay(week, delay=9)
    with pytest.raises(InputError):
        site.replay(week.drop(columns="time"))
    assert (site.state / "state.sqlite").read_bytes() == before


def test_the_api_key_is_never_stored(install, plants, week):
    secret = plants.fleet.config.model_validate({"open_meteo": {"api_key": "hunter2"}}).open_meteo
    site = install(config=plants.fleet.config.model_copy(update={"open_meteo": secret}))
    assert site.config.open_meteo.api_key
    site.replay(week, last="2024-05-01")
    assert b"hunter2" not in (site.state / "state.sqlite").read_bytes()
