"""Updates in OUTPUT/forecasts, from replay, the daemon and `feed`."""

import json
import shutil

import pandas as pd
import pytest

from pvstream import ConfigError, read_history
from pvstream.runtime.service.feed import days_to_feed, feed_day

HOURLY = {"issue_time": "10:00", "every": "1h"}


def read(site, name, file="quantiles"):
    return pd.read_feather(site.output / name / f"{file}.arrow")


def test_the_dated_folder_is_a_slice_of_the_update_and_as_without_updates(install, plants):
    plain = install("plain", schedule={"issue_time": "10:00"})
    site = install(schedule=HOURLY | {"every": "4h", "horizon_days": 2})
    for each in plain, site:
        each.replay(plants.rows("2024-10-24", "2024-10-28"))
    assert plain.files.items() < site.files.items()
    assert not (plain.output / "forecasts").exists()
    assert list(plain.scores) == list(site.scores)[: len(list(plain.scores))]

    header = site.header("forecasts/20241026T0800Z")
    assert (header["origin"], header["day"]) == ("2024-10-26T08:00:00Z", "2024-10-26")
    assert (header["start"], header["end"]) == ("2024-10-26T08:00:00Z", "2024-10-28T23:00:00Z")
    for file in "quantiles", "trajectories", "envelope":
        day, update = read(site, "2024-10-27", file), read(site, "forecasts/20241026T0800Z", file)
        pd.testing.assert_frame_equal(
            update[update.time.isin(day.time)].reset_index(drop=True), day
        )

    on_the_long_day = [name[9:13] for name in site.updates if "20241026T22" <= name < "20241027T23"]
    assert on_the_long_day == ["2200", "0200", "0600", "0900", "1000", "1400", "1800", "2200"]
    assert (
        site.updates[-1] == (site.output / "forecasts/latest").readlink().name == "20241028T1900Z"
    )
    beyond = json.loads(site.header("forecasts/20241027T0900Z")["fallback_days"])
    assert beyond == {"2024-10-29": ["site-1", "site-2"]}


def test_stopping_and_resuming_changes_no_update(install, plants):
    through, paused = (install(name, schedule=HOURLY | {"every": "3h"}) for name in "ab")
    rows = plants.rows("2024-05-01", "2024-05-05")
    through.replay(rows)
    paused.replay(rows, last="2024-05-02")
    assert paused.updates[-1] == "20240502T1900Z"
    paused.replay(rows, stop_after="2024-05-04")
    paused.replay(rows)
    assert paused.files == through.files
    pd.testing.assert_frame_equal(paused.scores, through.scores)
    assert paused.summary["rolling"]["7"]["leads"]["1h"]["steps"] > 0


def test_history_fed_a_file_at_a_time_gets_the_updates_of_a_replay(install, plants):
    replay, live = (install(name, schedule={"every": "6h", "horizon_days": 2}) for name in "ab")
    replay.replay(plants.rows("2024-05-01", "2024-05-05"))
    history = read_history([replay.folder / "history-0.parquet"], live.config)
    for number, date in enumerate(days_to_feed(history, None, None)):
        feed_day(history, date, live.folder / "staged", is_first=not number)
        for file in sorted(live.folder.glob("staged/*")):
            file.rename(live.inbox / file.name)
            live.cycle()
    assert len(replay.updates) == 20
    assert live.files == replay.files


@pytest.mark.parametrize("issue_time", ["10:00", None])
def test_by_the_clock_only_the_newest_origin_is_made_and_a_silent_meter_stops_none(
    install, plants, issue_time
):
    site = install(schedule={"issue_time": issue_time, "every": "1h"})
    site.drop(plants.weather("2024-05-01", "2024-05-03"))
    for now in "12:20", "12:40", "13:00", "17:30":
        site.cycle(f"2024-05-01 {now}", once=True)
    assert site.updates == ["20240501T1000Z", "20240501T1100Z", "20240501T1500Z"]


