"""The service does what a replay promises, and a replay knows nothing before its time."""

import datetime as dt
import json
import random
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow.feather
import pytest

from pvstream import load_config, open_day
from pvstream.reports.study.hindcast import record_history
from pvstream.reports.study.study_input import open_source
from pvstream.runtime.schedule import Schedule

BERLIN = ZoneInfo("Europe/Berlin")
DAY, MINUTE = pd.Timedelta("1D"), pd.Timedelta("1min")


class Feeds:
    """Random settings, and five days of files with the time at which each becomes available."""

    def __init__(self, plants, seed, by_clock=True):
        rng = random.Random(seed)
        first = pd.Timestamp(rng.choice(["2024-03-29", "2024-10-25", "2024-06-10"]))
        self.dates = list(pd.date_range(first, periods=5).date)
        weather_min, meter_min = rng.choice([0, 50, 400]), rng.choice([0, 10, 190, 1500])
        issue_time = f"{rng.choice([0, 2, 10, 13, 17, 23]):02}:{rng.choice([0, 30]):02}"
        self.tables = {
            "day": {"start": rng.choice(["00:00", "00:00", "04:00"])},
            "schedule": {"issue_time": issue_time if by_clock else None},
            "weather": {"latency": f"{weather_min}min", "interval": "1h"},
            "observations": {"latency": f"{meter_min}min", "interval": "1h"},
        }
        if seed % 2:
            every, horizon_days = rng.choice([None, "3h", "5h"]), rng.choice([0, 1, 2])
            self.tables["schedule"] |= {"every": every, "horizon_days": horizon_days}
        rows = plants.rows(first - DAY, first + 6 * DAY)
        begins = first.tz_localize(BERLIN)
        self.files = []
        for run in range(7):
            for site in plants.fleet.config.site_names:
                issued = begins + (run - 2) * DAY + rng.randrange(1440) * MINUTE
                reach = rng.choice([30, 60, 60, 70]) * 60 * MINUTE
                own = rows[(rows.site == site) & rows.time.between(issued, issued + reach)]
                own = own.assign(issued=issued, ghi=own.ghi * rng.uniform(0.7, 1.1))
                if rng.random() > 0.15 and len(own):
                    self.files.append((issued + weather_min * MINUTE, own.drop(columns="power")))
        measured = rows[[rng.random() > 0.02 for _ in rows.index]][["site", "time", "power"]]
        for time, own in measured[measured.time >= begins].groupby("time"):
            self.files.append((time + (60 + meter_min) * MINUTE, own))
        if seed % 3 == 0:
            issued, start = begins + rng.randrange(3000) * MINUTE, begins + 2 * DAY
            outage = {"site": "site-1", "start": start, "end": start + DAY, "available": 0.5}
            self.files.append((issued, pd.DataFrame([outage | {"issued": issued}])))
        self.files.sort(key=lambda file: file[0])

    def history(self, until=None):
        known = [rows for at, rows in self.files if until is None or at <= until]
        kinds = [[rows for rows in known if kind in rows] for kind in ("ghi", "power", "available")]
        return [pd.concat(frames) for frames in kinds if frames]

    def replay(self, site, until=None):
        site.replay(self.history(until), last=str(self.dates[-1]))

    def serve(self, site, origins, end):
        """Wake the daemon at each origin and for each run. Measurements wait in the inbox."""
        runs = [at for at, rows in self.files if "power" not in rows and origins[0] < at < end]
        waiting = list(self.files)
        for now in sorted({*map(pd.Timestamp, origins), *runs}):
            while waiting and waiting[0][0] <= now:
                site.drop(waiting.pop(0)[1])
            site.cycle(now.to_pydatetime(), once=True)


def of_days(site, days):
    return {name: content for name, content in site.files.items() if name.split("/")[0] in days}


@pytest.mark.parametrize("seed", range(8))
def test_the_service_publishes_what_a_replay_does(install, plants, seed):
    feeds = Feeds(plants, seed)
    replay, live = (install(name, **feeds.tables) for name in ("replay", "live"))
    feeds.replay(replay)
    schedule = Schedule(live.config)
    dates = list(map(dt.date.fromisoformat, replay.days))
    origins, end = [schedule.deadline(dates[0])], schedule.start(dates[-1] + DAY)
    while schedule.next_origin(origins[-1]) < end:
        origins.append(schedule.next_origin(origins[-1]))
    feeds.serve(live, origins, end)
    assert len(replay.days) >= 4
    assert list(map(live.header, replay.days)) == list(map(replay.header, replay.days))
    assert bool(replay.updates) == bool(seed % 2)
    assert of_days(live, replay.days + replay.updates) == replay.files


@pytest.mark.parametrize("seed", range(8))
def test_no_forecast_depends_on_what_came_after_its_origin(install, plants, seed):
    feeds = Feeds(plants, seed)
    full, cut = (install(name, **feeds.tables) for name in ("full", "cut"))
    feeds.replay(full)
    # A revision has a later origin than its day's deadline, but none after the day's start.
    schedule, day = Schedule(full.config), full.days[3]
    origin_of = schedule.start if full.header(day)["revision"] else schedule.deadline
    origin = origin_of(dt.date.fromisoformat(day))
    feeds.replay(cut, until=origin)
    earlier = [d for d in cut.days if schedule.start(dt.date.fromisoformat(d)) <= origin]
    earlier += [name for name in cut.updates if dt.datetime.fromisoformat(name) <= origin]
    compared = {*earlier, day}.intersection(cut.days + cut.updates)
    assert len(compared) >= 3
    assert of_days(cut, compared) == of_days(full, compared)


