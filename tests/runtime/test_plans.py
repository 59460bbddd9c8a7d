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
