"""The daemon without an issue time: late and odd data, changes of config, and retention."""

import pandas as pd
import pytest

from pvstream.base.errors import ConfigError
from pvstream.config import Config


def test_a_backlog_and_a_trickle_both_equal_replay(install, plants):
    replay, backlog, trickle = install("replay"), install("backlog"), install("trickle")
    days = "2024-03-29", "2024-04-02"
    replay.replay(plants.rows(*days))
    backlog.drop(plants.weather(*days), plants.power(*days))
    backlog.cycle()
    for day in pd.date_range(*days):
        for frame in plants.weather(day), plants.power(day):
            trickle.drop(frame)
            trickle.cycle()
    assert len(replay.days) == 5
    assert backlog.files == trickle.files == replay.files
    pd.testing.assert_frame_equal(trickle.scores, replay.scores)
    assert not list(trickle.inbox.iterdir())


def test_pieces_in_any_order_and_repeats_equal_one_file(install, plants):
    whole, pieces = install("whole"), install("pieces")
    power = plants.power("2024-05-01", "2024-05-02")
    later, earlier = plants.power("2024-05-02"), plants.power("2024-05-01")
    halves = [earlier[earlier.time.dt.hour >= 11], earlier[earlier.time.dt.hour < 11]]
    for site, frames in (whole, [power]), (pieces, [later, halves[0], later, halves[1], power]):
        for frame in plants.weather("2024-05-01", "2024-05-02"), *frames:
            site.drop(frame)
            site.cycle()
        assert site.summary["last_learned"] == "2024-05-02"
        site.drop(plants.weather("2024-05-03"))
        site.cycle()
    assert pieces.files == whole.files


def test_a_correction_changes_the_scores_and_not_the_model(install, plants):
    plain, corrected = install("plain"), install("corrected")
    for site in plain, corrected:
        site.drop(plants.rows("2024-05-01"))
        site.cycle()
    corrected.drop(plants.power("2024-05-01").assign(power=lambda rows: rows.power * 0.7))
    for site in plain, corrected:
        site.drop(plants.weather("2024-05-02"))
        site.cycle()
    assert corrected.files == plain.files
    assert corrected.scores.crps[0] != plain.scores.crps[0]


def test_a_silent_site_delays_nobody_and_is_learned_when_it_speaks(install, plants):
    site = install()
    site.drop(plants.weather("2024-05-01", "2024-05-02"))
    site.drop(plants.power("2024-05-01", sites=["site-1"]))
    site.cycle()
    assert site.header("2024-05-02")["last_learned"] == "2024-05-01"
    assert site.scores.steps[0] == 24
    site.drop(plants.power("2024-05-01", sites=["site-2"]))
    site.cycle()
    assert site.scores.steps[0] == 48


def test_measurements_that_come_too_late_are_counted(install, plants, caplog):
    site = install(model={"late_days": 1})
    site.drop(plants.weather("2024-05-01"), plants.rows("2024-05-02", "2024-05-04"))
    site.cycle()
    site.drop(plants.power("2024-05-01"))
    site.cycle()
    assert site.summary["counters"]["days_measured_too_late"] == 1
    assert "measurements of 2024-05-01 cannot be learned" in caplog.text


def test_a_site_without_weather_is_waited_for_then_falls_back_then_is_revised(install, plants):
    site = install()
    site.drop(plants.weather("2024-05-02", sites=["site-1"]))
    site.cycle("2024-05-01 10:00")
    site.cycle("2024-05-01 10:14")
    assert site.days == []
    site.cycle("2024-05-01 10:15")
    assert site.header("2024-05-02")["fallback_sites"] == site.summary["fallback_sites"]
    assert site.summary["fallback_sites"] == ["site-2"]
    site.drop(plants.weather("2024-05-02", sites=["site-2"]))
    site.cycle("2024-05-01 11:00")
    assert site.header("2024-05-02")["revision"] == 1
    assert site.summary["fallback_sites"] == []


def test_weather_that_keeps_coming_does_not_hold_a_day_for_ever(install, plants):
    site = install()
    for minute in range(0, 80, 10):
        assert site.days == []
        site.drop(plants.weather("2024-05-02", sites=["site-1"]))
        site.cycle(f"2024-05-01 {10 + minute // 60}:{minute % 60:02}")
    assert site.days == ["2024-05-02"]


def test_once_waits_for_no_site(install, plants):
    site = install()
    site.drop(plants.weather("2024-05-02", sites=["site-1"]))
    site.cycle(once=True)
    assert site.header("2024-05-02")["fallback_sites"] == ["site-2"]


