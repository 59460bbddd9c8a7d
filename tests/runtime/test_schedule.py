"""The daemon with an issue time, on a simulated clock."""

import datetime as dt
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from pvstream.monitor.health import freshness_problems

BERLIN = ZoneInfo("Europe/Berlin")
AT_TEN = {"issue_time": "10:00"}


@pytest.mark.parametrize("issue_time", ["00:00", "02:30", "23:30"])
@pytest.mark.parametrize(("change", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_one_forecast_a_day_across_a_clock_change(install, plants, issue_time, change, hours):
    site, day = install(schedule={"issue_time": issue_time}), pd.Timestamp(change)
    dates = [str(date.date()) for date in pd.date_range(day - pd.Timedelta("1D"), periods=4)]
    site.drop(plants.weather(dates[0], dates[-1]))
    start, end = (pd.Timestamp(f"{dates[at]} {issue_time}", tz=BERLIN) for at in (0, 2))
    issued_at = {}
    for now in pd.date_range(start, end, freq="30min").to_pydatetime():
        site.cycle(now)
        issued_at.setdefault(site.days[-1], f"{now:%Y-%m-%d %H:%M}")
        assert not freshness_problems(site.summary, now)
    on_the_day = "03:30" if (issue_time, hours) == ("02:30", 23) else issue_time
    assert issued_at == {
        dates[1]: f"{dates[0]} {issue_time}",
        dates[2]: f"{dates[1]} {on_the_day}",
        dates[3]: f"{dates[2]} {issue_time}",
    }
    assert site.days == dates[1:]
    assert (site.summary["counters"]["forecasts"], site.summary["counters"]["revisions"]) == (3, 0)
    assert site.quantiles(change).time.nunique() == hours


def test_live_days_equal_a_replay_under_the_same_issue_time(install, plants):
    live, replay = install("live", schedule=AT_TEN), install("replay", schedule=AT_TEN)
    rows = plants.rows("2024-05-01", "2024-05-05")
    replay.replay(rows)
    for now in pd.date_range("2024-04-30 10:00", periods=5, tz=BERLIN):
        live.drop(plants.weather(now.date() + dt.timedelta(days=1)))
        if (is_past := rows.time < now).any():
            live.drop(rows.loc[is_past, ["site", "time", "power"]])
        live.cycle(now.to_pydatetime())
    assert live.files == replay.files


def test_a_fallback_is_revised_only_by_new_weather_before_the_day_starts(install, plants):
    site = install(schedule=AT_TEN)
    site.cycle("2024-05-01 10:00")
    assert site.header("2024-05-02")["fallback_sites"] == ["site-1", "site-2"]
    for now in "2024-05-01 15:00", "2024-05-01 16:00":
        site.drop(plants.weather("2024-05-02", sites=["site-1"]))
        site.cycle(now)
        assert site.header("2024-05-02")["revision"] == 1
    site.drop(plants.weather("2024-05-02"))
    site.cycle("2024-05-02 00:00")
    assert site.header("2024-05-02")["fallback_sites"] == ["site-2"]
    assert site.header("2024-05-02")["revision"] == 1


def test_the_newest_run_is_used_and_a_later_one_revises_nothing(install, plants):
    site, weather = install(schedule=AT_TEN), plants.weather("2024-05-02")
    site.drop(*(weather.assign(issued=f"2024-05-01T{hour}:00Z") for hour in ("06", "00")))
    site.cycle("2024-05-01 10:00")
    site.drop(weather.assign(issued="2024-05-01T12:00Z", ghi=weather.ghi / 2))
    site.cycle("2024-05-01 18:00")
    assert site.header("2024-05-02")["weather_issued"] == "2024-05-01T06:00:00Z"


def test_after_downtime_missed_days_are_learned_and_only_the_due_one_published(install, plants):
    site = install(schedule=AT_TEN)
    site.drop(plants.weather("2024-05-02"))
    site.cycle("2024-05-01 10:00")
    site.stop()
    back = dt.datetime(2024, 5, 6, 12, tzinfo=BERLIN)
    assert freshness_problems(site.summary, back)
    site.drop(plants.weather("2024-05-03", "2024-05-08"), plants.power("2024-05-02", "2024-05-05"))
    site.cycle(back)
    assert site.days == ["2024-05-02", "2024-05-07"]
    assert site.header("2024-05-07")["last_learned"] == "2024-05-05"
    assert site.summary["rolling"]["7"]["days"] == site.summary["counters"]["missed_days"] == 4
    assert site.summary["next_due"] == "2024-05-07T08:15:00+00:00"


def test_a_clock_set_back_issues_nothing_twice(install, plants):
    site = install(schedule=AT_TEN)
    site.drop(plants.weather("2024-05-01", "2024-05-03"), plants.power("2024-05-01"))
    site.cycle("2024-05-01 10:00")
    for now in "2024-05-02 10:00", "2024-05-02 09:00", "1970-01-01 10:00", "2024-05-02 10:00":
        site.cycle(now)
        assert site.latest == "2024-05-03"
    assert [site.header(day)["revision"] for day in site.days] == [0, 0]


@pytest.mark.parametrize("wrong", ["2024-05-05 12:00", "2031-01-01 12:00"])
def test_a_clock_set_forward_and_corrected_blocks_no_real_day(install, plants, wrong):
    site = install(schedule=AT_TEN)
    site.drop(plants.weather("2024-05-02", "2024-05-04"))
    site.cycle("2024-05-01 10:00")
    published = site.files
    for now in wrong, "2024-05-01 13:00":
        site.cycle(now)
    assert (site.files, site.latest) == (published, "2024-05-02")
    site.drop(plants.power("2024-05-02"))
    for day in "2024-05-02", "2024-05-03":
        site.cycle(f"{day} 10:00")
    assert site.days == ["2024-05-02", "2024-05-03", "2024-05-04"]
    assert (site.latest, site.summary["last_learned"]) == ("2024-05-04", "2024-05-02")
    assert site.summary["fallback_sites"] == site.summary["alarms"] == []


def test_what_stood_at_the_deadline_is_scored_too(install, plants):
    revised, left, down = (install(name, schedule=AT_TEN) for name in ("a", "b", "c"))
    for site in revised, left:
        site.cycle("2024-05-01 10:00")
    for site in revised, down:
        site.drop(plants.weather("2024-05-02"))
        site.cycle("2024-05-01 15:00")
    for site in revised, left, down:
        site.drop(plants.power("2024-05-02"))
        site.cycle("2024-05-03 00:05")
    scores = [site.scores.iloc[0] for site in (revised, left, down)]
    assert scores[0].pinball_at_deadline == scores[1].pinball_at_deadline == scores[1].pinball
    assert scores[0].pinball == scores[2].pinball != scores[1].pinball
    assert pd.isna(scores[2].pinball_at_deadline)
    # Each was also down at the deadline of 3 May.
    late = [site.summary["counters"]["late_forecasts"] for site in (revised, left, down)]
    assert late == [2, 1, 2]


def test_a_forecast_at_ten_uses_that_mornings_measurements(install, plants):
    rows = plants.rows("2024-05-01", "2024-05-21")
    medians = []
    for name, since in (("plain", None), ("morning", "00:00"), ("afternoon", "08:00")):
        site = install(name, schedule=AT_TEN)
        is_halved = since is not None and rows.time >= f"2024-05-20 {since}Z"
        site.replay(rows.assign(power=rows.power / (1 + is_halved)))
        medians.append(site.quantiles("2024-05-21").power.sum())
    assert medians[1] != medians[0] == medians[2]


def test_a_replay_falls_back_where_the_service_would_and_says_how_often(install, plants, caplog):
    site, rows = install(schedule=AT_TEN), plants.rows("2024-05-01", "2024-05-04")
    start = rows.time.dt.tz_convert(BERLIN).dt.normalize()
    hours = start.dt.day.map({1: -16, 2: -10, 3: 1, 4: -14})
    site.replay(rows.assign(issued=start + pd.to_timedelta(hours, "h")))
    headers = [site.header(day) for day in site.days]
    assert [len(header["fallback_sites"]) for header in headers] == [0, 0, 2, 0]
    assert [header["revision"] for header in headers] == [0, 1, 0, 0]
    assert "for want of weather: 2" in caplog.text
    assert "on 2 of them a weather run came after [schedule] issue_time, and 1 were" in caplog.text
