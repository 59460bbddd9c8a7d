"""Planned outages and export limits, from a file to the published forecasts."""

import pandas as pd
import pytest

AT_TEN = {"issue_time": "10:00"}


def plan(start, end, site="site-1", **columns):
    stamps = {"start": pd.Timestamp(start, tz="UTC"), "end": pd.Timestamp(end, tz="UTC")}
    return pd.DataFrame([{"site": site, **stamps, **columns}])


def power(site, folder, file="trajectories"):
    return pd.read_feather(site.output / folder / f"{file}.arrow")


@pytest.mark.parametrize("folder", ["2024-05-03", "forecasts/20240503T0400Z"])
@pytest.mark.parametrize("file", ["trajectories", "quantiles", "envelope"])
def test_forecasts_keep_within_the_plans(planned, folder, file):
    free, bound = (power(site, folder, file) for site in planned)
    is_morning = free.time.between("2024-05-03 08:00Z", "2024-05-03 09:00Z")
    is_noon = free.time.between("2024-05-03 10:00Z", "2024-05-03 12:00Z")
    expected = free.power.mask(is_morning & (free.site == "site-1"), free.power / 2)
    expected = expected.mask(is_noon & (free.site == "site-2"), expected.clip(upper=40))
    assert (expected != free.power).any()
    pd.testing.assert_series_equal(bound.power, expected)


@pytest.fixture
def planned(install, plants):
    sites = [install(name, schedule=AT_TEN | {"every": "6h"}) for name in ("free", "bound")]
    rows = plants.rows("2024-05-02", "2024-05-03")
    sites[0].replay(rows)
    half = plan("2024-05-03 08:00", "2024-05-03 10:00", available=0.5)
    sites[1].replay([rows, half, plan("2024-05-03 10:00", "2024-05-03 13:00", "site-2", limit=40)])
    return sites


def test_a_plan_counts_from_when_it_was_issued(install, plants):
    site = install(schedule=AT_TEN | {"every": "6h"})
    outage = plan("2024-05-03", "2024-05-04", available=0, issued="2024-05-02T12:00Z")
    site.replay([plants.rows("2024-05-02", "2024-05-03"), outage])
    folders = "2024-05-03", "forecasts/20240502T1000Z", "forecasts/20240502T1600Z"
    frames = [power(site, folder) for folder in folders]
    totals = [f.power[(f.site == "site-1") & (f.time >= "2024-05-03 00:00Z")].sum() for f in frames]
    assert [total > 0 for total in totals] == [True, True, False]


def test_where_the_data_set_the_pace_a_new_plan_revises_tomorrow(install, plants):
    site = install()
    for frame in plants.weather("2024-05-02"), plan("2024-05-01", "2024-06-01", available=0):
        site.drop(frame)
        site.cycle("2024-05-01 12:00")
    assert site.header("2024-05-02")["revision"] == 1
    assert not power(site, "2024-05-02").query("site == 'site-1'").power.any()


def test_an_outage_logged_afterwards_does_not_revise_its_day(install, plants):
    site = install()
    site.drop(plants.weather("2024-05-01", "2024-05-02").assign(issued="2024-04-30T06:00Z"))
    site.cycle("2024-04-30 12:00")
    site.drop(plan("2024-05-01 06:00", "2024-05-01 14:00", available=0))
    site.cycle("2024-05-02 08:00")
    assert site.header("2024-05-01")["revision"] == 0


def test_a_dull_morning_under_a_limit_informs_the_update(install, plants):
    rows, medians = plants.rows("2024-06-01", "2024-06-04"), []
    rows.loc[rows.time >= "2024-06-04 07:00Z", "power"] *= 0.25
    limit = 0.6 * plants.fleet.config.sites[0].capacity
    for plans in [], [plan("2024-06-04", "2024-06-05", limit=limit)]:
        site = install(f"{len(plans)}", schedule=AT_TEN | {"every": "12h", "horizon_days": 0})
        site.replay([rows, *plans])
        noon = power(site, "forecasts/20240604T1000Z", "quantiles").query("site == 'site-1'")
        medians.append(noon.power[noon.time == noon.time.min()].median())
    assert medians[1] == pytest.approx(medians[0], rel=0.01)
    assert medians[1] < 0.8 * limit


def test_a_plant_that_dies_under_a_limit_raises_an_alarm(install, plants):
    rows, site = plants.rows("2024-06-01", "2024-06-08"), install()
    limit, is_own = 0.3 * plants.fleet.config.sites[0].capacity, rows.site == "site-1"
    held = rows.power.clip(upper=limit).mask(rows.time >= "2024-06-05 00:00Z", 0)
    rows = rows.assign(power=rows.power.mask(is_own, held))
    site.replay([rows, plan("2024-06-01", "2024-07-01", limit=limit)])
    assert [(each["kind"], each["site"]) for each in site.summary["alarms"]] == [("loss", "site-1")]


@pytest.mark.parametrize("columns", [{"available": 0.0}, {"available": 0.5}, {"limit": 50.0}])
def test_a_plan_raises_no_alarm_and_teaches_nothing_false(install, plants, caplog, columns):
    rows, sound, site = plants.rows("2024-05-01", "2024-06-16"), install("sound"), install()
    during = (rows.site == "site-1") & rows.time.between("2024-05-28 00:00Z", "2024-06-15 00:00Z")
    held = (rows.power * columns.get("available", 1)).clip(upper=columns.get("limit"))
    # Half a plant tells of the whole. Otherwise the days must count as if never measured.
    sound.replay(rows.assign(power=rows.power.mask(during & (columns.get("available") != 0.5))))
    caplog.clear()
    rows = rows.assign(power=rows.power.mask(during, held))
    site.replay([rows, plan("2024-05-28", "2024-06-15", **columns)])
    assert "alarm" not in caplog.text
    after = [
        power(each, "2024-06-15", "quantiles").query("site == 'site-1'") for each in (site, sound)
    ]
    assert after[0].power.mean() == pytest.approx(after[1].power.mean(), rel=0.05)