def test_a_file_that_is_always_open_does_not_hold_up_once_for_ever(install, plants):
    site = install()
    site.drop(plants.weather("2024-05-02", sites=["site-1"]))
    with (site.inbox / "logger.csv").open("w"):
        for now in "10:00", "10:30", "11:00":
            assert site.days == []
            site.cycle(f"2024-05-01 {now}", once=True)
            site.stop()
    assert site.header("2024-05-02")["fallback_sites"] == ["site-2"]


def test_weather_with_a_wrong_month_or_year_takes_nothing_with_it(install, plants):
    site = install()
    site.drop(*map(plants.weather, ["2024-05-02", "2024-06-05", "2042-05-03"]))
    site.cycle("2024-05-01 10:00", once=True)
    assert site.days == ["2024-05-02"]


def test_a_backlog_of_weather_waits_for_the_measurements_being_copied(install, plants):
    site = install()
    site.drop(plants.weather("2024-05-01", "2024-05-06"))
    with (site.inbox / "power.csv").open("w") as file:
        site.cycle()
        assert site.days == []
        plants.power("2024-05-01", "2024-05-06").to_csv(file, index=False)
    site.cycle()
    assert site.header("2024-05-06")["last_learned"] == "2024-05-05"


def test_bad_files_are_moved_aside_with_the_reason(install, plants):
    site = install()
    for _ in range(2):
        (site.inbox / "bad.csv").write_text("site,time,power\nsite-1,teatime,1\n")
        site.drop(plants.weather("2024-05-01"))
        site.cycle()
    (site.inbox / "link.csv").symlink_to(site.state / "state.sqlite")
    site.cycle()
    rejected = site.inbox / "rejected"
    assert (rejected / "bad.csv").read_text() == (rejected / "bad.csv.2").read_text()
    reason = (rejected / "bad.csv.reason.txt").read_text()
    assert reason.startswith(str(site.inbox / "bad.csv"))
    assert "teatime" in reason
    assert "not a plain file" in (rejected / "link.csv.reason.txt").read_text()
    assert site.days == ["2024-05-01"]
    assert site.summary["counters"]["files_rejected"] == 3
    assert "and 2 more" in site.summary["notices"][0]
    site.cycle("2025-01-05")
    assert site.summary["notices"] == []


def test_without_a_config_it_continues_the_state_or_refuses_the_file(install, plants):
    replay, bare = install("replay"), install("bare", config=Config(), output={})
    bare.drop(plants.rows("2024-05-03"))
    with pytest.raises(ConfigError, match=r"\[\[sites\]\]"):
        bare.cycle()
    bare.stop()
    assert not bare.state.exists()
    install("bare").replay(plants.rows("2024-05-01", "2024-05-02"))
    bare.cycle()
    replay.replay(plants.rows("2024-05-01", "2024-05-03"))
    assert bare.files == replay.files


def test_sites_can_be_added_and_removed(install, plants):
    config = plants.fleet.config
    for day, sites in enumerate([config.sites[:1], config.sites[::-1], config.sites[1:]], 1):
        site = install(config=config.model_copy(update={"sites": sites}))
        site.drop(plants.rows(f"2024-05-0{day}"))
        site.cycle()
        site.stop()
        assert set(site.quantiles(f"2024-05-0{day}").site) == {one.name for one in sites}
        assert site.summary["last_learned"] == f"2024-05-0{day}"


def test_retention_bounds_the_folders_and_spares_what_the_older_copy_needs(install, plants):
    site = install(retention={"output_days": 2, "archive_days": 1})
    (site.inbox / "bad.csv").write_text("nonsense\n")
    for day in range(1, 6):
        site.drop(plants.rows(f"2024-05-0{day}"))
        site.cycle(f"2024-06-{5 * day:02}")
    site.cycle("2024-12-01")
    assert site.days == ["2024-05-04", "2024-05-05"]
    assert [path.name for path in site.state.glob("archive/*/*")] == ["0004.parquet"]
    assert not list(site.inbox.glob("rejected/*"))
    before = site.files
    site.stop()
    (site.state / "state.sqlite").unlink()
    site.cycle("2024-12-01")
    assert site.summary["last_learned"] == "2024-05-05"
    assert site.files == before


def test_replay_and_the_daemon_warn_as_check_does_and_only_once(install, plants, caplog):
    rows = plants.rows("2024-05-01", "2024-05-10")
    rows["power"] *= -1
    install("replay").replay(rows)
    assert caplog.text.count("negate") == 1
    caplog.clear()
    site = install()
    for day in rows[:240], rows[240:384], rows[384:]:
        site.drop(day)
        site.cycle()
    assert caplog.text.count("negate") == 1