@pytest.mark.parametrize("seed", range(4))
def test_without_an_issue_time_both_use_the_same_runs(install, plants, seed):
    feeds = Feeds(plants, seed, by_clock=False)
    replay, live = (install(name, **feeds.tables) for name in ("replay", "live"))
    feeds.replay(replay)
    feeds.serve(live, [feeds.files[0][0]], Schedule(live.config).start(feeds.dates[-1]) + DAY)
    keys = "weather_issued", "fallback_sites"
    used = [
        [[site.header(day)[key] for key in keys] for day in replay.days] for site in (live, replay)
    ]
    assert used[0] == used[1]
    assert any(live.header(day)["revision"] for day in replay.days)


@pytest.mark.parametrize("is_stamped", [True, False])
@pytest.mark.parametrize("schedule", ['issue_time = "10:00"', ""])
def test_replay_then_run_with_a_week_of_weather_ahead(cli, tmp_path, plants, schedule, is_stamped):
    """The README's steps, by the real clock."""
    now = pd.Timestamp.now(BERLIN).floor("s")
    today = now.date()
    config = plants.fleet.config_toml() + f"[output]\nscenarios = 8\n[schedule]\n{schedule}\n"
    (tmp_path / "pvstream.toml").write_text(config)
    past = plants.rows(today - 12 * DAY, today)
    past.loc[past.time > now - 60 * MINUTE, "power"] = None
    week = plants.weather(today + DAY, today + 7 * DAY)
    if is_stamped:
        past["issued"], week["issued"] = past.time.dt.floor("D") - 2 * DAY, now - 60 * MINUTE
    pd.concat([past, week]).to_csv(tmp_path / "history.csv", index=False)

    def expected_energy():
        folders = (tmp_path / "output" / str(today + days * DAY) for days in range(2, 8))
        tables = (pyarrow.feather.read_table(folder / "quantiles.arrow") for folder in folders)
        return [table["power"].to_numpy().sum() for table in tables]

    def latest():
        ahead = dt.date.fromisoformat((tmp_path / "output/latest").readlink().name) - today
        # The test may run over midnight.
        return ahead.days if pd.Timestamp.now(BERLIN).date() == today else 1

    assert cli("replay", "history.csv").returncode == 0
    before = expected_energy()
    assert latest() == 1
    newer = week.assign(ghi=week.ghi / 3, **({"issued": now} if is_stamped else {}))
    (tmp_path / "inbox").mkdir()
    newer.to_csv(tmp_path / "inbox/newer.csv", index=False)
    assert cli("run", "--once").returncode == 0
    assert all(after < 0.9 * then for after, then in zip(expected_energy(), before, strict=True))
    assert latest() == 1
    assert json.loads(cli("status", "--json").stdout)["problems"] == []


@pytest.mark.parametrize("issue_time", ["10:00", None])
def test_latest_moves_on_to_a_day_written_ahead_when_its_time_comes(install, plants, issue_time):
    site = install(schedule={"issue_time": issue_time})
    today = pd.Timestamp.now(BERLIN).date()
    site.replay([plants.weather(today - 2 * DAY, today + 7 * DAY)])
    soon, next_day = (str(today + days * DAY) for days in (3, 4))
    site.cycle(f"{soon} 09:00")
    assert site.latest == (soon if issue_time else next_day)
    site.cycle(f"{soon} 10:00")
    assert (site.latest, site.header(next_day)["revision"]) == (next_day, bool(issue_time))


def test_the_study_and_check_go_by_the_issue_time(cli, tmp_path, plants):
    rows = plants.rows("2024-05-01", "2024-05-24")
    start = rows.time.dt.tz_convert(BERLIN).dt.normalize()
    # A good run at 14:00 on the day before, and but for the 10th a poor one at 08:00.
    good = rows.assign(issued=start - 600 * MINUTE)
    poor = rows.assign(issued=start - 960 * MINUTE, ghi=rows.ghi / 2)[start.dt.day != 10]
    pd.concat([good, poor]).to_parquet(tmp_path / "history.parquet")
    config = plants.fleet.config_toml() + '[schedule]\nissue_time = "10:00"\n'
    (tmp_path / "pvstream.toml").write_text(config)
    assert "only after [schedule] issue_time: 1;" in cli("check", "history.parquet").stdout

    assert cli("replay", "history.parquet").returncode == 0
    source = open_source([tmp_path / "history.parquet"], load_config(tmp_path / "pvstream.toml"))
    record = record_history(source, lambda items, title: items)
    for day in [*record.warm_up, *record.scored]:
        published = open_day(tmp_path / "output", day.day.date)
        shares = published.quantiles / published.capacities[:, None, None]
        np.testing.assert_allclose(day.marginals.quantiles(), shares, atol=1e-5)