def test_a_late_start_still_has_its_day_as_a_slice_of_the_update(install, plants):
    site = install(schedule={"issue_time": "10:00", "horizon_days": 2})
    site.drop(plants.weather("2024-05-01", "2024-05-03").assign(issued="2024-05-01T12:00Z"))
    site.cycle("2024-05-01 15:00")
    day, update = read(site, "2024-05-02"), read(site, "forecasts/20240501T0800Z")
    assert update[update.time.isin(day.time)].power.tolist() == day.power.tolist()
    assert site.summary["counters"]["late_forecasts"] == 1


def test_updates_from_a_wrong_clock_go_and_old_ones_are_pruned(install):
    site = install(schedule=HOURLY, retention={"forecasts_days": 1})
    for now in "2024-05-01 12:00", "2024-05-01 20:00", "2024-05-01 13:00":
        site.cycle(now)
    assert site.updates == ["20240501T1000Z", "20240501T1100Z"]
    assert (site.output / "forecasts/withdrawn/20240501T1800Z/quantiles.arrow").exists()
    site.cycle("2024-05-02 13:30")
    assert site.updates == ["20240501T1100Z", "20240502T1100Z"]
    assert (site.output / "forecasts/latest").readlink().name == "20240502T1100Z"


@pytest.mark.parametrize("every", ["90min", "0h", "30min", "2d"])
def test_origins_must_fall_on_steps(install, every):
    with pytest.raises(ConfigError, match=r"\[schedule\] every: must be a multiple"):
        install(schedule={"every": every})


def test_a_meter_file_padded_into_the_future_brings_no_origin_forward(install, plants):
    site, power = install(schedule={"every": "3h"}), plants.power("2024-05-01")
    site.drop(plants.weather("2024-05-01", "2024-05-02"))
    site.cycle("2024-05-01 09:10")
    site.drop(power.assign(power=power.power.mask(power.time >= "2024-05-01 07:00Z", 0)))
    site.cycle("2024-05-01 09:20")
    assert site.updates[-1] == "20240501T0700Z"


def test_a_stamp_with_a_wrong_year_brings_no_origin_forward_in_a_replay(install, plants):
    site, now = install(schedule={"issue_time": "10:00", "every": "12h"}), pd.Timestamp.now("UTC")
    days = [(now + pd.Timedelta(days=days)).date() for days in (-3, -2, 3, 365)]
    stray = plants.power(days[3]).iloc[[12]]
    site.replay([plants.weather(days[0], days[2]), plants.power(days[0], days[1]), stray])
    assert pd.Timestamp(site.updates[-1]) <= pd.Timestamp.now("UTC")


def test_a_site_and_scenarios_added_after_the_issue_time_are_in_the_update(install, plants):
    config, weather = plants.fleet.config, plants.weather("2024-05-01", "2024-05-04")
    fewer = config.model_copy(update={"sites": config.sites[:1]})
    site = install("site", fewer, schedule={"issue_time": "10:00"})
    site.drop(weather)
    site.cycle("2024-05-01 10:00")
    site.stop()
    schedule = {"issue_time": "10:00", "horizon_days": 1}
    site = install("site", schedule=schedule, output={"scenarios": 16})
    site.drop(weather)
    site.cycle("2024-05-01 15:00")
    tomorrow = site.quantiles("forecasts/latest").query("time >= '2024-05-02 00:00Z'")
    assert (tomorrow.groupby("site", observed=True).power.max() > 0).all()


def test_a_replay_rewrites_the_updates_that_an_earlier_one_left(install, plants):
    schedule = {"issue_time": "10:00", "every": "6h", "horizon_days": 1}
    whole, pieces = (install(name, schedule=schedule) for name in ("whole", "pieces"))
    rows = plants.rows("2024-05-01", "2024-05-04")
    whole.replay(rows)
    pieces.replay(rows.assign(ghi=rows.ghi / 2))
    shutil.rmtree(pieces.state)
    pieces.replay(plants.rows("2024-05-01", "2024-05-02"))
    pieces.replay(plants.rows("2024-05-03", "2024-05-04"))
    rewritten, expected = pieces.files, whole.files
    differing = {name.split("/")[0] for name in expected if rewritten[name] != expected[name]}
    # These came before the third day's issue time, and the first file had no weather for it.
    assert differing == {"20240501T2200Z", "20240502T0400Z"}
